# @package _global_
# Your own nn.Module on crossbars, from (batch, channels, samples) to (batch, classes).
defaults:
  - /shared/space
  - /cost: crossbar
  - override /hardware: rram

model:
  _target_: hwtrain.models.TorchNetwork
  network:
    _target_: null  # package.Class; further keys here are its arguments
  pickle: null  # in place of that, the file in which hwtrain.train keeps a network from Python
  layers: all  # usual leaves recurrent layers, attention, Conv3d and transposed convolutions digital
  registered_layers: true  # false leaves those of crossbar.register_layer digital, such as GPT-2's Conv1D
  pool_channels: false  # true runs one single-channel network on every channel
  remove_mean: true  # from each window, as AC coupling would
  components: 64  # the principal components that it reads where the data gives features

  epochs: {float: 20, qat: 5, hardware: 10}
  learning_rate: {float: 0.01, qat: 0.003, hardware: 0.003}  # the peak, between a warm-up and a cosine decay
  weight_decay: 0.01
  flip_sign: false  # true trains on windows of either polarity
  distil_temperature: 4.0  # the later stages also learn the float model's outputs; null is labels alone
  clip_sigmas: 3.0  # after the float stage, weights are clipped to this multiple of their layer's RMS
  input_quantile: 0.95  # of the inputs' magnitude, where the first DACs' range starts
  activation_quantile: 0.98  # the same for the later DACs
  exact_wire_gradients: true  # false passes gradients straight through the wires
  finetune_steps: 30  # batches for each chip with hardware.repair=finetune

search:
  max_tiles: null
  space:
    hardware:
      tile_rows: [64, 32, 16]
      tile_columns: [64, 32, 16, 8]
      dac_bits: [6, 4, 5]
      adc_bits: [6, 4, 5, 8]
      weight_bits: [6, 4]
      readout: [tdm, parallel]
