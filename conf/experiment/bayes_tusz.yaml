# @package _global_
# The paper's protocol: the TCP montage, patients with a minute of seizure and one without, and five folds for each.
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
