# @package _global_
# The settings of all corpora that are read from signal files.
defaults:
  - /shared/windows@_global_
  - _self_

data:
  root: null
  task: detection  # or prediction, from eight features of each channel; or hfo, channel by channel
  positive: null  # the class or the event label to detect; null is seizures
  channels: null  # names, or the montage tcp or double_banana; null is the brain signals that most files have
  exclude_channels: []
  sample_rate_hz: null  # for files that state none; others are resampled to it; null is the lowest but for a few strays
  max_rate_hz: 256  # anything faster is resampled to this; for HFOs it is at least 2000
  balanced_batches: 24
  fit_window: true  # shorten a model's usual window if the events are brief; a window that you set stays
  instant_s: 0.3  # the length given to a stimulus or another event that has no duration
  preictal_s: 1800  # the length of the time before a seizure that a predictor should detect
  horizon_s: 300  # from the end of the preictal time to the onset
  guard_s: 1800  # unused time before the preictal time, and after the seizure
  skip_first_s: 1200  # seizures this early in the monitoring are not predicted

cv:
  folds: null
  split: auto
