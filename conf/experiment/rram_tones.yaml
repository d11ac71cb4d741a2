# @package _global_
# The RRAM sensor detects responses to tones in synthetic field potentials.
defaults:
  - override /data: tones
  - override /model: rram_sensor

name: rram_tones
