# From sections 2.1 and 2.2 of Sharifshazileh et al. 2021, Nat. Commun. 12, 3095.
amplifier_w: 3.0e-6
filter_w: 9.0e-7  # for each band
modulator_w: 9.6e-8  # for each band
headstage_rest_w: 2.308e-6  # the paper's 7.3 uW for a headstage with two bands, less the parts above
modulator_spike_j: 1.5e-9
synapse_event_j: 2.6719e-11  # inferred: the paper's 497.82 uW, divided by 256 neurons and by paper_modulator_hz
neuron_spike_j: 1.0e-9  # an assumption: the paper gives only the neurons' total of 0.2 nW
headstage_mm2: 0.15
neuron_mm2: 0.0586  # a core of 15 mm2 has 256 neurons
paper_modulator_hz: 72780  # inferred: the paper's 109.17 uW at 1.5 nJ a spike
paper_neuron_hz: 0.2
