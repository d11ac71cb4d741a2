"""Bins for a feature, and the evidence in each, counted from labelled values."""

import torch
from torch import Tensor


def bin_edges(values: Tensor, labels: Tensor, most: int, fewest: int) -> Tensor:
    """Return the rising edges of up to `most` bins for the values, with at least `fewest` values in every bin.

    The bins are about equally full when all classes weigh the same, so a rare class gets its share of them.
    """
    counts = labels.bincount()
    values, order = values.double().sort()
    shares = (1 / counts.double())[labels[order]].cumsum(dim=0)
    bins = min(most, max(2, len(counts) * int(counts[counts > 0].min()) // (2 * fewest)))
    below = torch.searchsorted(shares, shares[-1] * (torch.arange(1, bins) + 1e-6) / bins, right=True)
    below = torch.searchsorted(values, values[(below - 1).clamp(min=0)], right=True)  # equal values stay together
    kept, fewest = [0], min(fewest, max(1, len(values) // 2))
    for count in below.tolist():
        if count - kept[-1] >= fewest and len(values) - count >= fewest:
            kept.append(count)
    positions = torch.tensor(kept[1:], dtype=torch.long)
    return (values[positions - 1] + values[positions]) / 2


def targets_of(labels: Tensor, classes: int, positive: int) -> Tensor:
    """Return each C-element's target flags, as (outputs, windows).

    Two classes have one output, for the positive class. More classes have one output each.
    """
    wanted = torch.tensor([positive]) if classes == 2 else torch.arange(classes)
    return labels == wanted[:, None]


def evidence(bins: Tensor, targets: Tensor, sizes: Tensor, most: int) -> Tensor:
    """Return each bin's log P(E|V) - log P(E|not V), as (outputs, tables, most).

    `bins` is (tables, windows), and `sizes` has each table's number of bins. One is added to every count, so that no
    bin is certain.
    """
    sides = torch.stack([targets, ~targets]).double()[:, :, None].expand(-1, -1, *bins.shape)
    counts = sides.new_zeros(*sides.shape[:-1], most).scatter_add_(-1, bins.expand_as(sides), sides)
    likelihoods = ((counts + 1) / (counts.sum(dim=-1, keepdim=True) + sizes[:, None])).log()
    return (likelihoods[0] - likelihoods[1]).float()
