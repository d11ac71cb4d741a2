# @package _global_
# The prediction protocol of Li et al. 2022, leaving one seizure out.
data:
  task: prediction
  window_s: 64
  batch_size: 64
  balanced_batches: 16
cv:
  split: seizure
