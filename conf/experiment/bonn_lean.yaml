# @package _global_
# The best design that `hwtrain search` found for experiment=bonn under 3 uJ. Its DACs keep the paper's 6 bits, which take
# next to no energy. docs/results.md has that search.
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
  epochs: {hardware: 28}  # so few weights need longer to settle on chips
hardware:
  tile_columns: 32
