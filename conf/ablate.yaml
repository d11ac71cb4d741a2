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
out: null  # null is RUN/ablation
processes: null  # how many processes share the work, which changes no result; null is one for each core or GPU
trust: false  # let the run import classes that are not hwtrain's own
chips: 5  # simulated chips for each fold at each point

ablation:
  axes: {}  # values to sweep for each hardware key, tightest first; they replace the built-in axes
  grid: null  # two hardware keys to cross, such as [adc_bits,stuck_fraction]
  alone: null  # switch the other non-idealities off; null does so for the built-in axes only
  weights: null  # the training stages to compare; null is all
  repairs: null  # the repairs to compare where cells are stuck; null is all
  target_score: null  # the mean score to reach; null is the software model's minus yield_margin
  target_accuracy: null  # the same as target_score with score=accuracy
  target_yield: 0.9  # the share of chips that must work

hydra:
  output_subdir: null
