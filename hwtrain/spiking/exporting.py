"""A layer of LIF neurons as a NIR graph."""

import io

import nir
import numpy as np
import torch

from hwtrain.spiking.hardware import SpikingHardware
from hwtrain.spiking.layer import SpikingLayer


@torch.no_grad()
def nir_files(layer: SpikingLayer, hardware: SpikingHardware, step_s: float | None) -> dict[str, bytes]:
    """Return {file name: content} for the NIR graph of the nominal layer, with its quantised weights.

    One forward Euler step of `step_s` in the graph equals one step of the layer. snnTorch reads only graphs in which
    all neurons have the same threshold, so each neuron's threshold is folded into its weights.
    """
    step_s = step_s or layer.dt_s
    weight, synapse_tau_s, membrane_tau_s, threshold = (
        values.double().cpu() for values in layer.cells(hardware, None)[:4]
    )
    synapse, membrane = (-(-layer.dt_s / tau_s).expm1().numpy() for tau_s in (synapse_tau_s[:, 0], membrane_tau_s))
    ones = np.ones(len(weight))
    neurons = nir.CubaLIF(
        tau_syn=step_s / synapse,
        tau_mem=step_s / membrane,
        r=1 / membrane,
        v_leak=0 * ones,
        v_threshold=ones,
        v_reset=0 * ones,
        w_in=1 / synapse,
    )
    synapses = nir.Linear((weight.numpy() * (membrane / threshold.numpy())[:, None]).astype(np.float32))
    nir.write(file := io.BytesIO(), nir.NIRGraph.from_list(synapses, neurons))
    return {"network.nir": file.getvalue()}
