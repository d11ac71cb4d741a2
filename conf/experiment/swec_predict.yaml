# @package _global_
defaults:
  - /shared/prediction@_global_
  - override /data: swec

name: swec_predict
data:
  first_channels: 22
