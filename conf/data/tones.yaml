# @package _global_
defaults:
  - /shared/windows@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Tones
  root: null  # nothing is read
  sessions: 10
  duration_s: 180
  seed: 0
  window_samples: 256
  balanced_batches: 16
scoring: {before_s: 0.5, after_s: 1, merge_s: 0.5}  # tones come every few seconds
