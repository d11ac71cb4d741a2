# `saved_run` and `hardware/saved` are the settings of the run that is given.
defaults:
  - saved_run
  - _self_
  - hardware: saved
  - trainer: default
  - logger: wandb
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run: ???
out: null  # RUN/eval
backend: hwtrain  # memtorch adds its score
backend_chips: 1  # at most, for each fold, since it is slow
processes: null  # that share the folds, with the same results; null is one for each core or GPU
trust: false  # let the run import classes that are not hwtrain's own

hydra:
  output_subdir: null
