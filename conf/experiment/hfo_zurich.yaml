# @package _global_
# Ripples in the Zurich iEEG, with a network that is trained on a new simulated chip for each batch.
defaults:
  - override /data: zurich
  - override /model: hfo_snn

name: hfo_zurich
hardware:
  frontend:
    noise_v: 3.2e-7  # Sharifshazileh et al. 2021, section 2.2: 10 nV/sqrt(Hz), here over 1 kHz
search:
  space:
    hardware:
      frontend:
        noise_v: [3.2e-7, 1.0e-6, 2.2e-6]
