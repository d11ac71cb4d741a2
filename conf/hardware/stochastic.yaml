# Look-up tables, random sources and a C-element. docs/bayes.md explains each key.
defaults:
  - /shared/amplifier
  - /shared/filters
  - _self_

_target_: hwtrain.stochastic.StochasticHardware
bit_rate_hz: 1000.0
filter_tau_s: 0.25
level_bits: 6
comparator_offset: 0.05
threshold_offset: 0.02
tau_spread: 0.1
source_bias: 0.1
source_coupling: 0.0
source_memory: 0.0
