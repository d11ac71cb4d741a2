"""Delta modulators and spiking neurons on mismatched chips, as plain torch layers with surrogate gradients."""

from hwtrain.chips import Chip
from hwtrain.spiking.baseline import BaselineRule
from hwtrain.spiking.dpi import Dpi
from hwtrain.spiking.encoder import DeltaEncoder
from hwtrain.spiking.hardware import SpikingHardware
from hwtrain.spiking.layer import SpikingLayer
from hwtrain.spiking.modulator import delta_modulate
from hwtrain.spiking.neurons import Lif
from hwtrain.spiking.surrogates import ArcTan, FastSigmoid, Triangle

__all__ = [
    "ArcTan",
    "BaselineRule",
    "Chip",
    "DeltaEncoder",
    "Dpi",
    "FastSigmoid",
    "Lif",
    "SpikingHardware",
    "SpikingLayer",
    "Triangle",
    "delta_modulate",
]
