# hwtrain run format 3
name: synthetic
out: /runs/ctm_reservoir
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
  window_s: 1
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
  trim: true
  crossbar: null
model:
  _target_: hwtrain.models.ChargeTrapReservoir
  protocol: causal
  front_end: trained
  devices: 2
  band_hz: null
  overlap: 0.5
  drive: null
  rectify: true
  feature: null
  reads: 2
  readout: dense
  by_channel: null
  online: false
  alternate: false
  weight_penalty: 0.001
  epochs:
    float: null
    hardware: null
  learning_rate:
    float: null
    hardware: 0.001
trainer:
  accelerator: auto
  devices: 1
  max_epochs: 2
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
