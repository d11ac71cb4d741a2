# @package _global_
# A CNN for experiment=bonn that takes under 3 uJ. docs/results.md says how it was found.
defaults:
  - bonn
  - _self_

name: bonn_lean
model:
  pooling: pairs
  kernel_sizes: [16, 14]
  filters: 4
  stride: 5
  hidden: [8, 4]
hardware:
  tile_columns: 32
