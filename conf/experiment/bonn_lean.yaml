# @package _global_
# The best design that `hwtrain search` found for experiment=bonn under 3 uJ. docs/results.md has that search.
defaults:
  - bonn
  - _self_

name: bonn_lean
model:
  pooling: pairs
  kernel_sizes: [32, 30]
  filters: 4
  stride: 3
  hidden: []
hardware:
  tile_columns: 32
  dac_bits: 5
