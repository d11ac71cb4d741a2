"""Statistics over chips. Each fold has its own model and test windows, so chips are compared within their fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import binomtest

from hwtrain.evaluation.bootstrap import ROUNDING
from hwtrain.evaluation.chip_scores import ChipScores
from hwtrain.evaluation.trigger import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Population:
    """A score of every chip of every fold."""

    values: FloatArray  # (folds, chips)
    windows: Sequence[int]  # the number of test windows in each fold, which is the fold's weight

    @property
    def mean(self) -> float:
        """The mean score, with each fold weighted by its test windows."""
        return self._over_folds(self.values.mean(axis=1))

    @property
    def std(self) -> float:
        """The standard deviation between the chips of a fold, pooled over the folds."""
        return float(np.sqrt(self._over_folds(self.values.var(axis=1, ddof=min(1, self.values.shape[1] - 1)))))

    def quantile(self, share: float) -> float:
        """Return the score that this share of a fold's chips fall below, averaged over the folds."""
        return self._over_folds(np.quantile(self.values, share, axis=1, method="median_unbiased"))

    def statistics(self, name: str) -> dict[str, float]:
        """Return the standard deviation and the 5th percentile, under keys that begin with `name`."""
        return {f"{name}_std": self.std, f"{name}_p05": self.quantile(0.05)}

    def _over_folds(self, values: FloatArray) -> float:
        return float(np.average(values, weights=self.windows))


@dataclass(frozen=True, eq=False)
class YieldCriterion:
    """The criterion for a working chip: it scores above chance, and close to the software model of its fold.

    Attributes:
        windows: The number of windows that each fold tests.
        at_chance: Whether the software model is not significantly above chance. Then no chip works.
        event_shares: For a score of events, each fold's number of events divided by the number needed to judge a chip.
    """

    software: ChipScores
    windows: Sequence[int]
    at_chance: bool = False
    event_shares: Sequence[float] | None = None

    @cached_property
    def groups(self) -> list[list[int]]:
        """The folds, pooled into groups that each have enough data to judge a chip.

        A fold in which software is no better than chance, such as one without events, cannot distinguish a dead chip
        from a good one. A fold with few events would pass a chip that misses some, if those lie in other folds.
        """
        groups: list[list[int]] = []
        waiting: list[int] = []
        for fold in range(len(self.windows)):
            if self._can_judge(waiting := [*waiting, fold]):
                groups, waiting = [*groups, waiting], []
        while waiting:
            waiting = [*(groups.pop() if groups else []), *waiting]
            if self._can_judge(waiting) or not groups:
                groups, waiting = [*groups, waiting], []
        return groups

    def population(self, chips: ChipScores) -> Population:
        """Return the score of each chip in each of the `groups`."""
        groups = self.groups
        windows = [sum(self.windows[fold] for fold in group) for group in groups]
        return Population(np.stack([chips.of_chips(group) for group in groups]), windows)

    def loss(self, chips: ChipScores) -> FloatArray:
        """Return how far each chip is below its software model, as (groups, chips)."""
        return self.population(self.software).values - self.population(chips).values

    def works(self, chips: ChipScores, margin: float) -> BoolArray:
        """Return whether each chip is above chance and at most `margin` below software, as (groups, chips).

        A chip that is closer to chance than to software must also exceed chance by more than its counting noise.
        """
        groups, losses = self.groups, self.loss(chips)
        above_chance = self.population(chips).values - np.array([[chips.chance(group)] for group in groups])
        works = (above_chance > ROUNDING) & (losses <= margin + ROUNDING) & (not self.at_chance)
        for group, chip in np.argwhere(works & (losses >= above_chance)):
            works[group, chip] = above_chance[group, chip] > chips.counting_noise(groups[group], chip)
        return np.asarray(works)

    def quantile(self, chips: ChipScores, share: float) -> float:
        """Return a quantile of the chips' scores. It is the quantile within folds, centred on the pooled score."""
        population = self.population(chips)
        shifted = chips.value + population.quantile(share) - population.mean
        return float(np.clip(shifted, min(0.0, population.values.min()), 1))

    def statistics(self, chips: ChipScores, margin: float) -> dict[str, float]:
        """Return the spread of the score, and the yield with its 95 % Wilson interval."""
        works = self.works(chips, margin)
        interval = binomtest(int(works.sum()), works.size).proportion_ci(0.95, method="wilson")
        return {
            "score_std": self.population(chips).std,
            "score_p05": self.quantile(chips, 0.05),
            "yield": float(works.mean()),
            "yield_low": float(interval.low),
            "yield_high": float(interval.high),
        }

    def _can_judge(self, folds: list[int]) -> bool:
        enough = self.event_shares is None or sum(self.event_shares[fold] for fold in folds) >= 1 - ROUNDING
        return enough and bool(self.software.of_chips(folds)[0] > self.software.chance(folds) + ROUNDING)
