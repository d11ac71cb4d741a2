# @package _global_
# Bonn sets Z against S, with one decision for each superbatch.
defaults:
  - override /data: bonn
  - override /model: rram_sensor

name: rram_bonn
data:
  classes: [Z, S]
