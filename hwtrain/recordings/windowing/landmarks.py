"""Landmarks: the peaks of a signal, each with a 64-bit key that describes the waveform around it.

A key depends neither on where the file begins, nor on the signal's gain, sign and offset. A copy therefore has the
keys of its original, and sorting all keys brings the two together without comparing every pair of files.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.signal import firwin

from hwtrain.recordings.signal import Signal, Volts

Keys = NDArray[np.uint64]
Numbers = NDArray[np.int64]
Peaks = tuple[Keys, Numbers, Numbers]  # with the channel and the sample of each

_VALUES_AT_ONCE = 1 << 17
_MOST_LANDMARKS = 4_000_000  # about 200 MB while they are sorted; of more, each file keeps the same share of the keys
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it spreads keys evenly
_LAG_STEP = 4  # matches whose lags differ by less, in samples, vote together

_EXACT_REACH = 8  # the samples on each side of a peak that its key describes, with 4 bits each
_LEVELS, _ZERO_LEVEL = 7.317, 7.873  # odd numbers, so that no ratio of small integers lies between two levels

# The band is 4 to 17 % of the rate, or 5 to 22 Hz at 128 Hz, which the usual filters of an export leave alone.
_BAND_PASS = np.convolve(firwin(33, [0.04, 0.17], pass_zero=False, fs=1), [1, -1])
_PEAK_REACH = 12
_OFFSETS = 3 * np.arange(-32, 33)  # three samples apart, the band's values are nearly independent
_NEAREST_FIRST = np.abs(_OFFSETS).argsort(kind="stable")[1:]
_RHYTHM = 0.6  # a waveform with this autocorrelation is a rhythm or a calibration signal, which unrelated files share


class Method(NamedTuple):
    """A way to find landmarks.

    Attributes:
        peaks: Returns the landmarks of (channels, samples).
        margin: The samples that it needs on each side of a landmark.
        spacing: The mean number of samples from one landmark to the next.
        most_errors: The number of bits in which two keys of one waveform may differ.
        band: The share of the spectrum, from 0 Hz up, in which a copy must agree with its original.
    """

    peaks: Callable[[Volts], Peaks]
    margin: int
    spacing: int
    most_errors: int
    band: float


class Place(NamedTuple):
    """One sample of one channel, in a continuous part of one of several signals."""

    signal: int
    part: int
    channel: int
    sample: int


def _exact_peaks(signal_v: Volts, reach: int = _EXACT_REACH) -> Peaks:
    """Return keys of the 16 second differences around a peak, scaled to the largest. They need the same samples."""
    bends = np.diff(signal_v, 2)
    channels, samples = _highest(bends, reach, _EXACT_REACH)
    around = sliding_window_view(bends, 2 * _EXACT_REACH + 1, axis=1)[channels, samples - _EXACT_REACH]
    scales = np.copysign(np.abs(around).max(axis=1), around[:, _EXACT_REACH])
    ratios = np.delete(around, _EXACT_REACH, axis=1) / scales[:, None]
    levels = (_LEVELS * ratios + _ZERO_LEVEL).astype(np.uint8)
    return _packed(levels[:, ::2] << 4 | levels[:, 1::2]), channels, samples + 1


def _band_peaks(signal_v: Volts) -> Peaks:
    """Return keys of 64 signs of the band-passed signal around a peak. Most survive resampling and filtering."""
    band = ndimage.correlate1d(signal_v, _BAND_PASS)
    channels, samples = _highest(band, _PEAK_REACH, BAND.margin)
    spans = sliding_window_view(band, 2 * _OFFSETS[-1] + 3, axis=1)[channels, samples + _OFFSETS[0] - 1]
    spans /= band[channels, samples, None]
    # The peak lies between samples, and elsewhere in a resampled copy, so the values are interpolated from its top.
    around, slopes, middle = spans[:, 1::3], (spans[:, 2::3] - spans[:, ::3]) / 2, len(_OFFSETS) // 2
    shifts = slopes[:, middle] / (2 - spans[:, 3 * middle] - spans[:, 3 * middle + 2])
    around = around + shifts[:, None] * slopes
    repeats = np.abs(fft.irfft(np.abs(fft.rfft(around, 96)) ** 2))
    kept = repeats[:, 3:32].max(axis=1) < _RHYTHM * repeats[:, 0]
    return _packed(np.packbits(around[kept][:, _NEAREST_FIRST] > 0, axis=1)), channels[kept], samples[kept]


EXACT = Method(_exact_peaks, _EXACT_REACH + 1, 2 * _EXACT_REACH + 1, most_errors=0, band=1.0)
DENSE = EXACT._replace(peaks=partial(_exact_peaks, reach=1), spacing=3)  # for overlaps of a few dozen samples
BAND = Method(_band_peaks, int(_OFFSETS[-1]) + len(_BAND_PASS) // 2, 2 * _PEAK_REACH + 1, most_errors=8, band=0.5)


def matches(signals: Sequence[Signal], method: Method) -> list[tuple[Place, Place]]:
    """Return pairs of places where two signals look alike: one for each lag, and the lags with most matches first."""
    parts = [(number, part) for number, signal in enumerate(signals) for part in range(len(signal.source.parts))]
    values = sum(signals[number].samples(part) * len(signals[number].derivations) for number, part in parts)
    share = _MOST_LANDMARKS * method.spacing / max(values, 1)
    found = [_landmarks(signals[number], part, method, share) for number, part in parts]
    owners = np.repeat(np.arange(len(parts), dtype=np.int32), [len(keys) for keys, _, _ in found])
    keys, channels, samples = map(np.concatenate, zip(*found, strict=True))
    # Neighbours in sorted order agree in their leading bits. Many copies of one waveform are linked in a chain.
    order, numbers = keys.argsort(kind="stable"), np.array([number for number, _ in parts])
    ends = []
    for step in (1, 2) if method.most_errors else (1,):
        alike = np.flatnonzero(np.bitwise_count(keys[order[step:]] ^ keys[order[:-step]]) <= method.most_errors)
        ends.append(np.sort([order[alike], order[alike + step]], axis=0))
    pairs = np.hstack(ends)
    firsts, seconds = pairs = pairs[:, numbers[owners[pairs[0]]] != numbers[owners[pairs[1]]]]
    votes = np.stack([samples[firsts], (samples[seconds] - samples[firsts]) // _LAG_STEP, *owners[pairs[::-1]]])
    by_lag = np.lexsort(votes)
    starts = np.flatnonzero(np.diff(votes[1:, by_lag], prepend=-1).any(axis=0))
    counts = np.diff(starts, append=len(by_lag))
    middles = by_lag[starts + counts // 2]
    is_close = np.bitwise_count(keys[firsts[middles]] ^ keys[seconds[middles]]) <= method.most_errors // 2
    kept = np.flatnonzero((counts > 1) | is_close)  # one loose match alone is mostly chance
    middles = middles[kept[np.argsort(-counts[kept], kind="stable")]]

    def place(index: int) -> Place:
        number, part = parts[int(owners[index])]
        return Place(number, part, int(channels[index]), int(samples[index]))

    return [(place(first), place(second)) for first, second in pairs[:, middles].T]


def _landmarks(signal: Signal, part: int, method: Method, share: float) -> Peaks:
    """Return about this share of a continuous part's landmarks, without those whose key repeats in a channel."""
    length, step = signal.samples(part), max(_VALUES_AT_ONCE // len(signal.derivations), 16 * method.margin)
    found: list[Peaks] = [(np.zeros(0, np.uint64), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for first in range(0, length - 2 * method.margin, step):
        signal_v = signal.read(part, first, min(length, first + step + 2 * method.margin))
        signal_v[~(np.abs(signal_v) < 1e30)] = 0  # not finite, or soon so
        with np.errstate(all="ignore"):
            keys, channels, samples = method.peaks(signal_v)
        _, kept, counts = np.unique(keys + _MIXER * channels.astype(np.uint64), return_index=True, return_counts=True)
        kept = kept[(counts == 1) & ((keys[kept] >> np.uint64(48)) * _MIXER < share * 2.0**64)]
        found.append((keys[kept], channels[kept], first + samples[kept]))
    keys, channels, samples = map(np.concatenate, zip(*found, strict=True))
    return keys, channels, samples


def _highest(values: Volts, reach: int, margin: int) -> tuple[Numbers, Numbers]:
    """Return the channels and samples whose magnitude is the largest within `reach`, and `margin` from both ends."""
    sizes = np.abs(values)
    is_peak = (sizes == ndimage.maximum_filter1d(sizes, 2 * reach + 1)) & (sizes > 0)
    channels, samples = is_peak[:, margin:-margin].nonzero()
    return channels, samples + margin


def _packed(octets: NDArray[np.uint8]) -> Keys:
    return np.ascontiguousarray(octets).view(">u8")[:, 0].astype(np.uint64)
