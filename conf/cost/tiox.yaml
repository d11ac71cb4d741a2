# The paper drives its device from bench instruments, and gives no figures.
amplifier_w: 0.0  # for each channel
