# @package _global_
# experiment=bonn with 10 % of the cells stuck, repaired without retraining for each chip.
defaults:
  - bonn
  - _self_

name: bonn_faulty
hardware:
  stuck_fraction: 0.1
  repair: remap
