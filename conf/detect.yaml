defaults:
  - shared/columns@data.columns
  - _self_
  - trainer: default
  - logger: wandb
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run: ???
input: ???  # a recording
out: null  # RUN/detect
trust: false  # let the run import classes that are not hwtrain's own
fold: null  # that fold's model, counted from 0; null is the final one
chip: 0
seed: null  # of the chip; null is the run's
threshold: null  # of the smoothed score, from 0 to 1; null is the run's
smoothing_s: null  # null is the run's
marks: null  # a table of HFO marks to score the events against
data:
  sample_rate_hz: null  # if the file does not state it
  unit: null  # if the file does not state it; null is the run's, or uV
  channel_names: null  # for MATLAB, NumPy and text files
  variable: null  # the array to read from a MATLAB file that holds several
  channels: null  # null is the run's montage if the file has it, or else every brain signal
  exclude_channels: []  # besides those that the run excluded

hydra:
  output_subdir: null
