"""Turning the scores of windows into events, with a running mean and two thresholds (hysteresis)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import check_integer, check_number
from hwtrain.training.detector import Alarms

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

_ROUNDING_S = 1e-9


class Detection(NamedTuple):
    """One event that a model found, with its times and its highest smoothed score."""

    onset_s: float
    end_s: float
    alarm_s: float  # when a chip would raise the alarm, since it cannot look ahead
    peak: float


@dataclass(frozen=True)
class Trigger:
    """The rule that turns the scores of windows into events.

    Attributes:
        smoothing_windows: The number of windows in the running mean of the scores.
        threshold: An event needs a smoothed score above this.
        release: An event lasts for as long as the smoothed score is above this, or above a lower `threshold`.
        merge_s: Events that are at most this far apart are merged.
        lead_s: The time that is added before each event.
        trail_s: The time that is added after each event.
    """

    smoothing_windows: int
    threshold: float
    release: float
    merge_s: float
    lead_s: float = 0.0
    trail_s: float = 0.0

    def __post_init__(self) -> None:
        check_integer("smoothing_windows", self.smoothing_windows, 1)
        for name in ("threshold", "release", "merge_s", "lead_s", "trail_s"):
            check_number(name, getattr(self, name), at_least=0)

    @classmethod
    def of(cls, alarms: Alarms) -> "Trigger":
        """Return the trigger that takes each window's decision as it is, with no smoothing."""
        return cls(1, 0.5, 0.5, *alarms)

    def detections(
        self, smoothed: FloatArray, positions: IntArray, onsets_s: FloatArray, window_s: float
    ) -> list[Detection]:
        """Return the events, in time order, in the scores from `smooth`. Each array is (windows,).

        `positions` go up by 1 where the signal has no break. The running mean lags by half its length, so onsets and
        ends are moved back by that.
        """
        if not len(smoothed):
            return []
        firsts, lasts = _run_bounds(positions)
        above, lag = smoothed > min(self.release, self.threshold), self.smoothing_windows // 2
        goes_on = np.append(above[:-1] & above[1:] & (np.diff(positions) == 1), False)
        begins, ends = np.flatnonzero(above & ~np.roll(goes_on, 1)), np.flatnonzero(above & ~goes_on)
        events: list[Detection] = []
        for begin, end in zip(begins, ends, strict=True):
            if (peak := float(smoothed[begin : end + 1].max())) <= self.threshold:
                continue
            alarm = begin + int((smoothed[begin : end + 1] > self.threshold).argmax())
            first = max(begin - lag, firsts[begin])
            last = end if end == lasts[end] else max(end - lag, first)
            bounds_s = max(float(onsets_s[first]) - self.lead_s, 0.0), onsets_s[last] + window_s + self.trail_s
            new = Detection(*bounds_s, onsets_s[alarm] + window_s, peak)
            if events and new.onset_s - events[-1].end_s <= self.merge_s + _ROUNDING_S:
                events[-1] = events[-1]._replace(end_s=new.end_s, peak=max(events[-1].peak, peak))
            else:
                events.append(new)
        return events


def smooth(scores: FloatArray, positions: IntArray, length: int) -> FloatArray:
    """Return the mean of the last `length` scores at each window. After a break, the missing ones count as 0."""
    firsts, lasts = _run_bounds(positions)
    sums, indices = np.append(0, np.cumsum(scores, dtype=np.float64)), np.arange(len(scores))
    totals = sums[1:] - sums[np.maximum(indices + 1 - length, firsts)]
    return np.asarray(totals / np.minimum(length, lasts + 1 - firsts))


def _run_bounds(positions: IntArray) -> tuple[IntArray, IntArray]:
    """Return, for each window, the indices of the first and the last window of its unbroken run."""
    firsts = np.flatnonzero(np.diff(positions, prepend=positions[:1] - 2) != 1)
    lengths = np.diff(firsts, append=len(positions))
    return np.repeat(firsts, lengths), np.repeat(firsts + lengths - 1, lengths)
