# @package _global_
# The parallel 1D-CNN of Li et al. 2022: 10,778 parameters on one channel of 64 samples.
defaults:
  - /cost: crossbar
  - override /hardware: rram

model:
  _target_: hwtrain.models.ParallelCNN
  kernel_sizes: null  # one branch each; null is [32, 30], or half of an input under 64 long
  filters: 32
  blocks: 1  # of convolutions and a pooling
  hidden: 8  # the width of the dense layer before the last, or a list of widths
  pool_channels: true  # one single-channel network runs on every channel; false reads a fixed montage
  remove_mean: true  # from each window, as AC coupling would
  components: 64  # the principal components that it reads where the data gives features

  epochs: {float: 20, qat: 5, hardware: 10}
  learning_rate: {float: 0.01, qat: 0.005, hardware: 0.006}  # the peak, between a warm-up and a cosine decay
  weight_decay: 0.01
  flip_sign: true  # train on windows of either polarity
  distil_temperature: 4.0  # the later stages also learn the float model's outputs; null is labels alone
  clip_sigmas: 3.0  # after the float stage, weights are clipped to this multiple of their layer's RMS
  input_quantile: null  # of the inputs' magnitude, where the first DACs' range starts; null is 0.75, or 0.99 for features
  activation_quantile: 0.98  # the same for the later DACs
  exact_wire_gradients: true  # false passes gradients straight through the wires
  finetune_steps: 30  # batches for each chip with hardware.repair=finetune
