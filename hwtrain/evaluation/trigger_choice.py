"""Choosing a trigger's smoothing and thresholds from the scores of the training windows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hwtrain.evaluation.trigger import BoolArray, FloatArray, Trigger, smooth
from hwtrain.recordings.windowing.windows import Windows

_LONGEST_S = 10.0  # of smoothing, and of a pause within an event
_LONGEST_WINDOWS = 8  # where windows are so long that 10 s would be no smoothing at all
_ROUNDING = 1e-12
_AS_GOOD_F1, _AS_GOOD_MARGIN = 0.01, 0.8  # as good as the best: within this of its F1, with this share of its margin
_EVENTS_IN_A_FALSE_ALARM = 4  # a false alarm counts once more for every this many event lengths that it lasts
# Ignoring suspected unmarked events must give a margin above this share of the distance from the background's scores to
# the events', and above this multiple of the margin without that.
_WIDE_GAP, _WIDER = 0.2, 1.5


class _Choice(NamedTuple):
    f1: float
    margin: float  # the width of the range of thresholds that gives this F1
    threshold: float  # the middle of that range


def fit_trigger(scores: FloatArray, windows: Windows, window_s: float, doubt_marks: bool) -> Trigger:
    """Return the trigger with the shortest smoothing that separates events from background about as well as any other.

    Smoothing lengths from an eighth to a half of a short event are tried, so it suits events of any length.

    With `doubt_marks`, the labels are not taken to be complete: a few false alarms may be unmarked events. A
    continuous false alarm then counts once, and events of only a few windows may be smoothed over their whole length.
    """
    if doubt_marks and np.ptp(scores) < _ROUNDING:  # constant scores: a threshold would only cut rounding errors
        return Trigger(1, 1.0, 1.0, 0.0)
    episodes, positions = windows.episodes.numpy(), windows.positions.numpy()
    in_event = episodes >= 0
    short = max(1, int(np.quantile(np.unique(episodes[in_event], return_counts=True)[1], 0.25)))
    most = max(1, min(short // 2, max(round(_LONGEST_S / window_s), _LONGEST_WINDOWS)))
    least = max(1, min(math.ceil(short / 8), most // 2))
    most = max(most, min(short, _LONGEST_WINDOWS // 2)) if doubt_marks else most
    trials = []
    for length in sorted({round(length) for length in np.geomspace(least, most, 4)}):
        smoothed = smooth(scores, positions, length)
        quiet = smooth(in_event.astype(np.float64), positions, length) == 0
        quiet = quiet if quiet.any() else ~in_event
        peaks = np.maximum.reduceat(smoothed[in_event], np.flatnonzero(np.diff(episodes[in_event], prepend=-1)))
        halfway = float(np.median(smoothed[in_event]) + np.median(smoothed[quiet])) / 2
        if doubt_marks:
            choice = _allowing_unmarked(peaks, smoothed, quiet, short, halfway)
        else:
            false_peaks = np.maximum.reduceat(smoothed[quiet], np.arange(0, quiet.sum(), short))
            choice = _best(peaks, false_peaks, _above(false_peaks))
        merge_s = min(_LONGEST_S, short * window_s / 4)
        trials.append((choice, Trigger(length, choice.threshold, min(choice.threshold, halfway), merge_s)))
    best_f1 = max(choice.f1 for choice, _ in trials)
    good = [(choice, trigger) for choice, trigger in trials if choice.f1 >= best_f1 - _AS_GOOD_F1]
    widest = max(choice.margin for choice, _ in good)
    return next(trigger for choice, trigger in good if choice.margin >= _AS_GOOD_MARGIN * widest)


def _allowing_unmarked(
    peaks: FloatArray, smoothed: FloatArray, quiet: BoolArray, short: int, halfway: float
) -> _Choice:
    """Return the best threshold. A few event-like false alarms are ignored if that gives a much wider margin."""
    span = float(np.median(peaks) - np.median(smoothed[quiet]))
    # An alarm that adjoins an event belongs to it, and a brief dip does not end one.
    apart = ndimage.minimum_filter1d(quiet, 2 * (short // 4) + 3, mode="nearest")
    quiet = apart if apart.any() else quiet
    background = ndimage.grey_closing(smoothed * quiet, size=short // 2 + 1) * quiet
    plain = _best_by_runs(peaks, background, short)

    runs, count = ndimage.label(background > halfway)
    lengths, masses = np.bincount(runs, minlength=count + 1), np.bincount(runs, background, count + 1)
    like_events = 1 + np.flatnonzero(lengths[1:] >= short / 2)
    suspects = like_events[np.argsort(-masses[like_events])[: len(peaks) // 2 + 1]]
    ignored = ndimage.maximum_filter1d(np.isin(runs, suspects), 2 * (short // 2) + 1)
    lenient = _best_by_runs(peaks, background * ~ignored, short)
    return lenient if lenient.margin > max(_WIDE_GAP * span, _WIDER * plain.margin) > 0 else plain


def _best_by_runs(peaks: FloatArray, background: FloatArray, short: int) -> _Choice:
    """Return the best threshold if each run of background above it is one false alarm, and a long run is several."""
    windows, pairs = _above(background), _above(np.minimum(background[1:], background[:-1]))
    false_peaks = background[background == ndimage.maximum_filter1d(background, 3)]

    def false(levels: FloatArray) -> FloatArray:
        return windows(levels) - pairs(levels) + windows(levels) / (_EVENTS_IN_A_FALSE_ALARM * short)

    return _best(peaks, false_peaks, false)


def _above(values: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return a function that counts the values above each of some levels."""
    rising = np.sort(values)
    return lambda levels: (len(rising) - rising.searchsorted(levels, side="right")).astype(np.float64)


def _best(peaks: FloatArray, false_peaks: FloatArray, false: Callable[[FloatArray], FloatArray]) -> _Choice:
    """Return the threshold with the best F1. The widest margin breaks a tie. `false` counts the false alarms."""
    levels = np.unique(np.concatenate([[0.0], peaks, false_peaks]))
    hits, widths = _above(peaks)(levels), np.diff(levels, append=levels[-1])
    f1 = 2 * hits / (len(peaks) + hits + false(levels))
    best = np.lexsort([widths, f1])[-1]
    return _Choice(float(f1[best]), float(widths[best]), float(levels[best] + widths[best] / 2))
