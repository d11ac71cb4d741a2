name: folder
out: /runs/hfo_snn
seed: 0
chips: 2
yield_margin: 0.01
per_subject: false
cv:
  folds: 2
  split: auto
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
  window_samples: 256
  window_s: null
  batch_size: null
  balanced_batches: 10
  root: /runs/hfos
  task: hfo
  positive: null
  channels: null
  exclude_channels: []
  sample_rate_hz: null
  max_rate_hz: 256
  instant_s: 0.3
  preictal_s: 1800
  horizon_s: 300
  guard_s: 1800
  skip_first_s: 1200
  _target_: hwtrain.datamodules.Folder
  classes: null
  exclude: []
  unit: uV
  channel_names: null
  variable: null
  subject_pattern: null
  subject_table: null
hardware:
  _target_: hwtrain.spiking.SpikingHardware
  mismatch: 0.2
  filter_share: 0.25
  weight_bits: 4
  dead_fraction: 0.0
  firing_fraction: 0.0
  repair: switch_off
  outlier_share: 0.02
  trim_bias: true
  refractory_s: 0.0003
model:
  _target_: hwtrain.models.spiking_detector
  network: trained
  neuron: null
  neurons: 16
  surrogate: arctan
  bands_hz: null
  membrane_tau_s: null
  synapse_tau_s: null
  spike_penalty: 0.01
  synthetic_share: 0.5
  epochs:
    float: 3
    hardware: 1
  learning_rate:
    float: 0.03
    hardware: 0.02
trainer:
  accelerator: auto
  devices: 1
  max_epochs: null
  enable_progress_bar: false
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
