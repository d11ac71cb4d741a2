"""Any torch model on memristive crossbar tiles, with gradients through every non-ideality."""

from hwtrain.chips import Chip
from hwtrain.crossbar.conversion import convert, digital_layers
from hwtrain.crossbar.hardware import CrossbarHardware
from hwtrain.crossbar.measured import StuckCell, WriteTable
from hwtrain.crossbar.running import calibrate, finetune, layer_errors, on_chip, run_on_chips
from hwtrain.crossbar.wires import effective_conductance

__all__ = [
    "Chip",
    "CrossbarHardware",
    "StuckCell",
    "WriteTable",
    "calibrate",
    "convert",
    "digital_layers",
    "effective_conductance",
    "finetune",
    "layer_errors",
    "on_chip",
    "run_on_chips",
]
