# MoS2 charge-trap transistors. The device is behavioural. docs/charge-trap.md explains each key.
defaults:
  - /shared/amplifier
  - /shared/filters
  - _self_

_target_: hwtrain.measurements.charge_trap_hardware
threshold_v: -5.0
balance_v: -2.0
fast_shift_v: 1.4
slow_shift_v: 2.8
fast_rate_per_s: 0.2
slow_rate_per_s: 0.05
fast_slope_v: 1.2
slow_slope_v: 0.9
current_a: 2.0e-8
swing_v: 0.9

read_v: -7.0
drain_v: 0.1
gate_min_v: -14.0
gate_max_v: 10.0
reset_v: 10.0
reset_s: 0.04

threshold_sigma_v: 0.5
density_sigma: 0.1
rate_sigma: 0.1
read_noise: 0.01
adc_bits: 12
adc_full_scale_a: null
trim: true  # calibrate each chip with test signals, and map its features to the nominal ones
crossbar: null  # true, or keys of hardware=rram, put the dense read-out on a crossbar
