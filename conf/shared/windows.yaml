# @package _global_
# The settings of all corpora.
data:
  resample_hz: null  # the rate that the model sees; null is the data's
  window_samples: 64
  window_s: null  # in place of window_samples
  batch_size: null  # in windows; null is 128 divided by the number of channels, and at least 16
  balanced_batches: null  # the number of batches in an epoch, with every class equally likely; null is one pass over the windows
