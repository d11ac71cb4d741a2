"""The clinical analysis of Sharifshazileh et al. 2021: HFO rates, their reliability, the HFO area and the outcome."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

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
    rates_per_min: FloatArray  # (intervals, channels)
    percentile: float

    @property
    def mean_rates(self) -> dict[str, float]:
        """Each channel's HFOs a minute, averaged over the intervals."""
        return dict(zip(self.channels, self.rates_per_min.mean(axis=0).tolist(), strict=True))

    @property
    def level(self) -> float:
        """The `percentile` of the channels' mean rates, in HFOs a minute."""
        return float(np.percentile(self.rates_per_min.mean(axis=0), self.percentile)) if self.channels else 0.0

    @property
    def area(self) -> list[str]:
        """The HFO area, which is the channels whose mean rate is above `level`."""
        level = self.level
        return [name for name, rate in self.mean_rates.items() if rate > level]

    @property
    def test_retest(self) -> float | None:
        """The test-retest reliability: the mean cosine similarity of the rates of all pairs of intervals with HFOs."""
        lengths = np.linalg.norm(self.rates_per_min, axis=1)
        units = self.rates_per_min[lengths > 0] / lengths[lengths > 0, None]
        return float((units @ units.T)[np.triu_indices(len(units), 1)].mean()) if len(units) > 1 else None


def patient_of(intervals: Sequence[Interval], kind: str, percentile: float, usual_s: float) -> Patient:
    """Return a patient's rates of one kind of HFO. An interval with no stated length lasts `usual_s`.

    The channels are those with a mark of any kind, and those known to have been read.
    """
    names = {name for interval in intervals for name, time_s in interval.scored_s.items() if time_s}
    names |= {mark.channel for interval in intervals for mark in interval.marks}
    channels = marked_channels(Mark(0, 0, kind, name) for name in sorted(names))
    rates = np.zeros((len(intervals), len(channels)))
    for row, interval in zip(rates, intervals, strict=True):
        # An event that is marked as several kinds is one event.
        events = {(mark.onset_s, electrodes(mark.channel)) for mark in interval.marks if is_of(mark, kind)}
        counts = Counter(channel for _, channel in events)
        scored_s = {electrodes(name): time_s for name, time_s in interval.scored_s.items()}
        whole_s = interval.duration_s or usual_s
        row[:] = [60 * counts[pair] / (scored_s.get(pair) or whole_s) for pair in map(electrodes, channels)]
    return Patient(intervals[0].subject, [interval.name for interval in intervals], channels, rates, percentile)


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
