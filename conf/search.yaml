defaults:
  - _self_
  - train

search:
  candidates: 12  # the designs to train
  sampler: null  # tpe, or the CNN paper's algorithm_1; null is tpe, unless one of Algorithm 1's keys is given
  space: {}  # for tpe: choices for keys of model and hardware, and for channels; each model's preset has its own
  validations: null  # the most folds that validate a design, each with a training; null is all but the test fold, or 1 for Algorithm 1
  at_once: 4  # the candidates of a round, which can be trained side by side
  tolerance: 0.003  # the lean design is the cheapest whose validation score is within this of the best

  # The limits. All but the last drop a design before any training.
  max_tiles: 8  # of crossbars
  max_full_energy_j: null  # of crossbars, for a decision with every read counted
  max_area_mm2: null  # of the whole chip
  max_latency_s: null  # from a window's first sample to its decision
  max_power_w: null
  min_yield: null  # in validation

  # Algorithm 1's choices. Its first candidate takes the first of each, which is the paper's design.
  tile_sizes: [64, 32, 128]  # rows and columns; a convolution has half as many filters
  first_kernels: null  # the second has the rest of the rows less two; null is every size that fits
  blocks: [1, 2]  # of two convolutions and a pooling
  hidden: [[8], [4], [], [16, 8]]  # the widths of the dense layers before the last
  converter_bits: [6, 4, 5, 8]  # of the DACs and the ADCs
