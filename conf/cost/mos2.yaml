# From "Power consumption calculation" in Farronato et al. 2025, Sci. Adv. 11, eadr3241.
potentiated_a: 1.0e-8  # a representative drain current during a seizure
device_mm2: 1.0e-8  # a channel of 100 by 100 nm
gate_f: 3.836e-18  # that area on 90 nm of SiO2
gate_swing_v: 5.0
gate_hz: 40.0
amplifier_leakage_w: 2.12e-11  # their estimate for a two-stage amplifier in 14 nm CMOS
amplifier_dynamic_w: 1.4e-13
amplifier_feedback_w: 1.0e-9
amplifier_mm2: 5.1e-5
