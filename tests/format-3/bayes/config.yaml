# hwtrain run format 3
name: synthetic
out: /runs/bayes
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
  amplifier_w: 1.2e-06
  mean_w: 1.995e-06
  mean_abs_w: 3.539e-06
  energy_w: 1.68e-06
  energy_of_mean_w: 2.879e-06
  table_level_w: 6.1725e-08
  source_bit_j: 2.0e-14
  c_element_bit_j: 2.0e-14
  battery_wh: 3.3
  lead_ohm: 1200
  pulse_rate_hz: 200
  stimulation_s: 0.1
  current_a: 0.006
  pulse_s: 0.00016
  per_day: 570
  strong_current_a: 0.012
  strong_pulse_s: 0.0002
  strong_per_day: 1330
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
model:
  _target_: hwtrain.models.BayesDetector
  pairs: 4
  features:
  - mean
  - mean_abs
  - energy
  - energy_of_mean
  - line_length
  - mobility
  bands: null
  fit: null
  analog: true
  tau_s: null
  bins: 8
  fewest_in_bin: 5
  prior: null
  epochs:
    float: 3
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
