# @package _global_
# The MoS2 charge-trap reservoir of Farronato et al. 2025.
defaults:
  - /shared/space
  - /cost: mos2
  - override /hardware: mos2

model:
  _target_: hwtrain.models.ChargeTrapReservoir
  protocol: causal  # or offline, as in the paper: each window from rest, with the filters settled on its mean
  front_end: trained  # or fixed: the same bank, untrained; or published: one pair
  devices: 16  # of a bank, for each channel
  band_hz: null  # that a bank's bands divide, or the pair's own; null fits the rate, or is the paper's
  overlap: 0.5  # the share of a band that the next one covers at the start; wide bands tolerate more mismatch
  drive: null  # where gains start: the share of the way to full potentiation; null is 0.6, 0.75 by channel, or 0.3 for the published pair
  rectify: true
  feature: null  # change or log_ratio, of the current over a window; null is change for the published pair or by channel
  reads: null  # of each device in a window, of which the middle half are averaged; null is 15, or 1 for the published pair
  readout: dense  # or tree, knn3, knn5, svm, threshold; eval can change it
  by_channel: null  # the read-out has weights for each channel; null is true for a bank and one subject
  online: false  # a reset before each window, and a detection needs two windows in a row
  alternate: false  # online, one device whose gain changes sign from window to window
  weight_penalty: 0.001  # in the loss, on the squares of the dense read-out's weights
  epochs: {float: null, hardware: null}  # null is 15 and 3, or 1 and 1 for several channels
  learning_rate: {float: null, hardware: 0.001}  # null is 0.01, or 0.002 for several channels; without the trim, try 0.03 on chips

data:
  window_s: 2  # over which the devices integrate

search:
  space:
    model:
      devices: [16, 2, 4, 8, 32]
      reads: [15, 1, 4, 8]
    hardware:
      adc_bits: [12, 6, 8, 10]
