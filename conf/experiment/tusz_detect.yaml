# @package _global_
# Seizure detection on the TCP montage.
defaults:
  - override /data: tusz

name: tusz_detect
chips: 5
