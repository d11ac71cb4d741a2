defaults:
  - shared/columns@data.columns
  - _self_
  - trainer: default
  - logger: wandb
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run: ???
input: ???  # a recording
out: null  # null is RUN/detect
trust: false  # let the run import classes that are not hwtrain's own
fold: null  # use this fold's model, counted from 0; null is the final model
chip: 0  # the number of the simulated chip
seed: null  # the seed from which the chip is drawn; null is the run's
threshold: null  # the smoothed score above which an event is reported, from 0 to 1; null is the run's
smoothing_s: null  # the length of the running mean of the scores; null is the run's
marks: null  # a table of HFO marks to score the events against
data:
  sample_rate_hz: null  # if the file does not state it
  unit: null  # if the file does not state it; null is the run's, or uV
  channel_names: null  # for MATLAB, NumPy and text files
  variable: null  # the array to read from a MATLAB file that holds several
  channels: null  # null is the run's montage if the file has it, or else every brain signal
  exclude_channels: []  # in addition to those that the run excluded

hydra:
  output_subdir: null
