# @package _global_
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Tusz
  patients: null  # such as [aaaaaaac]; null is all in root
  sets: null  # such as [train,dev]; null is all in root
  min_seizure_s: 0  # keep only patients with a seizure this long
  min_background_s: 0  # and with a seizure-free time this long
  channels: tcp
  sample_rate_hz: 250
