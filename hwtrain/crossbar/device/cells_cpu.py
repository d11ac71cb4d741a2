"""CPU kernels that write generic cells and gather each layer's pairs. `Programmer` has their plain torch references.

Both are piecewise linear. So their backward passes have short forms in torch, which give higher derivatives.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hwtrain.crossbar.device.cells import HEALTHY, STUCK_ON
from hwtrain.kernels.numba_support import Array, as_arrays, compiled, fresh


class Write(torch.autograd.Function):
    """The conductances that `Programmer` gives generic cells, as (tiles, rows, columns).

    `offsets` says whether a stuck cell's partner makes up for it. `range_s` has each tile's lowest and highest
    conductance. The write errors are sigma x the draws that are passed as `slopes`, which is overwritten.
    """

    @staticmethod
    def forward(
        ctx: Any, signed: Tensor, cells: Tensor, faults: Tensor, offsets: bool, range_s: Any, slopes: Any, sigma: float
    ) -> Tensor:
        g_s = fresh(faults.shape, signed)
        g, slope, fault, lowest, highest = as_arrays(*(tensor.flatten(1) for tensor in (g_s, slopes, faults, *range_s)))
        _write_off(g, slope, fault, lowest.ravel(), highest.ravel(), float(sigma))
        _add_levels(g.ravel(), slope.ravel(), fault.ravel(), offsets, *as_arrays(signed, cells))
        ctx.save_for_backward(cells, slopes)
        return g_s

    @staticmethod
    def backward(ctx: Any, d_g: Tensor) -> tuple[Tensor | None, ...]:
        cells, slopes = ctx.saved_tensors
        if torch.is_grad_enabled():
            d_signed = (d_g * slopes).take(cells).sum(dim=0)
        else:
            _sum_pairs(*as_arrays(d_signed := fresh(cells.shape[1:], d_g), d_g.flatten(), slopes.flatten(), cells))
        return d_signed, *[None] * 6


class Gather(torch.autograd.Function):
    """`(g_s.take(cells) / unit_s).split(sizes, dim=1)`, with each part contiguous. No cell may come twice."""

    @staticmethod
    def forward(ctx: Any, g_s: Tensor, cells: Tensor, sizes: Sequence[int], unit_s: float) -> tuple[Tensor, ...]:
        ctx.save_for_backward(cells)
        ctx.shape, ctx.unit_s = g_s.shape, unit_s
        pairs = tuple(fresh((2, size), g_s) for size in sizes)
        _move_all(g_s, cells, pairs, unit_s, True)
        return pairs

    @staticmethod
    def backward(ctx: Any, *d_pairs: Tensor) -> tuple[Tensor | None, ...]:
        (cells,) = ctx.saved_tensors
        d_g = fresh(ctx.shape, d_pairs[0], zeroed=True)
        if torch.is_grad_enabled():
            return d_g.put(cells, torch.cat(d_pairs, dim=1)) / ctx.unit_s, None, None, None
        _move_all(d_g, cells, d_pairs, ctx.unit_s, False)
        return d_g, None, None, None


def _move_all(g_s: Tensor, cells: Tensor, by_layer: Sequence[Tensor], unit_s: float, gathers: bool) -> None:
    (tiles, indices), first = as_arrays(g_s.flatten(), cells), 0
    for pairs in as_arrays(*by_layer):
        _move(tiles, indices, first, pairs, tiles.dtype.type(unit_s), gathers)
        first += pairs.shape[1]


@compiled()
def _write_off(g_s: Array, slopes: Array, faults: Array, lowest_s: Array, highest_s: Array, sigma: float) -> None:
    """Write every cell to level 0, and replace its random draw in `slopes` by the conductance that level 1 adds."""
    zero, one, spread = g_s.dtype.type(0), g_s.dtype.type(1), g_s.dtype.type(sigma)
    for tile in range(len(g_s)):
        off_s, on_s = lowest_s[tile], highest_s[tile]
        for cell in range(g_s.shape[1]):
            fault, gain = faults[tile, cell], max(one + spread * slopes[tile, cell], zero)
            g_s[tile, cell] = off_s * gain if fault == HEALTHY else on_s if fault == STUCK_ON else off_s
            slopes[tile, cell] = (on_s - off_s) * gain if fault == HEALTHY else zero


@compiled()
def _add_levels(g_s: Array, slopes: Array, faults: Array, offsets: bool, signed: Array, cells: Array) -> None:
    """Add the levels of `repair.pair_levels`, and store in `slopes` each cell's derivative by its signed level."""
    zero, half, one = g_s.dtype.type(0), g_s.dtype.type(0.5), g_s.dtype.type(1)
    for entry in range(len(signed)):
        size = abs(signed[entry])
        d_size = g_s.dtype.type(signed[entry] > 0) - g_s.dtype.type(signed[entry] < 0)
        for side, sign in ((0, one), (1, -one)):
            cell, partner = np.uint64(cells[side, entry]), faults[np.uint64(cells[1 - side, entry])]
            level, d_level = half * (sign * signed[entry] + size), half * (sign + d_size)
            if offsets and partner != HEALTHY:
                level = g_s.dtype.type(partner == STUCK_ON) + sign * signed[entry]
                level, d_level = (zero, zero) if level < 0 else (one, zero) if level > 1 else (level, sign)
            g_s[cell] += slopes[cell] * level
            slopes[cell] *= d_level


@compiled()
def _sum_pairs(d_signed: Array, d_g: Array, slopes: Array, cells: Array) -> None:
    for entry in range(len(d_signed)):
        positive, negative = np.uint64(cells[0, entry]), np.uint64(cells[1, entry])
        d_signed[entry] = d_g[positive] * slopes[positive] + d_g[negative] * slopes[negative]


@compiled()
def _move(g_s: Array, cells: Array, first: int, pairs: Array, unit_s: Any, gathers: bool) -> None:
    for entry in range(pairs.shape[1]):
        for side in range(2):
            cell = np.uint64(cells[side, np.uint64(first + entry)])
            if gathers:
                pairs[side, entry] = g_s[cell] / unit_s
            else:
                g_s[cell] = pairs[side, entry] / unit_s
