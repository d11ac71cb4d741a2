"""The tiles of a programmed chip: each cell's conductance, and the part of a layer that it holds."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, as_chip
from hwtrain.crossbar.device.cells import STUCK_OFF, STUCK_ON
from hwtrain.crossbar.mapping.layout import PlacedBlock
from hwtrain.crossbar.nn.array import Array, LoadedChip
from hwtrain.crossbar.nn.calling import evaluating
from hwtrain.crossbar.nn.parts import whole_arrays_of
from hwtrain.crossbar.ops.wires.dispatch import solve
from hwtrain.errors import UserError


class Tile(NamedTuple):
    """One tile of a programmed chip. Its tensors are (rows, columns), on the CPU.

    Attributes:
        target_s: The conductance that each cell is to be programmed to, in siemens.
        conductance_s: The conductance that it has on this chip when it is read.
        effective_s: The matrix for which `column_currents = row_voltages @ matrix` behind the wires, at small voltages.
        stuck_on: Whether the cell is stuck at the highest conductance.
        stuck_off: Whether the cell is stuck at the lowest.
        blocks: The parts of layers that lie on it, each with its rows and columns.
    """

    target_s: Tensor
    conductance_s: Tensor
    effective_s: Tensor
    stuck_on: Tensor
    stuck_off: Tensor
    blocks: list[PlacedBlock]


@torch.no_grad()
def tiles(model: nn.Module, chip: Chip | int = 0) -> list[Tile]:
    """Return the tiles of a converted model on one chip, with its present weights.

    Args:
        model: A model that `convert` returned, after `calibrate`.
        chip: The chip, or the number k of `Chip(k)`.

    Returns:
        The tiles. With several kinds of hardware, each kind's follow in turn, and a block's `tile` indexes this list.
    """
    result: list[Tile] = []
    with evaluating(model):
        for array in whole_arrays_of(model):
            if waiting := array.awaiting_input:
                raise UserError(f"the cells of layer {waiting[0]!r} depend on its inputs. Call calibrate first.")
            first, prefix = len(result), array.prefix_in(model)
            for tile in tiles_of(array, array.load([as_chip(chip)])[0]):
                blocks = [
                    block._replace(layer=(prefix + block.layer).rstrip("."), tile=first + block.tile)
                    for block in tile.blocks
                ]
                result.append(tile._replace(blocks=blocks))
    return result


def tiles_of(array: Array, loaded: LoadedChip) -> list[Tile]:
    """Return the tiles of one array on a programmed chip, in float64."""
    hardware, state, layout = array.hardware, loaded.programmed, array.programmer.layout
    held_s, faults = state.conductance_s.double().cpu(), state.faults.cpu()
    effective_s = solve(held_s, hardware.wires, float(held_s.max()) or hardware.g_max_s)
    target_s = hardware.g_min_s + (hardware.g_max_s - hardware.g_min_s) * state.levels.double().cpu()
    blocks: list[list[PlacedBlock]] = [[] for _ in held_s]
    for layer in array.layers:
        for block in layout.placed_blocks(state.cells, layer.name):
            blocks[block.tile].append(block)
    return list(map(Tile, target_s, held_s, effective_s, faults == STUCK_ON, faults == STUCK_OFF, blocks))
