"""Where each layer's weights sit on the tiles.

A layer is a stack of matrices, one per group, whose entries each take a pair of neighbouring columns. A matrix is cut
into blocks that fit a tile. A block is read in a pass of its own, with the tile's other rows at 0 V.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from hwtrain.utils.memory import check_fits

Indices = NDArray[np.int64]
_BYTES_PER_CELL = 32


class Footprint(NamedTuple):
    """The space that a layer needs on the tiles: `groups` matrices of `rows` by `pairs` column pairs."""

    name: str
    groups: int
    rows: int
    pairs: int
    is_convolution: bool

    @property
    def entries(self) -> int:
        """The number of cell pairs in all of the layer's matrices."""
        return self.groups * self.rows * self.pairs


@dataclass(frozen=True, eq=False)
class Block:
    """A rectangle of one layer on one tile, before any repair moves its rows and column pairs."""

    layer: str
    tile: int
    rows: Indices
    pairs: Indices
    entries: Indices = field(repr=False)  # (rows, pairs): positions in the flat list of all layers' entries


class PlacedBlock(NamedTuple):
    """A rectangle of a layer's matrix on a tile, after any repair has moved its rows and columns.

    Attributes:
        layer: The layer's name.
        tile: The tile's number.
        group: Which of a grouped convolution's matrices it is from.
        first_matrix_row: The first of the matrix's rows that it holds. A bias in the array is row 0.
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


class Layout:
    """The blocks of all layers, packed first fit in layer order.

    Two convolutions never share a tile, so that they can run at the same time.
    """

    def __init__(self, footprints: Sequence[Footprint], tile_rows: int, tile_columns: int) -> None:
        self.footprints = tuple(footprints)
        self.tile_rows, self.tile_columns = tile_rows, tile_columns
        self.blocks: list[Block] = []
        self.tiles = 0
        self._with_room: list[_TileSpace] = []
        weights = sum(footprint.entries for footprint in footprints)
        check_fits(2 * _BYTES_PER_CELL * weights, f"{weights:,} pairs of cells", "Use a smaller model or mapping.")
        first_entry = 0
        for footprint in footprints:
            for entries in self._cut(footprint, first_entry):
                self._place(footprint, entries)
            first_entry += footprint.entries
        cells = math.prod(self.shape)
        check_fits(_BYTES_PER_CELL * cells, f"tiles with {cells:,} cells", "Use smaller tiles, or a smaller model.")
        # (2, entries): the flat index of each entry's positive and negative cell
        self.cells = np.empty((2, first_entry), dtype=np.int64)
        for block in self.blocks:
            self.cells[:, block.entries] = self.cells_at(block.tile, block.rows, block.pairs)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The size of the whole array, as (tiles, rows, columns)."""
        return self.tiles, self.tile_rows, self.tile_columns

    def cells_at(self, tile: int, rows: Indices, pairs: Indices) -> Indices:
        """Return the flat indices of the left and right cells of these pairs, as (2, rows, pairs)."""
        left = (tile * self.tile_rows + rows[:, None]) * self.tile_columns + 2 * pairs
        return np.stack([left, left + 1])

    def placed_blocks(self, cells: Tensor, layer: str) -> list[PlacedBlock]:
        """Return a layer's blocks, given the chip's `Programmed.cells`."""
        blocks, positions = [block for block in self.blocks if block.layer == layer], cells.cpu().numpy()
        shape, placed = next(footprint[1:4] for footprint in self.footprints if footprint.name == layer), []
        for block in blocks:
            group, row, pair = map(int, np.unravel_index(block.entries[0, 0] - blocks[0].entries[0, 0], shape))
            rows = positions[0, block.entries[:, 0]] // self.tile_columns % self.tile_rows
            positive, negative = (positions[:, block.entries[0]] % self.tile_columns).tolist()
            placed.append(PlacedBlock(layer, block.tile, group, row, pair, rows.tolist(), positive, negative))
        return placed

    def _cut(self, footprint: Footprint, first_entry: int) -> Iterator[Indices]:
        entries = first_entry + np.arange(footprint.entries).reshape(footprint.groups, footprint.rows, footprint.pairs)
        height, width = self.tile_rows, self.tile_columns // 2
        for matrix, row, pair in product(entries, range(0, footprint.rows, height), range(0, footprint.pairs, width)):
            yield matrix[row : row + height, pair : pair + width]

    def _place(self, footprint: Footprint, entries: Indices) -> None:
        for space in [*self._with_room, _TileSpace(self.tiles, self.tile_rows, self.tile_columns // 2)]:
            if footprint.is_convolution and space.convolution not in (None, footprint.name):
                continue
            if (lines := space.take(*entries.shape)) is None:
                continue
            self.blocks.append(Block(footprint.name, space.tile, *lines, entries))
            if footprint.is_convolution:
                space.convolution = footprint.name
            if space.tile == self.tiles:
                self.tiles += 1
                self._with_room.append(space)
            if not space.free:
                self._with_room.remove(space)
            return


class _TileSpace:
    """The free rectangles of a tile, as (first row, first pair, rows, pairs)."""

    def __init__(self, tile: int, rows: int, pairs: int) -> None:
        self.tile = tile
        self.convolution: str | None = None
        self.free = [(0, 0, rows, pairs)]

    def take(self, rows: int, pairs: int) -> tuple[Indices, Indices] | None:
        """Reserve a rectangle in the first free one that fits, and return its rows and pairs, or None."""
        for index, (row, pair, height, width) in enumerate(self.free):
            if rows <= height and pairs <= width:
                beside, below = (row, pair + pairs, rows, width - pairs), (row + rows, pair, height - rows, width)
                self.free[index : index + 1] = [rest for rest in (beside, below) if math.prod(rest[2:])]
                return row + np.arange(rows), pair + np.arange(pairs)
        return None
