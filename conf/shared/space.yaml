# @package search.space
# What `hwtrain search` varies in every system.
channels: [null, 8, 4, 2]  # how many to keep, of those that tell most on the training data; null is all
hardware:
  frontend:
    noise_v: [2.2e-6, 1.0e-6, 5.0e-6, 1.0e-5]
