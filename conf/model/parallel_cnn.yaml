# @package _global_
# The parallel 1D-CNN of Li et al. 2022: 10,778 parameters on one channel of 64 samples.
defaults:
  - /shared/space
  - /cost: crossbar
  - override /hardware: rram

model:
  _target_: hwtrain.models.ParallelCNN
  kernel_sizes: null  # one branch each; null is [32, 30], or [64, 32] with pooling=window, and at most half of the input
  pooling: null  # pairs of outputs, as in the paper, or the whole window; null is window for 128 samples or more of several channels
  filters: null  # of a branch; null is 32, or 4 with pooling=window
  stride: null  # null is 1, or about a fifth of the shorter kernel with pooling=window
  blocks: 1  # of convolutions and a pooling
  hidden: null  # the width of the dense layer before the last, or a list of widths; null is 8, or none with pooling=window
  by_channel: null  # with pooling=window, dense weights for each channel; null is true for one subject
  pool_channels: true  # one single-channel network runs on every channel; false reads a fixed montage
  remove_mean: true  # from each window, as AC coupling would
  components: 64  # the principal components that it reads where the data gives features

  # With pooling=window and no hidden layer, the network starts as a regression, and null has the second values.
  epochs: {float: null, qat: null, hardware: null}  # 20, 5 and 10, or 3, 1 and 3
  learning_rate: {float: null, qat: null, hardware: null}  # the peak: 0.01, 0.005 and 0.006, or 0.002, 0.001 and 0.001
  weight_decay: 0.01
  flip_sign: true  # train on windows of either polarity
  distil_temperature: 4.0  # the later stages also learn the float model's outputs; null is labels alone
  clip_sigmas: 3.0  # after the float stage, weights are clipped to this multiple of their layer's RMS
  input_quantile: null  # of the inputs' magnitude, where the first DACs' range starts; null is 0.75, or 0.99 for features and pooling=window
  activation_quantile: 0.98  # the same for the later DACs
  exact_wire_gradients: true  # false passes gradients straight through the wires
  finetune_steps: 30  # batches for each chip with hardware.repair=finetune

search:
  space:
    model:
      pooling: [pairs, window]
      kernel_sizes: [[32, 30], [16, 14], [8, 6], [62, 30]]
      filters: [1, 2, 4, 8, 32]
      stride: [1, 3, 7, 15]
      hidden: [[], [4], [8]]
    hardware:
      tile_rows: [64, 32, 16]
      tile_columns: [64, 32, 16, 8]
      dac_bits: [6, 4, 5]
      adc_bits: [6, 4, 5, 8]
      weight_bits: [6, 4]
      readout: [tdm, parallel]
