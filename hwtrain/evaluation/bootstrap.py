"""Bootstrap confidence intervals: how much a score depends on which subjects and recordings were tested."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from hwtrain.evaluation.blocks import numbered
from hwtrain.evaluation.trigger import FloatArray, IntArray
from hwtrain.recordings.windowing.related import joined
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus

RESAMPLES = 2000
ROUNDING = 1e-9

_TAIL = 0.025
_ENOUGH_UNITS = 5
_TIME_BLOCKS = 20


class Interval(NamedTuple):
    """A value with the ends of its 95 % confidence interval."""

    value: float
    low: float
    high: float

    @property
    def sign(self) -> int:
        """1 if the whole interval lies above 0, -1 if it lies below, and otherwise 0."""
        return (self.low > ROUNDING) - (self.high < -ROUNDING)

    def within(self, least: float, most: float) -> "Interval":
        """Return the interval with its ends clipped to the range from `least` to `most`."""
        return Interval(self.value, max(self.low, least), min(self.high, most))

    @classmethod
    def in_summary(cls, summary: Mapping[str, float], key: str) -> "Interval":
        """Return the interval that `keyed` put in a summary."""
        return cls(summary[key], summary[f"{key}_low"], summary[f"{key}_high"])

    def keyed(self, key: str) -> dict[str, float]:
        """Return the three numbers as a summary has them: under KEY, KEY_low and KEY_high."""
        return {key: self.value, f"{key}_low": self.low, f"{key}_high": self.high}


def interval(value: float, resampled: FloatArray, units: int) -> Interval:
    """Return the 95 % interval of a value from its resamples, of which some may be NaN.

    Percentile intervals are too narrow when there are few `units`, so they are widened by the ratio of Student's t
    interval to the normal one.
    """
    if not len(resampled := resampled[np.isfinite(resampled)]):
        return Interval(value, value, value)
    widening = (
        math.sqrt(units / (units - 1)) * stats.t.isf(_TAIL, units - 1) / stats.norm.isf(_TAIL) if units > 1 else 1
    )
    low, high = value + widening * (np.quantile(resampled, [_TAIL, 1 - _TAIL]) - value)
    return Interval(value, min(float(low), value), max(float(high), value))


def mean_over(units: Sequence[Interval]) -> Interval:
    """Return the mean of a few independent values, such as patients' scores, with its 95 % interval.

    The interval is the wider of Student's t interval and the one propagated from the values' own intervals.
    """
    if len(units) == 1:
        return units[0]
    values, lows, highs = np.array(units).T
    between = stats.t.isf(_TAIL, len(units) - 1) * stats.sem(values)
    below, above = (max(between, np.linalg.norm(values - ends) / len(units)) for ends in (lows, highs))
    return Interval(mean := float(values.mean()), mean - float(below), mean + float(above))


def draw_weights(units: int, level: int = 0) -> FloatArray:
    """Return how often each unit is drawn in each resample, as (resamples, units). The seed is fixed."""
    return np.random.default_rng(level).multinomial(units, np.full(units, 1 / units), RESAMPLES).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Resampling:
    """Bootstrap resamples of the test windows. All predictors share them, so their differences are paired.

    Attributes:
        over: What is resampled, in words, such as "13 subjects".
        units: The unit (subject, recording or block of time) that each window belongs to, as (windows,).
        weights: How often each unit is drawn, as (resamples, units).
    """

    over: str
    units: IntArray
    weights: FloatArray

    @property
    def count(self) -> int:
        """The number of units."""
        return int(self.weights.shape[1])


def resampling_of(corpus: Corpus, windows: Windows) -> Resampling:
    """Return bootstrap resamples of the subjects.

    With fewer than five subjects their recordings are resampled too, and with fewer than five of those, blocks of time.
    """
    groups = joined(corpus.kind.recording_groups(corpus), corpus.relatives.groups)
    recordings = windows.recordings.numpy()
    subjects = joined(groups, numbered([recording.subject for recording in corpus.recordings]))
    levels = {
        "subjects": subjects[recordings],
        "recordings" if groups.max() + 1 == len(groups) else "groups of related recordings": groups[recordings],
        "blocks of time": _time_blocks(groups[recordings], windows.onsets_s.numpy()),
    }
    drawn, units, weights = [], np.zeros(len(windows), np.int64), np.ones((RESAMPLES, 1))
    for level, (name, members) in enumerate(levels.items()):
        _, firsts, finer = np.unique(members, return_index=True, return_inverse=True)
        if weights.shape[1] < min(len(firsts), _ENOUGH_UNITS):
            units, weights = finer, weights[:, units[firsts]] * draw_weights(len(firsts), level)
            drawn.append(f"{len(firsts):,} {name}")
    return Resampling(" and their ".join(drawn) or "one window", units, weights)


def _time_blocks(groups: IntArray, onsets_s: FloatArray) -> IntArray:
    """Return a block of time for each window. Simultaneous windows of a group of recordings share a block."""
    numbers, distinct = np.empty(len(groups), np.int64), np.unique(groups)
    if (count := math.ceil(_TIME_BLOCKS / len(distinct))) == 1:
        return groups
    for group in distinct:
        moments, ranks = np.unique(onsets_s[groups == group], return_inverse=True)
        numbers[groups == group] = group * count + ranks * count // len(moments)
    return numbers
