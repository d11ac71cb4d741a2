# @package _global_
# The spiking network of Sharifshazileh et al. 2021: an HFO detector with data.task=hfo, and else a window classifier.
defaults:
  - /shared/space
  - /cost: dynap
  - override /hardware: dynap

model:
  _target_: hwtrain.models.spiking_detector
  protocol: causal  # or offline: each window from rest or, for HFOs, thresholds from signal that is still to come
  network: trained  # or fixed, with the constants of the authors' program (authors) or of the paper (paper)
  neuron: null  # lif or dpi; null is lif for training, and dpi as published
  neurons: null  # null is 64 for training, 16 with start=bands, 86 for authors and 256 for paper
  surrogate: arctan  # or fast_sigmoid, triangle
  bands_hz: null  # null is [[80,250],[250,500]] for HFOs, and else `bands` that fit the rate
  bands: null  # how many; null is 4, or 8 with start=bands
  start: null  # of training: random, or bands, where each neuron has one band; null is bands for several channels
  by_channel: null  # the read-out has weights for each channel; null is true for one subject
  membrane_tau_s: null  # where training starts; null suits the task and the rate
  synapse_tau_s: null
  spike_penalty: 0.01  # in the loss, for each spike in a sample
  synthetic_share: 0.5  # of HFO training sequences get a sharp artefact, and half as many an oscillation
  epochs: {float: null, hardware: null}  # null is 6 and 10, or 1 and 2 with start=bands
  learning_rate: {float: null, hardware: null}  # null is 0.03 and 0.02, or 0.003 with start=bands

data:
  window_samples: 256  # HFOs are scored every 10 ms instead

search:
  space:
    model:
      neurons: [8, 16, 32, 64]
      bands: [2, 4, 6, 8]
    hardware:
      weight_bits: [4, 2, 3, 6]
