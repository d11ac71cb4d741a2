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
cv:
  folds: 5
  split: recording  # or subject, or window (optimistic)
baseline:
  _target_: hwtrain.models.ThresholdBaseline

hydra:
  output_subdir: null
