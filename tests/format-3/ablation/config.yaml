# hwtrain run format 3
name: synthetic
out: /runs/ablation
seed: 0
chips: 5
score: null
yield_margin: 0.01
per_subject: false
processes: null
threads: 1
cv:
  folds: 2
  split: recording
  keep_related: true
scoring:
  before_s: null
  after_s: null
  merge_s: null
  overrun_s: null
  fit_overrun: true
  split_s: 300
  min_overlap: 0
  doubt_marks: true
  fit_to_score: true
transfer:
  run: null
  epochs: 10
cost:
  chip:
    nef: 4.0
    supply_v: 1.2
    temperature_k: 310
    noise_v: 2.2e-06
    filter_w: 9.0e-07
    adc_step_j: 6.1e-14
    adc_bits: 12
    operation_j: 9.6e-12
    operation_s: 1.0e-07
    channel_mm2: 0.15
    leakage_w_per_mm2: 1.0e-06
  dac:
    area_mm2: 0.0576
    power_w: 0.006
    latency_s: 8.0e-10
  adc:
    area_mm2: 0.66
    power_w: 0.01
    latency_s: 1.0e-07
  relu:
    area_mm2: 0.0048
    power_w: 1.64e-05
    latency_s: 9.8e-08
  pool:
    area_mm2: 0.000383
    power_w: 0.00159
    latency_s: 8.49e-11
  adder:
    area_mm2: 0.000534
    power_w: 1.74e-06
    latency_s: 3.06e-10
  subtractor:
    area_mm2: 3.517e-05
    power_w: 4.107e-05
    latency_s: 3.34e-10
  hold:
    area_mm2: 2.004e-08
    power_w: 8.5e-09
    latency_s: 8.33e-10
  buffer:
    area_mm2: 0.00472
    power_w: 0.0181
    latency_s: 1.15e-10
  bus:
    area_mm2: 0.0045
    power_w: 0.0035
    latency_s: 9.02e-11
  input_register:
    area_mm2: 0.81
    power_w: 0.000674
    latency_s: 8.21e-11
  output_register:
    area_mm2: 0.00087
    power_w: 0.000418
    latency_s: 8.21e-11
  converter_bits: 6
  growth_per_bit: 2
  cell_ohm: 55000
  cell_mm2: 1.0e-08
  low_ohm: 10000
  low_w: 3.024e-07
  low_s: 2.03e-09
  high_ohm: 55000
  high_w: 1.517e-07
  high_s: 6.07e-09
baseline:
  _target_: hwtrain.models.simple_baseline
data:
  resample_hz: null
  window_samples: 64
  window_s: null
  batch_size: 16
  balanced_batches: null
  _target_: hwtrain.datamodules.Synthetic
  root: null
  classes:
  - background+spikes
  - seizure
  positive: null
  subjects: 2
  recordings_per_state: 2
  duration_s: 4
  seed: 0
  sample_rate_hz: 128
  continuous: false
model:
  _target_: hwtrain.models.ParallelCNN
  kernel_sizes: null
  pooling: null
  filters: 4
  stride: null
  blocks: 1
  hidden: null
  by_channel: null
  pool_channels: true
  remove_mean: true
  components: 64
  epochs:
    float: null
    qat: null
    hardware: null
  learning_rate:
    float: null
    qat: null
    hardware: null
  weight_decay: 0.01
  flip_sign: true
  distil_temperature: 4.0
  clip_sigmas: 3.0
  input_quantile: null
  activation_quantile: 0.98
  exact_wire_gradients: true
  finetune_steps: 30
run: /runs/parallel_cnn
trust: false
ablation:
  axes:
    adc_bits:
    - 2
    - 4
  grid: null
  alone: null
  weights: null
  repairs: null
  target_score: null
  target_accuracy: null
  target_yield: 0.9
hardware:
  frontend:
    noise_v: 2.2e-06
    gain_sigma: 0.0016
    offset_sigma_v: 1.0e-06
    clip_v: 0.0035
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
  conv_bias: digital
  slices: 1
  short_slice: lowest
  column_scales: false
  learn_ranges: false
  compensate_drift: false
  compensate_wires: false
  wire_headroom: 0.3
  readout: tdm
trainer:
  accelerator: auto
  devices: 1
  max_epochs: null
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
