# @package _global_
# The paper's online detector. For one device, add model.alternate=true data.window_s=0.5.
defaults:
  - override /data: synthetic
  - override /model: ctm_reservoir

name: ctm_online
data:
  continuous: true
  duration_s: 60
  window_s: 1
model:
  front_end: published
  readout: threshold
  online: true
