defaults:
  - train
  - _self_

search:
  candidates: 12  # drawn from the choices below; the first is the nearest to the paper's design
  max_tiles: 8
  tile_sizes: [64, 32, 128]  # rows and columns; a convolution has half as many filters
  first_kernels: null  # the second has the rest of the rows less two; null is every size that fits
  blocks: [1, 2]  # of two convolutions and a pooling
  hidden: [[8], [4], [], [16, 8]]  # the widths of the dense layers before the last
  converter_bits: [6, 4, 5, 8]  # of the DACs and the ADCs
