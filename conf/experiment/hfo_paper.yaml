# @package _global_
# The published network as the paper describes its chip: 256 neurons with mismatch, and outliers switched off.
defaults:
  - hfo_zurich
  - _self_

name: hfo_paper
chips: 5
model:
  network: paper
hardware:
  weight_bits: null
