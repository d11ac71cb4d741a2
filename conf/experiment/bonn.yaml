# @package _global_
# Bonn sets A against E on the paper's RRAM chip. For its bias row too, add hardware.conv_bias=array.
defaults:
  - override /data: bonn

name: bonn
model:
  remove_mean: false  # the paper's network does not subtract each window's mean
  epochs: {float: 60, qat: 4, hardware: 14}
