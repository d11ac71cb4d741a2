# @package _global_
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Tusz
  patients: null  # such as [aaaaaaac]; null is all in root
  sets: null  # such as [train,dev]; null is all in root
  channels: tcp
  sample_rate_hz: 250
