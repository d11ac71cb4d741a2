# A mixed-signal neuromorphic chip. docs/spiking.md explains each key.
defaults:
  - /shared/amplifier
  - /shared/filters
  - _self_

_target_: hwtrain.spiking.SpikingHardware
mismatch: 0.2
filter_share: 0.0  # the filters' spread is set under hardware.frontend
weight_bits: 4
dead_fraction: 0.0
firing_fraction: 0.0
repair: switch_off
outlier_share: 0.02
trim_bias: true
refractory_s: 3.0e-4
