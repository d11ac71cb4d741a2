# @package _global_
# Bonn sets Z, F and S as baseline, interictal and ictal, on a trained bank of 32 devices.
defaults:
  - override /data: bonn
  - override /model: ctm_reservoir

name: ctm_bonn
data:
  classes: [Z, F, S]
  window_s: 10
  batch_size: 32
model:
  devices: 32  # enough overlapping bands for the trim to correct filters whose frequency is off
  overlap: 0.75
  weight_penalty: 0.002
  band_hz: [2, 32]  # above 32 Hz, Bonn has little signal, and amplifier noise and mains hum dominate
  epochs: {float: 8}  # longer training overfits the 600 windows
  learning_rate: {float: 0.004}
