# @package _global_
# Seizures against the time just after them, in data.root/chbNN/ictal and postictal. Each patient is trained alone.
defaults:
  - override /data: folder

name: chbmit_seizures
per_subject: true
cv:
  folds: 3
data:
  window_s: 2
