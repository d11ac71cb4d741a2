# @package cost.chip
# The unit figures that the account of the whole chip uses for every system. docs/cost.md explains the account.
nef: 4.0  # the amplifier's noise efficiency factor: Harrison and Charles 2003, IEEE JSSC 38, 958
supply_v: 1.2  # of the amplifier: Table I of the Bayesian detector's paper
temperature_k: 310  # that of the body
noise_v: 2.2e-6  # the noise to cost if the amplifier is simulated without any: Harrison and Charles 2003
filter_w: 9.0e-7  # for each band: Sharifshazileh et al. 2021, section 2.2
adc_step_j: 6.1e-14  # per code: 25 uW at 100 kS/s and 12 bits, Verma and Chandrakasan 2007, IEEE JSSC 42, 1196
adc_bits: 12  # where the hardware gives none: an assumption
operation_j: 9.6e-12  # a 32-bit multiply, add and memory read in 45 nm: Horowitz 2014, ISSCC, 10
operation_s: 1.0e-7  # an assumption
channel_mm2: 0.15  # the headstage of Sharifshazileh et al. 2021
leakage_w_per_mm2: 1.0e-6  # an assumption, for parts that are switched off between their uses
