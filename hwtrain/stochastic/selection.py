"""Feature selection: an exhaustive search for sets of one or two candidates, and a genetic one for larger sets.

A candidate is a feature on a channel.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.stochastic.counting import evidence
from hwtrain.stochastic.tables import LookUpTables

_INNER_FOLDS = 5
_LOSS_WEIGHT = 0.2  # of the logistic loss in the fitness, which breaks the many ties in Youden's J
_POPULATION, _GENERATIONS, _MUTATION = 64, 25, 0.25
_VALUES_AT_ONCE = 1 << 21


class Choice(NamedTuple):
    """A set of candidates, by their indices, and how well it tells the classes apart."""

    members: list[int]
    youden_j: float  # on held-out parts of the training data


def choose(values: Tensor, targets: Tensor, most: int, bins: int, fewest: int) -> list[Choice]:
    """Return the best set of candidates of each size from 1 to `most`.

    The values are (candidates, windows) in time order, and the targets are flags of (outputs, windows). Sets are
    compared by five-fold cross-validation, in which each class's windows are cut into five consecutive blocks.
    """
    tables = LookUpTables(len(values), len(targets), bins)
    tables.count(values, targets, fewest)
    scorer = _Scorer(_held_out(tables.bins(values), targets, tables.sizes, bins), targets)
    candidates, chosen = torch.arange(len(values)), list[Choice]()
    for size in range(1, most + 1):
        if size <= 2:
            sets = torch.combinations(candidates, size)
        else:
            sets = _genetic_search(scorer, chosen[-1].members, len(values))
        fitness, youden_j = scorer(sets)
        chosen.append(Choice(sets[best := fitness.argmax()].tolist(), float(youden_j[best])))
    return chosen


def _held_out(bins: Tensor, targets: Tensor, sizes: Tensor, most: int) -> Tensor:
    """Return each window's log-odds from tables counted on the other folds, as (candidates, outputs, windows)."""
    folds, result = torch.empty(bins.shape[1], dtype=torch.long), torch.empty(len(targets), *bins.shape)
    for members in (*targets, ~targets.any(dim=0)):
        folds[members] = torch.arange(count := int(members.sum())) * _INNER_FOLDS // max(count, 1)
    for tested in (folds == fold for fold in range(_INNER_FOLDS)):
        table = evidence(bins[:, ~tested], targets[:, ~tested], sizes, most)
        result[..., tested] = table.gather(-1, bins[:, tested].expand(len(targets), -1, -1))
    return result.transpose(0, 1)


class _Scorer:
    """Scores sets of candidates by their summed held-out log-odds, with balanced classes."""

    def __init__(self, log_odds: Tensor, targets: Tensor) -> None:
        self.margins = (log_odds * (2 * targets - 1)).flatten(1)
        shares = targets.float().mean(dim=1, keepdim=True)
        self.weights = (0.5 / torch.where(targets, shares, 1 - shares) / targets.numel()).flatten()

    def __call__(self, sets: Tensor) -> tuple[Tensor, Tensor]:
        """Return the fitness and Youden's J of each set."""
        youden_j, loss = torch.empty(2, len(sets))
        for part in torch.arange(len(sets)).split(max(1, _VALUES_AT_ONCE // self.margins.shape[1])):
            margins = self.margins[sets[part]].sum(dim=1)
            youden_j[part], loss[part] = margins.sign() @ self.weights, functional.softplus(-margins) @ self.weights
        return youden_j - _LOSS_WEIGHT * loss, youden_j


def _genetic_search(scorer: _Scorer, smaller: list[int], candidates: int) -> Tensor:
    """Return the last population of a genetic search that starts from `smaller` plus each other candidate."""
    population = torch.tensor(
        [sorted([*smaller, candidate]) for candidate in range(candidates) if candidate not in smaller]
    )
    for _ in range(_GENERATIONS):
        population = population[scorer(population)[0].argsort(descending=True, stable=True)[:_POPULATION]]
        # Each parent wins a tournament of two, and each gene comes from either parent or is new.
        mothers, fathers = population[torch.randint(len(population), (2, 2, _POPULATION)).amin(dim=0)]
        children = mothers.where(torch.rand(mothers.shape) < 0.5, fathers)
        children = children.where(torch.rand(mothers.shape) > _MUTATION, torch.randint(candidates, mothers.shape))
        children = children.sort(dim=1).values
        population = torch.cat([population, children[(children.diff() > 0).all(dim=1)]]).unique(dim=0)
    return population
