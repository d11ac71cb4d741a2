# @package _global_
# Seizure detection on the 18 channels that every CHB-MIT file has or can build.
defaults:
  - override /data: chbmit

name: chbmit_detect
chips: 5
