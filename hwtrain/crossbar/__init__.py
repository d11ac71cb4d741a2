"""Any torch model on memristive crossbar tiles, with gradients through every non-ideality."""

from hwtrain.chips import Chip
from hwtrain.crossbar.adaptation import adapt
from hwtrain.crossbar.calibration import calibrate
from hwtrain.crossbar.convert_model import convert, digital_layers, to_digital
from hwtrain.crossbar.device.cell_model import CellModel
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.device.measured_cells import StuckCell, WriteTable
from hwtrain.crossbar.inference import finetune, layer_errors, on_chip, run_on_chips
from hwtrain.crossbar.mapping.layout import PlacedBlock
from hwtrain.crossbar.nn.registered import register_layer
from hwtrain.crossbar.ops.wires.circuit import tile_currents
from hwtrain.crossbar.ops.wires.dispatch import effective_conductance
from hwtrain.crossbar.tiling import Tile, tiles

__all__ = [
    "CellModel",
    "Chip",
    "CrossbarHardware",
    "PlacedBlock",
    "StuckCell",
    "Tile",
    "WriteTable",
    "adapt",
    "calibrate",
    "convert",
    "digital_layers",
    "effective_conductance",
    "finetune",
    "layer_errors",
    "on_chip",
    "register_layer",
    "run_on_chips",
    "tile_currents",
    "tiles",
    "to_digital",
]
