# @package _global_
# Naive Bayes on a Muller C-element.
defaults:
  - /shared/space
  - /cost: implant
  - override /hardware: stochastic

model:
  _target_: hwtrain.models.BayesDetector
  pairs: 4  # of a feature and a channel
  features: [mean, mean_abs, energy, energy_of_mean, line_length, mobility]  # to choose from
  bands: null  # that a pair can choose among, besides the whole signal; null is 0, or 6 for several channels
  fit: null  # how pairs and tables are found: counts, as published, or regression; null is regression for several channels
  analog: true  # leaky integrators; with false, each feature is that of a whole window
  tau_s: null  # where the integrators' training starts; null is a window
  bins: 40  # at most
  fewest_in_bin: 5  # training values
  prior: null  # the chance of a seizure; null is its share of the training data, and 0.5 suits Youden's J
  epochs: {float: 3, hardware: 5}
  learning_rate: {float: 0.01, hardware: 0.01}

data:
  window_s: 5

search:
  space:
    model:
      pairs: [4, 1, 2, 3, 6]
      bins: [40, 4, 8, 16]
      bands: [0, 3, 6]
    hardware:
      level_bits: [6, 3, 4]
      bit_rate_hz: [1000.0, 250.0, 4000.0]
