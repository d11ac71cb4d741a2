# The figures of one instance of each part, from Table VI of Li et al. 2022, arXiv:2206.09951.
dac: {area_mm2: 0.0576, power_w: 6.0e-3, latency_s: 8.0e-10}
adc: {area_mm2: 0.66, power_w: 1.0e-2, latency_s: 1.0e-7}
relu: {area_mm2: 4.8e-3, power_w: 1.64e-5, latency_s: 9.8e-8}
pool: {area_mm2: 3.83e-4, power_w: 1.59e-3, latency_s: 8.49e-11}
adder: {area_mm2: 5.34e-4, power_w: 1.74e-6, latency_s: 3.06e-10}
subtractor: {area_mm2: 3.517e-5, power_w: 4.107e-5, latency_s: 3.34e-10}
hold: {area_mm2: 2.004e-8, power_w: 8.5e-9, latency_s: 8.33e-10}
buffer: {area_mm2: 4.72e-3, power_w: 1.81e-2, latency_s: 1.15e-10}
bus: {area_mm2: 4.5e-3, power_w: 3.5e-3, latency_s: 9.02e-11}
input_register: {area_mm2: 0.81, power_w: 6.74e-4, latency_s: 8.21e-11}  # as printed; the area looks 1,000 times too large
output_register: {area_mm2: 8.7e-4, power_w: 4.18e-4, latency_s: 8.21e-11}

converter_bits: 6  # the resolution at which the DAC's and ADC's figures above hold
growth_per_bit: 2  # the factor on their area and power per bit; assumes a constant energy per conversion step

cell_ohm: 55000  # the paper's accounting has all cells at one resistance
cell_mm2: 1.0e-8
low_ohm: 10000  # the paper's two scenarios, low and high: a cell's resistance, power and delay
low_w: 3.024e-7
low_s: 2.03e-9
high_ohm: 55000
high_w: 1.517e-7
high_s: 6.07e-9
