# The tiles of `rram` with every non-ideality off, so that a model computes what plain torch does.
defaults:
  - rram
  - _self_

frontend: {noise_v: 0.0, gain_sigma: 0.0, offset_sigma_v: 0.0, clip_v: null}
dac_bits: null
adc_bits: null
weight_bits: null
write_sigma: 0.0
stuck_fraction: 0.0
range_variation: 0.0
r_line_ohm: 0.0
r_source_ohm: 0.0
