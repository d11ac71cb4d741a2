"""Choosing a trigger's smoothing and thresholds from the scores of the training windows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hwtrain.evaluation.trigger import Array, Mask, Trigger, smooth
from hwtrain.recordings.windowing.windows import Windows

_LONGEST_S = 10.0  # of smoothing, and of a pause within an event
_LONGEST_WINDOWS = 8  # where windows are so long that 10 s would be no smoothing at all
_ROUNDING = 1e-12
_AS_GOOD_F1, _AS_GOOD_MARGIN = 0.01, 0.8
_EVENTS_IN_A_FALSE_ALARM = 4  # an alarm that is this many events long costs as much as one more
_WIDE_GAP, _WIDER = 0.2, 1.5  # of the span from the background's scores to the events', and than the plain choice's


class _Choice(NamedTuple):
    f1: float
    margin: float  # the width of the range of thresholds that gives this F1
    threshold: float  # the middle of that range


def fit_trigger(scores: Array, windows: Windows, window_s: float, doubt_marks: bool = False) -> Trigger:
    """Return the trigger with the shortest smoothing that tells events from background about as well as any.

    Smoothing is tried from an eighth to a half of a short event, so it suits events of any length. With `doubt_marks`,
    a false alarm counts once however it falls, a few may be events that nobody marked, and events of only a few
    windows may be smoothed over their whole length.
    """
    if doubt_marks and np.ptp(scores) < _ROUNDING:  # a threshold would sit in the rounding errors of the mean
        return Trigger(1, 1.0, 1.0, 0.0)
    episodes, positions = windows.episodes.numpy(), windows.positions.numpy()
    shown = episodes >= 0
    short = max(1, int(np.quantile(np.unique(episodes[shown], return_counts=True)[1], 0.25)))
    most = max(1, min(short // 2, max(round(_LONGEST_S / window_s), _LONGEST_WINDOWS)))
    least = max(1, min(math.ceil(short / 8), most // 2))
    most = max(most, min(short, _LONGEST_WINDOWS // 2)) if doubt_marks else most
    trials = []
    for length in sorted({round(length) for length in np.geomspace(least, most, 4)}):
        smoothed = smooth(scores, positions, length)
        calm = smooth(shown.astype(np.float64), positions, length) == 0
        calm = calm if calm.any() else ~shown
        peaks = np.maximum.reduceat(smoothed[shown], np.flatnonzero(np.diff(episodes[shown], prepend=-1)))
        halfway = float(np.median(smoothed[shown]) + np.median(smoothed[calm])) / 2
        if doubt_marks:
            choice = _doubting(peaks, smoothed, calm, short, halfway)
        else:
            false_peaks = np.maximum.reduceat(smoothed[calm], np.arange(0, calm.sum(), short))
            choice = _best(peaks, false_peaks, _above(false_peaks))
        merge_s = min(_LONGEST_S, short * window_s / 4)
        trials.append((choice, Trigger(length, choice.threshold, min(choice.threshold, halfway), merge_s)))
    good = [trial for trial in trials if trial[0].f1 >= max(choice.f1 for choice, _ in trials) - _AS_GOOD_F1]
    widest = max(choice.margin for choice, _ in good)
    return next(trigger for choice, trigger in good if choice.margin >= _AS_GOOD_MARGIN * widest)


def _doubting(peaks: Array, smoothed: Array, calm: Mask, short: int, halfway: float) -> _Choice:
    """The best threshold, unless a few false alarms that look like events are all that hides a wide gap below it."""
    span = float(np.median(peaks) - np.median(smoothed[calm]))
    # An alarm that adjoins an event belongs to it, and a brief dip does not end one.
    apart = ndimage.minimum_filter1d(calm, 2 * (short // 4) + 3, mode="nearest")
    calm = apart if apart.any() else calm
    background = ndimage.grey_closing(smoothed * calm, size=short // 2 + 1) * calm
    plain = _by_runs(peaks, background, short)

    runs, count = ndimage.label(background > halfway)
    lengths, masses = np.bincount(runs, minlength=count + 1), np.bincount(runs, background, count + 1)
    like_events = 1 + np.flatnonzero(lengths[1:] >= short / 2)
    suspects = like_events[np.argsort(-masses[like_events])[: len(peaks) // 2 + 1]]
    doubted = ndimage.maximum_filter1d(np.isin(runs, suspects), 2 * (short // 2) + 1)
    lenient = _by_runs(peaks, background * ~doubted, short)
    return lenient if lenient.margin > max(_WIDE_GAP * span, _WIDER * plain.margin) > 0 else plain


def _by_runs(peaks: Array, background: Array, short: int) -> _Choice:
    """The best threshold where each run of the background above it is one false alarm, and a long run more."""
    windows, pairs = _above(background), _above(np.minimum(background[1:], background[:-1]))
    false_peaks = background[background == ndimage.maximum_filter1d(background, 3)]

    def false(levels: Array) -> Array:
        return windows(levels) - pairs(levels) + windows(levels) / (_EVENTS_IN_A_FALSE_ALARM * short)

    return _best(peaks, false_peaks, false)


def _above(values: Array) -> Callable[[Array], Array]:
    """A function that counts the values above each of some levels."""
    rising = np.sort(values)
    return lambda levels: (len(rising) - rising.searchsorted(levels, side="right")).astype(np.float64)


def _best(peaks: Array, false_peaks: Array, false: Callable[[Array], Array]) -> _Choice:
    levels = np.unique(np.concatenate([[0.0], peaks, false_peaks]))
    hits, widths = _above(peaks)(levels), np.diff(levels, append=levels[-1])
    f1 = 2 * hits / (len(peaks) + hits + false(levels))
    best = np.lexsort([widths, f1])[-1]
    return _Choice(float(f1[best]), float(widths[best]), float(levels[best] + widths[best] / 2))
