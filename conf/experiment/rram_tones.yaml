# @package _global_
# Tones in synthetic field potentials.
defaults:
  - override /data: tones
  - override /model: rram_sensor

name: rram_tones
