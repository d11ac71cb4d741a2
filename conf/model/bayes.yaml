# @package _global_
# Naive Bayes on a Muller C-element.
defaults:
  - /cost: implant
  - override /hardware: stochastic

model:
  _target_: hwtrain.models.BayesDetector
  pairs: 4  # of a feature and a channel
  features: [mean, mean_abs, energy, energy_of_mean, line_length, mobility]  # to choose from
  analog: true  # leaky integrators; with false, each feature is that of a whole window
  tau_s: null  # where the integrators' training starts; null is a window
  bins: 40  # at most
  fewest_in_bin: 5  # training values
  prior: null  # the chance of a seizure; null is its share of the training data, and 0.5 suits Youden's J
  epochs: {float: 3, hardware: 5}
  learning_rate: {float: 0.01, hardware: 0.01}

data:
  window_s: 5
