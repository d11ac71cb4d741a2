"""One predictor's score on every chip of every fold, beside that of detectors that know nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hwtrain.evaluation.bootstrap import Interval, Resampling, interval
from hwtrain.evaluation.criteria import Counted, Criterion
from hwtrain.evaluation.trigger import Array, Numbers

_LUCK_DRAWS, _LUCK_SIGMAS = 100, 3


@dataclass(frozen=True, eq=False)
class Rating:
    """The counts behind a predictor's score.

    Attributes:
        criterion: The score.
        counts: The counts of each chip, as (folds, chips, columns).
        trivial: Those of each detector that knows nothing, as (folds, detectors, columns).
    """

    criterion: Criterion
    counts: Array
    trivial: Array

    @property
    def value(self) -> float:
        """The score over all folds, as the mean over the chips."""
        return float(self.of_chips().mean())

    def of_chips(self, folds: Sequence[int] | slice = slice(None)) -> Array:
        """Return the score of each chip number on these folds together, as (chips,)."""
        return self.criterion.of_counts(self.counts[folds].sum(axis=0))

    def chance(self, folds: Sequence[int] | slice = slice(None)) -> float:
        """Return the best score that a detector gets on these folds without knowing anything."""
        return float(self.criterion.of_counts(self.trivial[folds].sum(axis=0)).max())

    def luck(self, folds: Sequence[int], chip: int) -> float:
        """Return how much of a chip's score on these folds could be luck: three standard errors of its counts."""
        counts = self.counts[folds, chip].sum(axis=0)
        redrawn = np.random.default_rng(0).poisson(counts, (_LUCK_DRAWS, len(counts))).astype(np.float64)
        return _LUCK_SIGMAS * float(np.nanstd(self.criterion.of_counts(redrawn)))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A score, and what it is in each resample of the data.

    Attributes:
        value: The score.
        resampled: The score in each resample, or NaN where that lacks a class.
        units: How many subjects, recordings or stretches were drawn from.
    """

    value: float
    resampled: Array
    units: int

    @property
    def interval(self) -> Interval:
        """The score with its 95 % interval."""
        least = -1.0 if self.value < 0 or (self.resampled < 0).any() else 0.0  # as Youden's J and skill can be
        return interval(self.value, self.resampled, self.units).within(least, 1.0)

    def lead_over(self, other: "Estimate") -> Interval:
        """Return this score less another on the same resamples, with the 95 % interval of that difference."""
        lead = interval(self.value - other.value, self.resampled - other.resampled, self.units)
        return lead.within(-np.inf, 1 - float(np.nanmin(np.append(other.resampled, other.value))))


class Rated(NamedTuple):
    """A predictor's score.

    Attributes:
        rating: The counts of each chip of each fold.
        estimate: The mean over the chips, with its resamples.
        chance: The same for the best detector that knows nothing.
    """

    rating: Rating
    estimate: Estimate
    chance: Estimate


class Tally:
    """Adds up a predictor's counts, one chip at a time.

    Args:
        criterion: The score.
        positions: The rising positions of the tested windows.
        folds: The fold of each of those windows.
        resampling: Their resamples.
    """

    def __init__(self, criterion: Criterion, positions: Numbers, folds: Numbers, resampling: Resampling) -> None:
        self.criterion, self.positions, self.folds, self.resampling = criterion, positions, folds, resampling
        self._by_fold: list[Array] = []
        self._resampled = np.zeros(len(resampling.weights))

    def add(self, chip: Counted) -> None:
        """Count one more chip."""
        self._by_fold.append(self._counts(chip, self.folds))
        self._resampled += self._in_resamples(self._counts(chip, self.resampling.units))

    def result(self, trivial: Sequence[Sequence[Counted]]) -> Rated:
        """Return the score of the chips so far, given some tries of each detector that knows nothing."""
        by_fold, by_unit = (
            np.stack([np.mean([self._counts(one, bins) for one in tries], axis=0) for tries in trivial], axis=1)
            for bins in (self.folds, self.resampling.units)
        )
        rating, units = Rating(self.criterion, np.stack(self._by_fold, axis=1), by_fold), self.resampling.count
        by_chance = np.max([self._in_resamples(counts) for counts in by_unit.swapaxes(0, 1)], axis=0)
        estimate = Estimate(rating.value, self._resampled / len(self._by_fold), units)
        return Rated(rating, estimate, Estimate(rating.chance(), by_chance, units))

    def _counts(self, counted: Counted, bins: Numbers) -> Array:
        """(bins, columns), given the bin of each window."""
        rows, columns = bins[self.positions.searchsorted(counted.positions)], self.criterion.columns
        counts = np.bincount(rows * columns + counted.columns, minlength=(bins.max() + 1) * columns)
        return counts.reshape(-1, columns).astype(np.float64)

    def _in_resamples(self, by_unit: Array) -> Array:
        return self.criterion.of_counts(self.resampling.weights @ by_unit)
