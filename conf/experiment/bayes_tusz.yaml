# @package _global_
# The paper's protocol: the TCP montage, and five folds for each patient who has at least a minute of seizure
# and a minute of background.
defaults:
  - override /data: tusz
  - override /model: bayes

name: bayes_tusz
chips: 5
per_subject: true
cv:
  folds: 5
data:
  min_seizure_s: 60
  min_background_s: 60
model:
  pairs: 4
  bands: 0
  fit: counts
  prior: 0.5
