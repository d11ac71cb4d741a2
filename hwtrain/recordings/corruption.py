"""Telling corrupt samples, such as a damaged number or a sentinel like -9999, from spikes and artefacts."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from hwtrain.recordings.source import Samples

LARGEST_STEP_V = 5e-3  # from one sample to the next; no brain signal, blink or movement is steeper

_SWING_REACH = 16  # samples to each side
_STUCK_S = 0.25  # a spike that saturates the amplifier stays at its limit for less than this
_LARGEST_STEP_IN_SIZES = 100.0  # a large signal may take larger steps: spikes reach some 30 times the background
_STEPS_IN_A_SWING = 10.0  # the most that a signal moves within that reach, in largest steps
_EXCERPT_S, _FEWEST_SAMPLES = 1.0, 32
_FEWEST_EXCERPTS, _MOST_EXCERPTS, _EXCERPT_SHARE = 3, 15, 0.08  # of a recording, so that they cost little beside it
_QUARTILES_PER_SIGMA = 1.349


def typical_sizes_v(
    read: Callable[[int, int, int], NDArray[np.floating]], lengths: Sequence[int], rate_hz: float
) -> Samples:
    """Return each channel's RMS as (channels,), such that offsets, drift, wild samples and brief events do not count.

    It is the median over evenly spread excerpts, each measured by its quartiles, and NaN if all are flat or NaN.
    `read(part, first, last)` gives (channels, samples), and `lengths` are the samples in each continuous part.
    """
    ends = np.cumsum(lengths)
    length = min(max(round(_EXCERPT_S * rate_hz), _FEWEST_SAMPLES), max(lengths))
    fitting = math.ceil(ends[-1] / length)
    count = min(max(round(_EXCERPT_SHARE * fitting), _FEWEST_EXCERPTS), _MOST_EXCERPTS, fitting)
    sizes_v = []
    for middle in ((np.arange(count) + 0.5) * ends[-1] / count).astype(int).tolist():
        part = int(np.searchsorted(ends, middle, side="right"))
        first = max(0, min(middle - int(ends[part]) - length // 2, -length) + lengths[part])
        low_v, high_v = quantiles(read(part, first, min(first + length, lengths[part])), 0.25, 0.75)
        sizes_v.append(np.where(high_v > low_v, (high_v / 2 - low_v / 2) * (2 / _QUARTILES_PER_SIGMA), np.nan))
    return quantiles(np.transpose(sizes_v), 0.5).ravel()


def quantiles(rows: NDArray[np.floating], *shares: float) -> Samples:
    """Return quantiles of each row's finite values as (shares, rows), NaN if it has none. NumPy's go row by row."""
    is_finite = np.isfinite(rows)
    ordered = np.sort(np.where(is_finite, rows, np.nan), axis=1)
    ranks = (np.array(shares)[:, None] * (is_finite.sum(axis=1) - 1).clip(min=0)).astype(int)
    return np.asarray(ordered[np.arange(len(rows)), ranks], np.float64)


def reach_at(rate_hz: float) -> int:
    """Return on how many samples to each side it depends whether a sample is corrupt."""
    return max(_SWING_REACH, round(_STUCK_S * rate_hz / 2))


def is_corrupt(samples_v: Samples, size_v: float, rate_hz: float) -> NDArray[np.bool_]:
    """Return which of a channel's samples jump, swing or stick as no signal of this typical size does.

    A large offset and a slow drift, which amplifiers without a high-pass filter have, are not corrupt.
    """
    step_v = np.fmax(LARGEST_STEP_V, _LARGEST_STEP_IN_SIZES * size_v)
    jumps = np.pad(np.abs(np.diff(samples_v)) > step_v, 1)
    swings_or_sticks = _ranges_v(samples_v, _SWING_REACH) > _STEPS_IN_A_SWING * step_v
    swings_or_sticks |= _ranges_v(samples_v, reach_at(rate_hz)) == 0
    return np.asarray(jumps[:-1] | jumps[1:] | (swings_or_sticks & (np.abs(samples_v) > LARGEST_STEP_V)))


def _ranges_v(samples_v: Samples, reach: int) -> Samples:
    """Return the range of the finite values within `reach` samples of each."""
    is_finite, width = np.isfinite(samples_v), 2 * reach + 1
    highest_v: Samples = maximum_filter1d(np.where(is_finite, samples_v, -np.inf), width, mode="nearest")
    lowest_v: Samples = minimum_filter1d(np.where(is_finite, samples_v, np.inf), width, mode="nearest")
    return highest_v - lowest_v


def may_be_corrupt(samples_v: Samples) -> NDArray[np.bool_]:
    """Return which rows of (channels, samples) `is_corrupt` may find something in. It is much faster."""
    low_v, high_v = np.fmin.reduce(samples_v, axis=1), np.fmax.reduce(samples_v, axis=1)
    return np.asarray(np.maximum(high_v, 0) - np.minimum(low_v, 0) > LARGEST_STEP_V)
