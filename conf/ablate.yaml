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
out: null  # RUN/ablation
processes: null  # that share the points, with the same results; null is one for each core or GPU
trust: false  # let the run import classes that are not hwtrain's own
chips: 5  # for each fold and point

ablation:
  axes: {}  # hardware key to values, tightest first; in place of the built-in axes
  grid: null  # two hardware keys to cross, such as [adc_bits,stuck_fraction]
  alone: null  # switch the other non-idealities off; null does so for the built-in axes only
  weights: null  # the training stages to compare; null is all
  repairs: null  # the repairs to compare where cells are stuck; null is all
  target_score: null  # null is the software model's, less yield_margin
  target_accuracy: null  # the same, with score=accuracy
  target_yield: 0.9

hydra:
  output_subdir: null
