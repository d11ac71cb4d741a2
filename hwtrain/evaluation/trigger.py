"""From the scores of windows to events: a running mean and two thresholds, all chosen on training data."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import check_integer, check_number
from hwtrain.recordings.windows import Windows
from hwtrain.training.detector import Alarms

Array = NDArray[np.float64]
Numbers = NDArray[np.int64]

_LONGEST_S = 10.0  # of smoothing, and of a pause within an event
_LONGEST_WINDOWS = 8  # where windows are so long that 10 s would be no smoothing at all
_ROUNDING_S = 1e-9
_AS_GOOD_F1, _AS_GOOD_MARGIN = 0.01, 0.8


class Detection(NamedTuple):
    """One event that a model found, with its times and its highest smoothed score."""

    onset_s: float
    end_s: float
    alarm_s: float  # when a chip, which cannot look ahead, would know
    peak: float


@dataclass(frozen=True)
class Trigger:
    """The rule that turns the scores of windows into events.

    Attributes:
        smoothing_windows: The number of windows in the running mean of the scores.
        threshold: An event needs a smoothed score above this.
        release: An event lasts for as long as the smoothed score is above this, or above a lower `threshold`.
        merge_s: Events with no longer a pause between them are one.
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

    def detections(self, smoothed: Array, positions: Numbers, onsets_s: Array, window_s: float) -> list[Detection]:
        """Return the events in smoothed scores, in time order.

        The running mean lags by half its length, so onsets and ends are moved back by that.

        Args:
            smoothed: The scores from `smooth`, as (windows,).
            positions: The windows' positions, which go up by 1 where the signal has no break, as (windows,).
            onsets_s: The windows' onsets, as (windows,).
            window_s: The length of a window.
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


def smooth(scores: Array, positions: Numbers, length: int) -> Array:
    """Return the mean of the last `length` scores at each window. After a break, the missing ones count as 0."""
    firsts, lasts = _run_bounds(positions)
    sums, indices = np.append(0, np.cumsum(scores, dtype=np.float64)), np.arange(len(scores))
    totals = sums[1:] - sums[np.maximum(indices + 1 - length, firsts)]
    return np.asarray(totals / np.minimum(length, lasts + 1 - firsts))


def fit_trigger(scores: Array, windows: Windows, window_s: float) -> Trigger:
    """Return the trigger with the shortest smoothing that tells events from background about as well as any.

    Smoothing is tried from an eighth to a half of a short event, so it suits events of any length.
    """
    episodes, positions = windows.episodes.numpy(), windows.positions.numpy()
    shown = episodes >= 0
    short = max(1, int(np.quantile(np.unique(episodes[shown], return_counts=True)[1], 0.25)))
    most = max(1, min(short // 2, max(round(_LONGEST_S / window_s), _LONGEST_WINDOWS)))
    least = max(1, min(math.ceil(short / 8), most // 2))
    trials = []
    for length in sorted({round(length) for length in np.geomspace(least, most, 4)}):
        smoothed = smooth(scores, positions, length)
        calm = smooth(shown.astype(np.float64), positions, length) == 0
        calm = calm if calm.any() else ~shown
        peaks = np.maximum.reduceat(smoothed[shown], np.flatnonzero(np.diff(episodes[shown], prepend=-1)))
        false_peaks = np.maximum.reduceat(smoothed[calm], np.arange(0, calm.sum(), short))
        f1, margin, threshold = _best_threshold(peaks, false_peaks)
        release = min(threshold, float(np.median(smoothed[shown]) + np.median(smoothed[calm])) / 2)
        trials.append((f1, margin, Trigger(length, threshold, release, min(_LONGEST_S, short * window_s / 4))))
    good = [trial for trial in trials if trial[0] >= max(f1 for f1, _, _ in trials) - _AS_GOOD_F1]
    return next(trigger for _, margin, trigger in good if margin >= _AS_GOOD_MARGIN * max(trial[1] for trial in good))


def _best_threshold(peaks: Array, false_peaks: Array) -> tuple[float, float, float]:
    """The best F1, the width of the range of thresholds that gives it, and that range's middle."""
    levels = np.unique(np.concatenate([[0.0], peaks, false_peaks]))
    hits = len(peaks) - np.searchsorted(np.sort(peaks), levels, side="right")
    false = len(false_peaks) - np.searchsorted(np.sort(false_peaks), levels, side="right")
    f1, widths = 2 * hits / (len(peaks) + hits + false), np.diff(levels, append=levels[-1])
    best = np.lexsort([widths, f1])[-1]
    return float(f1[best]), float(widths[best]), float(levels[best] + widths[best] / 2)


def _run_bounds(positions: Numbers) -> tuple[Numbers, Numbers]:
    """For each window, the first and the last of its unbroken run."""
    firsts = np.flatnonzero(np.diff(positions, prepend=positions[:1] - 2) != 1)
    lengths = np.diff(firsts, append=len(positions))
    return np.repeat(firsts, lengths), np.repeat(firsts + lengths - 1, lengths)
