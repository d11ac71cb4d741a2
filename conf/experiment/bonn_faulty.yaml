# @package _global_
# The same with a tenth of the cells stuck, and no retraining for any chip.
defaults:
  - bonn
  - _self_

name: bonn_faulty
hardware:
  stuck_fraction: 0.1
  repair: remap
