defaults:
  - _self_
  - hardware: rram
  - model: ctm_reservoir
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: fit
input: ???  # a CSV file of time, voltage and current
out: null  # null is runs/fit
timing: start  # start: a row's voltage is applied from its time on; end: it was applied since the previous row

hydra:
  output_subdir: null
