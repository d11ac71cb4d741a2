"""Where each block of a layer lies on a programmed chip."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from hwtrain.crossbar.mapping.layout import Layout


class PlacedBlock(NamedTuple):
    """A rectangle of a layer's matrix on a tile, after any repair has moved its rows and columns.

    Attributes:
        layer: The layer's name.
        tile: The tile's number.
        group: Which of a grouped convolution's matrices it is from.
        first_matrix_row: The first of the matrix's rows that it holds. A convolution's bias is row 0.
        first_matrix_pair: The first of the matrix's pairs of columns that it holds.
        rows: The tile's row for each of its rows.
        positive_columns: The tile's column for the positive cell of each of its pairs.
        negative_columns: The same for the negative cell.
    """

    layer: str
    tile: int
    group: int
    first_matrix_row: int
    first_matrix_pair: int
    rows: list[int]
    positive_columns: list[int]
    negative_columns: list[int]


def placed_blocks(layout: Layout, cells: Tensor, layer: str) -> list[PlacedBlock]:
    """Return a layer's blocks, given the chip's `Programmed.cells`."""
    blocks, positions = [block for block in layout.blocks if block.layer == layer], cells.cpu().numpy()
    footprint, placed = next(footprint for footprint in layout.footprints if footprint.name == layer), []
    for block in blocks:
        group, row, pair = map(int, np.unravel_index(block.entries[0, 0] - blocks[0].entries[0, 0], footprint[1:4]))
        rows = positions[0, block.entries[:, 0]] // layout.tile_columns % layout.tile_rows
        positive, negative = (positions[:, block.entries[0]] % layout.tile_columns).tolist()
        placed.append(PlacedBlock(layer, block.tile, group, row, pair, rows.tolist(), positive, negative))
    return placed
