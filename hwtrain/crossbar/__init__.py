"""Any torch model on memristive crossbar tiles, with gradients through every non-ideality."""

from hwtrain.chips import Chip
from hwtrain.crossbar.adapting import adapt
from hwtrain.crossbar.calibration import calibrate
from hwtrain.crossbar.cell_model import CellModel
from hwtrain.crossbar.circuit import tile_currents
from hwtrain.crossbar.conversion import convert, digital_layers, to_digital
from hwtrain.crossbar.hardware import CrossbarHardware
from hwtrain.crossbar.measured import StuckCell, WriteTable
from hwtrain.crossbar.placement import PlacedBlock
from hwtrain.crossbar.running import finetune, layer_errors, on_chip, run_on_chips
from hwtrain.crossbar.tiling import Tile, tiles
from hwtrain.crossbar.wires import effective_conductance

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
    "run_on_chips",
    "tile_currents",
    "tiles",
    "to_digital",
]
