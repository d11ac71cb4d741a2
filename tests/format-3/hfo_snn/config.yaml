# hwtrain run format 3
name: synthetic
out: /runs/hfo_snn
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
  amplifier_w: 3.0e-06
  filter_w: 9.0e-07
  modulator_w: 9.6e-08
  headstage_rest_w: 2.308e-06
  modulator_spike_j: 1.5e-09
  synapse_event_j: 2.6719e-11
  neuron_spike_j: 1.0e-09
  headstage_mm2: 0.15
  neuron_mm2: 0.0586
  paper_modulator_hz: 72780
  paper_neuron_hz: 0.2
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
hardware:
  frontend:
    noise_v: 2.2e-06
    gain_sigma: 0.0016
    offset_sigma_v: 1.0e-06
    clip_v: 0.0035
    centre_sigma: 0.05
    width_sigma: 0.05
    band_gain_sigma: 0.05
  _target_: hwtrain.spiking.SpikingHardware
  mismatch: 0.2
  filter_share: 0.0
  weight_bits: 4
  dead_fraction: 0.0
  firing_fraction: 0.0
  repair: switch_off
  outlier_share: 0.02
  trim_bias: true
  refractory_s: 0.0003
model:
  _target_: hwtrain.models.spiking_detector
  protocol: causal
  network: trained
  neuron: null
  neurons: 16
  surrogate: arctan
  bands_hz: null
  bands: null
  start: null
  by_channel: null
  membrane_tau_s: null
  synapse_tau_s: null
  spike_penalty: 0.01
  synthetic_share: 0.5
  epochs:
    float: null
    hardware: null
  learning_rate:
    float: null
    hardware: null
trainer:
  accelerator: auto
  devices: 1
  max_epochs: 8
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
