# @package _global_
# Bonn sets Z against S on the RRAM sensor, with one decision for each window (the paper's superbatch).
defaults:
  - override /data: bonn
  - override /model: rram_sensor

name: rram_bonn
data:
  classes: [Z, S]
