"""Repair of stuck cells at mapping time. A level runs from 0 (off) to 1 (on); a signed level from -1 to 1."""

from collections import defaultdict

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from hwtrain.crossbar.device.cells import HEALTHY, STUCK_ON
from hwtrain.crossbar.mapping.layout import Block, Indices, Layout

Array = NDArray[np.float64]

_STAY_BONUS = 1e-9  # among equally good rows or pairs, keep the present one
_PAIR_STATES = torch.cartesian_prod(torch.arange(3), torch.arange(3)).T  # state 3 p + n has the faults p and n


def pair_levels(signed: Tensor, faults: Tensor | None = None) -> Tensor:
    """Return the levels of the positive and negative cells, (2, ...), whose difference is `signed`.

    With the cells' faults, (2, ...), a stuck cell has its stuck level and its partner is offset within its range.
    """
    # Unlike relu, this form passes a gradient to a weight of exactly zero.
    both_signs = torch.stack([signed, -signed])
    levels = (both_signs + signed.abs()) / 2
    if faults is None:
        return levels
    stuck, stuck_level = faults != HEALTHY, (faults == STUCK_ON).to(signed.dtype)
    offset = (stuck_level.flip(0) + both_signs).clamp(0, 1)
    return torch.where(stuck, stuck_level, torch.where(stuck.flip(0), offset, levels))


def remap(layout: Layout, signed: Tensor, importance: Tensor, faults: Tensor, transfer: Tensor, rounds: int) -> Tensor:
    """Return `Layout.cells` with each block's rows and column pairs moved, and pairs swapped, to suit the faults.

    The error of an entry is importance x (what it delivers after offsetting - what it would with no faults)^2.
    `transfer`, (rows, columns), is the share of a cell's current that the wires deliver: moving a weight
    changes that too. Rows and pairs are assigned in turn, each optimally, among the block's own and the spare ones.
    """
    pair_columns = 2 * (layout.tile_columns // 2)
    fault_map = faults.cpu().numpy()[..., :pair_columns].astype(np.int64)
    states = 3 * fault_map[..., 0::2] + fault_map[..., 1::2]
    gain = transfer.double().cpu().numpy()[:, 0:pair_columns:2]
    levels, weights = signed.detach().double().cpu(), importance.detach().double().cpu().numpy()
    held = torch.stack([_held(levels), -_held(-levels)]).numpy()

    cells = layout.cells.copy()
    blocks_by_tile = defaultdict(list)
    for block in layout.blocks:
        blocks_by_tile[block.tile].append(block)
    for tile, blocks in blocks_by_tile.items():
        taken = np.zeros(gain.shape, dtype=bool)
        for block in blocks:
            taken[np.ix_(block.rows, block.pairs)] = True
        for block in blocks:
            home = np.ix_(block.rows, block.pairs)
            if not states[tile][home].any():
                continue
            taken[home] = False
            wanted = gain[home] * levels.numpy()[block.entries]
            rows, pairs, swapped = _assign(
                block, held[:, :, block.entries], wanted, weights[block.entries], states[tile], gain, taken, rounds
            )
            taken[np.ix_(rows, pairs)] = True
            placed = layout.cells_at(tile, rows, pairs)
            cells[:, block.entries] = np.where(swapped, placed[::-1], placed)
    return torch.from_numpy(cells).to(signed.device)


def _held(signed: Tensor) -> Tensor:
    """Return the signed level that a pair in each of the nine fault states holds after offsetting, as (9, entries)."""
    levels = pair_levels(signed.expand(9, -1), _PAIR_STATES[:, :, None])
    return levels[0] - levels[1]


def _assign(
    block: Block,
    held: Array,
    wanted: Array,
    weights: Array,
    states: Indices,
    gain: Array,
    taken: NDArray[np.bool_],
    rounds: int,
) -> tuple[Indices, Indices, NDArray[np.bool_]]:
    """Return a block's physical rows and pairs, and which pairs swap. `held` is (polarity, state, rows, pairs)."""
    # weights (gain held - wanted)^2, less its constant, is a sum of products of a logical and a physical factor.
    logical = np.concatenate([weights * held**2, -2 * weights * held * wanted], axis=1)
    in_state = states == np.arange(9)[:, None, None]
    physical = np.concatenate([in_state * gain**2, in_state * gain])
    logical, physical = (np.ascontiguousarray(factor.swapaxes(-3, -2)) for factor in (logical, physical))

    rows, pairs = block.rows, block.pairs
    swapped = np.zeros(len(pairs), dtype=bool)
    for _ in range(rounds):
        pair_costs = _product(
            logical.reshape(2, -1, len(pairs)).swapaxes(1, 2), physical[rows].reshape(-1, gain.shape[1])
        )
        pair_costs[0] -= _STAY_BONUS
        pairs = _cheapest(pair_costs.min(axis=0), pairs, taken[rows].any(axis=0))
        swapped = pair_costs[:, np.arange(len(pairs)), pairs].argmin(axis=0) == 1
        oriented = np.where(swapped, logical[1], logical[0]).reshape(len(rows), -1)
        row_costs = _product(oriented, physical[:, :, pairs].reshape(len(gain), -1).T)
        rows = _cheapest(row_costs, rows, taken[:, pairs].any(axis=1))
    return rows, pairs, swapped


def _product(a: Array, b: Array) -> Array:
    """Return a @ b on torch's threads. numpy's threads would compete with them, and slow each step several times."""
    return (torch.from_numpy(a) @ torch.from_numpy(b)).numpy()


def _cheapest(costs: Array, present: Indices, unavailable: ArrayLike) -> Indices:
    costs = np.where(unavailable, np.inf, costs)
    costs[np.arange(len(present)), present] -= _STAY_BONUS
    lines: Indices = linear_sum_assignment(costs)[1]
    return lines
