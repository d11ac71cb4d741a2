name: synthetic
out: /runs/bayes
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
  analog: true
  tau_s: null
  bins: 40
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
  max_epochs: 3
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
