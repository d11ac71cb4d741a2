# @package _global_
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Swec
  patients: null  # such as [ID01]; null is all in root
  first_channels: null  # use only this many; the files do not name them
