defaults:
  - _self_
  - hardware: rram
  - model: ctm_reservoir
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: fit
input: ???  # a CSV file of time, voltage and current
out: null  # runs/fit
timing: start  # a row's voltage begins at its time; with end, it has held since the row before

hydra:
  output_subdir: null
