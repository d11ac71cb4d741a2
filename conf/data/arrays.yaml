# @package _global_
# Arrays and MNE objects that were passed to hwtrain.train. data.root is the file in which it stores them.
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.Arrays
