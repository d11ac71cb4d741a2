# RRAM cells of 0 to 40 uS (Wan et al. 2022), in the tiles of `rram`.
defaults:
  - rram
  - _self_

cell: wan2022
r_on_ohm: 25000.0
r_off_ohm: null
write_sigma: 0.0
read_noise: 0.01
age_s: 1  # or 86400 or 172800: the ages that were measured
