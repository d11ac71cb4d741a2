"""A small spiking layer that fires, and input spikes for it."""

import torch

from hwtrain.spiking import SpikingLayer

DT_S = 5e-4


def inputs(steps=150):
    return (torch.rand(3, 4, steps) < 0.3).float()


def lively(neurons=12, **options):
    taus = {"membrane_tau_s": 0.005 + 0.01 * torch.rand(neurons), "synapse_tau_s": 0.002 + 0.003 * torch.rand(neurons)}
    layer = SpikingLayer(4, neurons, DT_S, **taus, **options)
    layer.weight.data.add_(0.3)
    return layer
