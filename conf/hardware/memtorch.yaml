# The tiles of `rram`, with cells that have the range of one of MemTorch's devices.
defaults:
  - rram
  - _self_

_target_: hwtrain.measurements.memtorch_hardware
device: Data_Driven  # or VTEAM, Data_Driven2021, LinearIonDrift; its r_on and r_off replace r_on_ohm and r_off_ohm
parameters: {}  # of that device, under MemTorch's names
