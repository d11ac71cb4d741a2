defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

name: compare
inputs: ???  # run folders, or folders of them
out: null  # null is runs/compare

hydra:
  output_subdir: null
