defaults:
  - _self_
  - data: synthetic
  - hardware: rram
  - model: parallel_cnn
  - trainer: default
  - logger: wandb
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: ${hydra:runtime.choices.data}  # of the run, in W&B and in the default folder
out: null  # runs/NAME
seed: 0  # of the folds, the training and the chips
chips: 20  # simulated for each fold
yield_margin: 0.01  # a chip works if its accuracy is within this of the software model's
per_subject: false  # a run for each patient of a corpus, in a folder of their own
cv:
  folds: 5  # null is up to five, or one for each seizure
  split: recording  # or subject, time, seizure, window (optimistic), or auto: the strictest that the data allows
scoring:  # of events, with SzCORE's tolerances
  before_s: 30  # a detection this long before an event still finds it
  after_s: 60
  merge_s: 90  # events closer than this count as one
  split_s: 300  # a longer event counts as several
  min_overlap: 0  # the share of an event that must be covered
transfer:
  run: null  # start from this run's final model, and retrain only its last layers
  epochs: 10  # for each stage
cost: {}  # the unit figures, which a model brings

baseline:
  _target_: hwtrain.models.simple_baseline  # a threshold on one feature or, for HFOs, on the RMS

hydra:
  output_subdir: null
