# @package _global_
# Bonn sets A against E on the paper's RRAM chip.
defaults:
  - override /data: bonn

name: bonn
model:
  epochs: {float: 60, qat: 4, hardware: 14}
