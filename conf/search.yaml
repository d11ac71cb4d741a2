defaults:
  - _self_
  - train

search:
  candidates: 12  # the number of designs to train
  sampler: null  # tpe, or the CNN paper's algorithm_1; null is tpe, unless one of Algorithm 1's keys is given
  space: {}  # for tpe: choices for keys of model and hardware, and for channels; each model's preset has its own
  validations: null  # the most validation folds for a design, each of which needs a training; null is all but the test fold, or 1 for Algorithm 1
  at_once: 4  # the number of candidates in a round, which can be trained in parallel
  tolerance: 0.003  # the lean design is the cheapest whose validation score is within this of the best

  # The limits. All but min_yield are checked before a design is trained.
  max_tiles: 8  # crossbars only
  max_full_energy_j: null  # crossbars only: the energy of one decision, with every read counted
  max_area_mm2: null  # the area of the whole chip
  max_latency_s: null  # from a window's first sample to its decision
  max_power_w: null
  min_yield: null  # the yield on the validation folds

  # Algorithm 1's choices. Its first candidate takes the first of each, which is the paper's design.
  tile_sizes: [64, 32, 128]  # rows and columns; a convolution has half as many filters
  first_kernels: null  # sizes of the first kernel; the second gets the tile's remaining rows minus two; null is every size that fits
  blocks: [1, 2]  # numbers of blocks, each of two convolutions and a pooling
  hidden: [[8], [4], [], [16, 8]]  # the widths of the dense layers before the last
  converter_bits: [6, 4, 5, 8]  # resolutions of the DACs and the ADCs
