# @package _global_
# The published network as its authors simulate it: untrained, offline, with random weights and no faults.
defaults:
  - hfo_zurich
  - _self_

name: hfo_fixed
model:
  network: authors
  protocol: offline
hardware:
  frontend: null
  mismatch: 0.0
  weight_bits: null
  repair: none
