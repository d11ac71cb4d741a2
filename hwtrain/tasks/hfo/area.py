"""The clinical analysis of Sharifshazileh et al. 2021: HFO rates, their reliability, the HFO area and the outcome."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hwtrain.evaluation.trigger import FloatArray
from hwtrain.recordings.annotations.hfo_marks import Mark, is_of, marked_channels
from hwtrain.recordings.annotations.hfo_tables import Interval
from hwtrain.recordings.channels import electrodes, same_channel


@dataclass(frozen=True, eq=False)
class Patient:
    """One patient's HFO rates on each channel in each interval."""

    name: str
    intervals: Sequence[str]
    channels: Sequence[str]
    rates_per_min: FloatArray  # (intervals, channels); NaN where a channel was not scored
    scored_shares: FloatArray  # the share of each interval in which each channel was scored
    percentile: float

    @property
    def mean_rates(self) -> dict[str, float]:
        """Each channel's HFOs a minute, averaged over the intervals by the share of each that was scored."""
        return dict(zip(self.channels, self._means.tolist(), strict=True))

    @property
    def level(self) -> float:
        """The `percentile` of the channels' mean rates, in HFOs a minute."""
        return float(np.percentile(self._means, self.percentile)) if self.channels else 0.0

    @property
    def area(self) -> list[str]:
        """The HFO area, which is the channels whose mean rate is above `level`."""
        level = self.level
        return [name for name, rate in self.mean_rates.items() if rate > level]

    @property
    def test_retest(self) -> float | None:
        """The test-retest reliability: the mean cosine similarity of the rates of all pairs of intervals with HFOs.

        Each pair is compared on the channels that were scored in both.
        """
        similarities = []
        for one, other in combinations(self.rates_per_min, 2):
            both = np.isfinite(one + other)
            if lengths := np.linalg.norm(one[both]) * np.linalg.norm(other[both]):
                similarities.append(one[both] @ other[both] / lengths)
        return float(np.mean(similarities)) if similarities else None

    @property
    def _means(self) -> FloatArray:
        return np.asarray(np.average(np.nan_to_num(self.rates_per_min), axis=0, weights=self.scored_shares))


def patient_of(intervals: Sequence[Interval], kind: str, percentile: float, usual_s: float) -> Patient:
    """Return a patient's rates of one kind of HFO. An interval with no stated length lasts `usual_s`.

    The channels are those with a mark of any kind, and those known to have been read. An interval that says which
    channels were scored gives no rate for the others.
    """
    names = {name for interval in intervals for name, time_s in interval.scored_s.items() if time_s}
    names |= {mark.channel for interval in intervals for mark in interval.marks}
    channels = marked_channels(Mark(0, 0, kind, name) for name in sorted(names))
    rates, shares = np.zeros((2, len(intervals), len(channels)))
    for row, share, interval in zip(rates, shares, intervals, strict=True):
        # An event that is marked as several kinds is one event.
        events = {(mark.onset_s, electrodes(mark.channel)) for mark in interval.marks if is_of(mark, kind)}
        counts = Counter(channel for _, channel in events)
        scored_s = {electrodes(name): time_s for name, time_s in interval.scored_s.items()}
        whole_s = interval.duration_s or usual_s
        marked = {electrodes(mark.channel) for mark in interval.marks}
        for column, pair in enumerate(map(electrodes, channels)):
            time_s = scored_s.get(pair) or (whole_s if pair in marked or not scored_s else 0.0)
            row[column], share[column] = 60 * counts[pair] / time_s if time_s else np.nan, time_s / whole_s
    return Patient(intervals[0].subject, [interval.name for interval in intervals], channels, rates, shares, percentile)


def is_resected(channel: str, resected: Sequence[str]) -> bool:
    """Return whether a channel is listed as resected, or both of its contacts are."""

    def is_listed(name: str) -> bool:
        return any(same_channel(name, entry) for entry in resected)

    return is_listed(channel) or all(map(is_listed, electrodes(channel)))


def verdict(area_resected: bool, seizure_free: bool) -> str:
    """Return "TP", "FP", "TN" or "FN". Seizures are predicted (positive) if some of the HFO area was not resected."""
    if area_resected:
        return "TN" if seizure_free else "FN"
    return "FP" if seizure_free else "TP"


def prediction_scores(verdicts: Iterable[str]) -> dict[str, float]:
    """Return the accuracy and the other ratios of the verdicts. A ratio whose denominator is 0 is left out."""
    tp, fp, tn, fn = map(Counter(verdicts).__getitem__, ("TP", "FP", "TN", "FN"))
    ratios = {
        "accuracy": (tp + tn, tp + fp + tn + fn),
        "sensitivity": (tp, tp + fn),
        "specificity": (tn, tn + fp),
        "positive_predictive_value": (tp, tp + fp),
        "negative_predictive_value": (tn, tn + fn),
    }
    return {name: part / whole for name, (part, whole) in ratios.items() if whole}
