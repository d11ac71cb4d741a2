# @package _global_
# What hwtrain.train makes of arrays and MNE objects. data.root is the file that it keeps them in.
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Arrays
