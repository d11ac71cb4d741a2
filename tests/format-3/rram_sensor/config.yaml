# hwtrain run format 3
name: synthetic
out: /runs/rram_sensor
seed: 0
chips: 2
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
  amplifier_w: 0.0
baseline:
  _target_: hwtrain.models.simple_baseline
data:
  resample_hz: 500.0
  window_samples: 490
  window_s: null
  batch_size: null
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
hardware:
  frontend:
    noise_v: 2.2e-06
    gain_sigma: 0.0016
    offset_sigma_v: 1.0e-06
    clip_v: 0.0035
    centre_sigma: 0.05
    width_sigma: 0.05
    band_gain_sigma: 0.05
  _target_: hwtrain.reservoir.RramHardware
  device: exponential
  r_rest_ohm: 5250.0
  r_min_ohm: 4500.0
  r_max_ohm: 6000.0
  rise_threshold_v: 3.0
  fall_threshold_v: 3.0
  flipped: false
  rise_ohm_per_v: 1862.0
  fall_ohm_per_v: 1862.0
  rise_ohm_per_s: 79.0
  fall_ohm_per_s: 79.0
  speedup_per_v: 1.12
  speedup_per_ohm: 0.00943
  vteam_rise_per_s: 10000.0
  vteam_fall_per_s: 10000.0
  vteam_rise_power: 2.0
  vteam_fall_power: 2.0
  nonlinearity_per_v: 0.5
  pulse_rate_hz: 500.0
  pulse_s: 0.0004
  max_pulse_v: 4.0
  read_v: 0.5
  read_s: 0.0015
  threshold_spread_v: 0.2
  read_noise: 0.001
model:
  _target_: hwtrain.models.IntegratingSensor
  protocol: causal
  front_end: trained
  band_hz:
  - 1
  - 100
  strategy: 3
  batch_reads: 70
  crossings: 1
  by_channel: null
  published_threshold: 0.02
  epochs:
    float: 5
    hardware: 5
  learning_rate:
    float: 0.01
    hardware: 0.01
trainer:
  accelerator: auto
  devices: 1
  max_epochs: 2
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
