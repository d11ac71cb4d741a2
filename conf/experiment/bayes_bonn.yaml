# @package _global_
# Bonn sets A against E on the Bayesian detector, simulated bit by bit.
defaults:
  - override /data: bonn
  - override /model: bayes

name: bayes_bonn
data:
  batch_size: 32
