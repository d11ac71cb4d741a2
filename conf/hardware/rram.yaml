# The RRAM chip of Li et al. 2022, with every non-ideality on. docs/crossbar.md explains each key.
defaults:
  - /shared/amplifier
  - _self_

_target_: hwtrain.measurements.crossbar_hardware
tile_rows: 64
tile_columns: 64
r_on_ohm: 10000.0
r_off_ohm: 100000.0
v_read_v: 0.3

dac_bits: 6
adc_bits: 6
weight_bits: 6
write_sigma: 0.05
stuck_fraction: 0.001
stuck_on_share: 0.5
range_variation: 0.05
r_line_ohm: 2.0
r_source_ohm: 20.0
r_column_ohm: null
r_sense_ohm: null

cell: generic
iv_scale_v: null
inputs: analog
read_noise: 0.0
age_s: 0.0
drift_nu: 0.0
drift_nu_sigma: 0.0

write_table: null
write_table_target: target
write_table_measured: measured
write_table_unit: S
stuck_map: null

repair: offset
conv_mapping: weight_stationary
conv_bias: digital  # the paper has it in the array
slices: 1
short_slice: lowest
column_scales: false
learn_ranges: false
compensate_drift: false
compensate_wires: false
wire_headroom: 0.3
readout: tdm
