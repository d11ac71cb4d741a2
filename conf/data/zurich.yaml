# @package _global_
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Zurich
  task: hfo
  positive: ripple  # or fr (fast ripple), frandr (both at once), or any
  patients: null  # such as [1,2]; null is all in root
  runs: 1  # how many runs of each patient to use, from the first; null is all
  max_rate_hz: 2000
  window_s: 0.01
