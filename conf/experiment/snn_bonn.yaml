# @package _global_
# Bonn sets A against E, on the spiking network.
defaults:
  - override /data: bonn
  - override /model: hfo_snn

name: snn_bonn
data:
  batch_size: 64
model:
  epochs: {float: 4, hardware: 8}
