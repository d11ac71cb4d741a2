"""One predictor's score on every chip of every fold, with its confidence interval and the chance level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hwtrain.evaluation.bootstrap import Interval, Resampling, interval
from hwtrain.evaluation.criteria import Counted, Criterion
from hwtrain.evaluation.trigger import FloatArray, IntArray

_NOISE_DRAWS, _NOISE_SIGMAS = 100, 3


@dataclass(frozen=True, eq=False)
class ChipScores:
    """A predictor's score on each chip of each fold, kept as counts so that folds can be pooled.

    Attributes:
        counts: The counts of each chip, as (folds, chips, columns).
        chance_counts: The counts of each detector that ignores the signal, as (folds, detectors, columns).
    """

    criterion: Criterion
    counts: FloatArray
    chance_counts: FloatArray

    @property
    def value(self) -> float:
        """The score over all folds, as the mean over the chips."""
        return float(self.of_chips().mean())

    def of_chips(self, folds: Sequence[int] | slice = slice(None)) -> FloatArray:
        """Return the score of each chip number on these folds together, as (chips,)."""
        return self.criterion.of_counts(self.counts[folds].sum(axis=0))

    def chance(self, folds: Sequence[int] | slice = slice(None)) -> float:
        """Return the chance level on these folds: the best score of the detectors that ignore the signal."""
        return float(self.criterion.of_counts(self.chance_counts[folds].sum(axis=0)).max())

    def counting_noise(self, folds: Sequence[int], chip: int) -> float:
        """Return three standard errors of a chip's score on these folds, taking its counts to be Poisson."""
        counts = self.counts[folds, chip].sum(axis=0)
        redrawn = np.random.default_rng(0).poisson(counts, (_NOISE_DRAWS, len(counts))).astype(np.float64)
        return _NOISE_SIGMAS * float(np.nanstd(self.criterion.of_counts(redrawn)))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A score, with its value in each bootstrap resample of the data, or NaN where the resample lacks a class.

    `units` is the number of subjects, recordings or blocks of time that were resampled.
    """

    value: float
    resampled: FloatArray
    units: int

    @property
    def interval(self) -> Interval:
        """The score with its 95 % interval."""
        least = -1.0 if self.value < 0 or (self.resampled < 0).any() else 0.0  # as Youden's J and skill can be
        return interval(self.value, self.resampled, self.units).within(least, 1.0)

    def minus(self, other: "Estimate") -> Interval:
        """Return this score minus another, with the 95 % interval of their paired difference."""
        difference = interval(self.value - other.value, self.resampled - other.resampled, self.units)
        return difference.within(-np.inf, 1 - float(np.nanmin(np.append(other.resampled, other.value))))


class ScoreResult(NamedTuple):
    """A predictor's score: for each chip, as their mean, and for the best detector that ignores the signal."""

    chip_scores: ChipScores
    estimate: Estimate
    chance: Estimate


class ScoreCounter:
    """Adds up a predictor's counts, one chip at a time.

    `positions` are those of the test windows, in ascending order, and `folds` has the fold of each of them.
    """

    def __init__(self, criterion: Criterion, positions: IntArray, folds: IntArray, resampling: Resampling) -> None:
        self.criterion, self.positions, self.folds, self.resampling = criterion, positions, folds, resampling
        self._by_fold: list[FloatArray] = []
        self._resampled = np.zeros(len(resampling.weights))

    def add(self, chip: Counted) -> None:
        """Add the counts of one more chip."""
        self._by_fold.append(self._counts(chip, self.folds))
        self._resampled += self._in_resamples(self._counts(chip, self.resampling.units))

    def result(self, chance_detectors: Sequence[Sequence[Counted]]) -> ScoreResult:
        """Return the score of the chips that were added.

        `chance_detectors` has the counts of each detector that ignores the signal, as a list of trials to average.
        """
        by_fold, by_unit = (
            np.stack([np.mean([self._counts(one, bins) for one in runs], axis=0) for runs in chance_detectors], axis=1)
            for bins in (self.folds, self.resampling.units)
        )
        chip_scores, units = ChipScores(self.criterion, np.stack(self._by_fold, axis=1), by_fold), self.resampling.count
        by_chance = np.max([self._in_resamples(counts) for counts in by_unit.swapaxes(0, 1)], axis=0)
        estimate = Estimate(chip_scores.value, self._resampled / len(self._by_fold), units)
        return ScoreResult(chip_scores, estimate, Estimate(chip_scores.chance(), by_chance, units))

    def _counts(self, counted: Counted, bins: IntArray) -> FloatArray:
        """Return the counts as (bins, columns), given the bin of each window."""
        rows, columns = bins[self.positions.searchsorted(counted.positions)], self.criterion.columns
        counts = np.bincount(rows * columns + counted.columns, minlength=(bins.max() + 1) * columns)
        return counts.reshape(-1, columns).astype(np.float64)

    def _in_resamples(self, by_unit: FloatArray) -> FloatArray:
        return self.criterion.of_counts(self.resampling.weights @ by_unit)
