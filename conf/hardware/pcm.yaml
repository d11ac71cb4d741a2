# Phase-change cells of 0 to 25 uS (Nandakumar et al. 2019), a day after programming, in the tiles of `rram`.
defaults:
  - rram
  - _self_

cell: pcm
r_on_ohm: 40000.0
r_off_ohm: null
write_sigma: 0.0
age_s: 86400
compensate_drift: true
