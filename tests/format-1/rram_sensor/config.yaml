name: synthetic
out: /runs/rram_sensor
seed: 0
chips: 2
yield_margin: 0.01
per_subject: false
cv:
  folds: 2
  split: recording
scoring:
  before_s: 30
  after_s: 60
  merge_s: 90
  split_s: 300
  min_overlap: 0
transfer:
  run: null
  epochs: 10
cost:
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
  duration_s: 10
  seed: 0
  sample_rate_hz: 128
  continuous: false
hardware:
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
  front_end: trained
  band_hz:
  - 1
  - 100
  strategy: null
  batch_reads: 70
  crossings: 1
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
  max_epochs: 3
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
