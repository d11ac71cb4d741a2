# @package _global_
# The RRAM integrating sensor of Sbandati et al.
defaults:
  - /shared/space
  - /cost: tiox
  - override /hardware: tiox

model:
  _target_: hwtrain.models.IntegratingSensor
  protocol: causal  # or offline: the filter starts settled on each window's mean
  front_end: trained  # or published, for every stage
  band_hz: [1, 100]
  strategy: null  # 1A, 1B, 1C, 2A, 2B or 3; null is 2B as published, and for training the best on its data
  batch_reads: 70
  crossings: 1  # M: the batches of a superbatch that must cross the threshold
  by_channel: null  # the channels' changes are weighted, and not pooled; null is true for training on one subject
  published_threshold: 0.02
  epochs: {float: 5, hardware: 5}
  learning_rate: {float: 0.01, hardware: 0.01}

data:
  resample_hz: ${hardware.pulse_rate_hz}
  window_samples: 490  # a superbatch: X = 7 batches

search:
  space:
    model:
      batch_reads: [70, 35, 245]
      crossings: [1, 2]
    hardware:
      pulse_s: [0.0004, 0.00005, 0.0001, 0.0002]
      read_s: [0.0015, 0.0001, 0.0005]
