# @package _global_
defaults:
  - /shared/windows@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Synthetic
  root: null  # nothing is read
  classes: [background+spikes, seizure]
  positive: null  # the class to detect; null is the last
  subjects: 8
  recordings_per_state: 2  # for each subject
  duration_s: 10
  seed: 0
  sample_rate_hz: 128
  continuous: false  # join each subject's segments into one recording, with events
