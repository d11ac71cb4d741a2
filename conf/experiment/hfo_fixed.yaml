# @package _global_
# The published network as its authors simulate it: untrained, and with no mismatch beyond its random draw.
defaults:
  - hfo_zurich
  - _self_

name: hfo_fixed
model:
  network: authors
hardware:
  mismatch: 0.0
  weight_bits: null
  repair: none
