defaults:
  - _self_
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run: ???
format: null  # csv for every system, spice for crossbars, nir for LIF networks; null is csv, or nir where there is one
out: null  # null is RUN/export
trust: false  # let the run import classes that are not hwtrain's own
fold: null  # use this fold's model, counted from 0; null is the final model
chip: 0  # the simulated chip for whose faults the conductances are repaired
seed: null  # the seed from which the chip is drawn; null is the run's
step_s: 1.0e-4  # the time step that the NIR graph's reader assumes (snnTorch always uses 1e-4); null is the real step

hydra:
  output_subdir: null
