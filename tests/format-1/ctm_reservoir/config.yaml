name: synthetic
out: /runs/ctm_reservoir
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
  potentiated_a: 1.0e-08
  device_mm2: 1.0e-08
  gate_f: 3.836e-18
  gate_swing_v: 5.0
  gate_hz: 40.0
  amplifier_leakage_w: 2.12e-11
  amplifier_dynamic_w: 1.4e-13
  amplifier_feedback_w: 1.0e-09
  amplifier_mm2: 5.1e-05
baseline:
  _target_: hwtrain.models.simple_baseline
data:
  resample_hz: null
  window_samples: 64
  window_s: 2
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
  _target_: hwtrain.measurements.charge_trap_hardware
  threshold_v: -5.0
  balance_v: -2.0
  fast_shift_v: 1.4
  slow_shift_v: 2.8
  fast_rate_per_s: 0.2
  slow_rate_per_s: 0.05
  fast_slope_v: 1.2
  slow_slope_v: 0.9
  current_a: 2.0e-08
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
  crossbar: null
model:
  _target_: hwtrain.models.ChargeTrapReservoir
  front_end: trained
  devices: 16
  band_hz: null
  rectify: true
  feature: null
  readout: dense
  online: false
  alternate: false
  epochs:
    float: 10
    hardware: 20
  learning_rate:
    float: 0.03
    hardware: 0.03
trainer:
  accelerator: auto
  devices: 1
  max_epochs: 5
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
