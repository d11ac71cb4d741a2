"""Thresholds that divide one value among the classes."""

from typing import NamedTuple

import torch
from torch import Tensor


class Cuts(NamedTuple):
    """Thresholds on one value, and the order in which they divide it among the classes."""

    order: Tensor  # the classes, from low values to high ones
    levels: Tensor  # (classes - 1,), rising

    def logits(self, values: Tensor) -> Tensor:
        """Return logits of (..., classes). Each class beats the one below by the distance past their threshold."""
        past = values[..., None] - self.levels
        return torch.nn.functional.pad(past.cumsum(dim=-1), (1, 0))[..., self.order.argsort()]


def fit_cuts(values: Tensor, labels: Tensor, classes: int, weights: Tensor | None = None) -> tuple[float, Cuts]:
    """Return the highest weighted count of correct labels, and the cuts that reach it. `weights` is by class."""
    weights = torch.ones(classes) if weights is None else weights
    rising = torch.stack([values[labels == label].nanmedian() for label in range(classes)]).argsort()
    trials = [
        (*_best_levels(values, order.argsort()[labels], weights[order]), order) for order in (rising, rising.flip(0))
    ]
    right, levels, order = max(trials, key=lambda trial: trial[0])
    return right, Cuts(order, levels)


def _best_levels(values: Tensor, ranks: Tensor, weights: Tensor) -> tuple[float, Tensor]:
    """Return the best weighted count and its thresholds for one order of the classes, by dynamic programming."""
    distinct, position = values.unique(return_inverse=True)
    counts = torch.zeros(len(weights), len(distinct) + 1, dtype=torch.long)
    counts.index_put_((ranks, position + 1), torch.tensor(1), accumulate=True)
    below = counts.cumsum(dim=1) * weights.double()[:, None]
    # right[i] is the best count among the first i distinct values, using the ranks so far.
    right, starts = below[0], []
    for rank in range(1, len(weights)):
        gain, start = (right - below[rank]).cummax(dim=0)
        right = gain + below[rank]
        starts.append(start)
    ends = [len(distinct)]
    for start in reversed(starts):
        ends.insert(0, int(start[ends[0]]))
    between = torch.cat([distinct[:1] - 1, (distinct[:-1] + distinct[1:]) / 2, distinct[-1:] + 1])
    return float(right[-1]), between[ends[:-1]]
