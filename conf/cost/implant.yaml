# All from section V of the Bayesian detector's paper, for 65 nm at 1.2 V.
amplifier_w: 1.2e-6  # for each pair of a feature and a channel
mean_w: 1.995e-6  # four feature circuits from Table II; line length and mobility take their mean
mean_abs_w: 3.539e-6
energy_w: 1.680e-6
energy_of_mean_w: 2.879e-6
table_level_w: 6.1725e-8  # 493.8 nW for eight levels
source_bit_j: 2.0e-14
c_element_bit_j: 2.0e-14
battery_wh: 3.3
lead_ohm: 1200
pulse_rate_hz: 200
stimulation_s: 0.1
current_a: 6.0e-3  # the stimulation of the paper's average patient
pulse_s: 1.6e-4
per_day: 570
strong_current_a: 1.2e-2  # that of the paper's patient with many seizures
strong_pulse_s: 2.0e-4
strong_per_day: 1330
