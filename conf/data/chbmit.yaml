# @package _global_
defaults:
  - /shared/files@_global_
  - _self_

data:
  _target_: hwtrain.datamodules.ChbMit
  patients: null  # such as [chb01]; null is all in root; without root, these are downloaded
  url: https://physionet.org/files/chbmit/1.0.0
  channels: double_banana
