# @package _global_
# Ripples in the Zurich iEEG, with a network that is trained on fresh chips.
defaults:
  - override /data: zurich
  - override /model: hfo_snn

name: hfo_zurich
