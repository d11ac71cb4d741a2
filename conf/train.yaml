defaults:
  - _self_
  - shared/chip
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
score: null  # what yield and every comparison go by; null is the task's own: balanced_accuracy, event_f1 or skill
yield_margin: 0.01  # a chip works if its score is above chance, and within this of the software model's
per_subject: false  # a run for each patient, in a folder of their own
processes: null  # that share the folds, patients or candidates, with the same results; null is one for each core or GPU
threads: 1  # of each process; another number rounds differently, so the results change
cv:
  folds: 5  # null is up to five, or one for each seizure
  split: recording  # or subject, time, seizure, window (optimistic), or auto: the strictest that the data allows
  keep_related: true  # copies of one signal, simultaneous channels, and segments of one name share a fold
scoring:  # a null tolerance is SzCORE's for long seizures that are far apart, and otherwise follows the events
  before_s: null  # a detection this long before an event still finds it
  after_s: null
  merge_s: null  # events closer than this count as one
  overrun_s: null  # each such time of alarm away from any event is a false alarm
  fit_overrun: true  # a null overrun_s follows the events; with false, an alarm that finds an event is never false
  split_s: 300  # a longer event counts as several
  min_overlap: 0  # the share of an event that must be covered
  doubt_marks: true  # thresholds allow for a few events in the training data that nobody marked
  fit_to_score: true  # the baseline, and the classes' weights in a decision, suit the score and not plain accuracy
transfer:
  run: null  # start from this run's final model, and retrain only its last layers
  epochs: 10  # for each stage
cost: {}  # the unit figures, which a model brings; those under cost.chip are for every model

baseline:
  _target_: hwtrain.models.simple_baseline  # a threshold on one feature or, for HFOs, on the RMS

hydra:
  output_subdir: null
