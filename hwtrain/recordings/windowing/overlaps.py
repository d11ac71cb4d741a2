"""Finding files that hold the same signal at any lag, such as two exports of one recording."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Samples
from hwtrain.recordings.windowing.landmarks import BAND, DENSE, EXACT, Method, Place, matches

MOST_FAILURES = 12  # false matches that are checked for each file, which keeps the time linear

_BAND_RATE_HZ = 128.0
# A corpus with more samples is searched on fewer channels. Unnamed ones may be in any order, so more are searched.
_MOST_VALUES, _MOST_UNNAMED_VALUES, _FEWEST_CHANNELS = 5_000_000, 100_000_000, 3
_PROBE, _SHORTEST_PROBE, _PROBES = 1024, 24, 5  # in samples; and how many are spread over an overlap
_SHORT_FILE = 2048  # in samples
_NEAR = 8  # the samples by which a filter may delay a copy
_COPY = 0.75  # the correlation of whitened signals that makes a copy, if it holds for as long as both files run
_PIECE = 0.95  # and if it holds for only a part of that time
_EQUAL = 0.99  # and if it is very short
_PERIODIC = 0.7  # a signal repeats itself if another lag has this share of the correlation
_FEWEST_FOR_A_SPECTRUM = 128  # in fewer samples, hum leaks into every frequency
_ORDER = 4  # of a linear predictor that cancels two tones
_CLIP, _FLAT = 4.0, 1e-3  # steps are clipped at 4 medians; a median under 1e-3 of the large steps means a flat signal
_FLOOR = 1e-4  # whitening raises no frequency by more than 40 dB, or a tone's rounding errors would count as signal


class Overlap(NamedTuple):
    """A time that two files share. Times count from each file's first sample."""

    first: int
    second: int
    first_s: float
    second_s: float
    duration_s: float


def find_overlaps(files: Sequence[Signal]) -> list[Overlap]:
    """Return the overlaps among these files: the matches of their landmarks that a correlation confirms.

    Files are searched at their own rates, which finds short copies of the same samples, and then in a band at one
    rate, which finds longer copies that were resampled, filtered or coarsely quantised.
    """
    rates_hz = [file.source.sample_rate_hz for file in files]
    band_hz = min(_BAND_RATE_HZ, *rates_hz)
    lengths = np.multiply(rates_hz, [file.source.duration_s for file in files])
    most = _MOST_VALUES if all(file.source.named for file in files) else _MOST_UNNAMED_VALUES
    channels = max(_FEWEST_CHANNELS, int(most / lengths.sum()))
    overlaps, lags_s = [], defaultdict[tuple[int, ...], list[float]](list)
    for method in (DENSE if np.median(lengths) <= _SHORT_FILE else EXACT, BAND):
        signals = [
            _some_channels(file, channels, band_hz if method is BAND else rate_hz)
            for file, rate_hz in zip(files, rates_hz, strict=True)
        ]
        failures = Counter[int]()
        for one, other in matches(signals, method):
            pair, known_s = _Pair(signals, one, other, method), lags_s[*one[:2], *other[:2]]
            if min(failures[one.signal], failures[other.signal]) >= MOST_FAILURES or pair.has_one_of(known_s):
                continue
            if pair.is_copy():
                overlaps.append(pair.overlap())
                known_s.append(pair.lag_s)
            else:
                failures.update([one.signal, other.signal])
    return overlaps


def _some_channels(file: Signal, most: int, rate_hz: float) -> Signal:
    count = len(file.derivations)
    rows = np.linspace(0, count - 1, min(most, count)).astype(int)
    return Signal(file.source, [file.derivations[row] for row in rows], rate_hz, keeps_corrupt=True)


class _Pair:
    """One channel of each of two files, aligned at a landmark. Samples count from it, and `begin` is negative."""

    def __init__(self, signals: Sequence[Signal], one: Place, other: Place, method: Method) -> None:
        self.sides, self.band = [(signals[place.signal], place) for place in (one, other)], method.band
        self.rate_hz = signals[one.signal].sample_rate_hz
        self.lag_s = (other.sample - one.sample) / self.rate_hz
        self.ends = [signal.samples(place.part) - place.sample for signal, place in self.sides]
        self.begin, self.end = -min(one.sample, other.sample), min(self.ends)
        self.length = min(_PROBE, self.end - self.begin)

    def has_one_of(self, lags_s: Sequence[float]) -> bool:
        """Return whether the pair's lag is one of these."""
        return any(abs(lag_s - self.lag_s) * self.rate_hz <= _NEAR for lag_s in lags_s)

    def is_copy(self) -> bool:
        """Return whether the files agree for as long as both run, or have a piece in common."""
        if self.length < _FEWEST_FOR_A_SPECTRUM:
            return self.length >= _SHORTEST_PROBE and _are_equal(self._read(self.begin, self.length))
        last = self.end - self.length
        is_short = self.end - self.begin <= _PROBES * _PROBE  # then one read is faster than one for each probe
        whole = self._read(self.begin, self.end - self.begin) if is_short else None

        def correlation_at(first: int) -> float | None:
            probe = self._read(first, self.length) if whole is None else whole[:, first - self.begin :]
            return _correlation(probe[:, : self.length], self.band)

        here = correlation_at(min(max(-self.length // 2, self.begin), last))
        if here is not None and here < _COPY:
            return False
        # Files that begin or end together, and agree only in part, share a calibration signal.
        are_aligned = min(abs(self.lag_s), abs(self.ends[0] - self.ends[1]) / self.rate_hz) < 1
        if here is not None and (last == self.begin or (here >= _PIECE and not are_aligned)):
            return True
        found = (correlation_at(int(first)) for first in np.linspace(self.begin, last, _PROBES))
        agree = [correlation >= _COPY for correlation in found if correlation is not None]
        return agree.count(True) > (here is None) and agree.count(False) <= len(agree) // _PROBES

    def overlap(self) -> Overlap:
        """Return the time in which both files run."""
        first_s, second_s = (
            signal.source.parts[place.part].onset_s + (place.sample + self.begin) / self.rate_hz
            for signal, place in self.sides
        )
        first, second = (place.signal for _, place in self.sides)
        return Overlap(first, second, first_s, second_s, (self.end - self.begin) / self.rate_hz)

    def _read(self, first: int, length: int) -> Samples:
        rows = []
        for signal, place in self.sides:
            channel = Signal(signal.source, [signal.derivations[place.channel]], self.rate_hz, keeps_corrupt=True)
            rows.append(channel.read(place.part, place.sample + first, place.sample + first + length))
        return np.nan_to_num(np.concatenate(rows, dtype=np.float64), posinf=0, neginf=0)


def _correlation(rows: Samples, band: float) -> float | None:
    """Return the correlation of two rows after whitening, or None if they are flat or periodic.

    It is the envelope of the cross-correlation near lag 0, so a filter's phase and delay do not lower it.
    """
    one, other = (_white_spectrum(row, band) for row in rows)
    if one is None or other is None:
        return None
    envelope = np.abs(fft.fft(one * other.conj(), rows.shape[1]))
    near, far = np.split(np.roll(envelope, _NEAR), [2 * _NEAR + 1])
    return None if near.max() >= _COPY and far.max() > _PERIODIC * near.max() else float(near.max())


def _are_equal(rows: Samples) -> bool:
    """Return whether two short rows agree in nearly all that a linear predictor leaves of them."""
    lagged = sliding_window_view(np.diff(rows), _ORDER + 1, axis=1)
    weights = np.linalg.lstsq(lagged[0, :, :-1], lagged[0, :, -1])[0]
    one, other = (_clipped(errors) for errors in lagged[..., -1] - lagged[..., :-1] @ weights)
    return one is not None and other is not None and bool(abs(np.corrcoef(one, other)[0, 1]) >= _EQUAL)


def _clipped(values: Samples) -> Samples | None:
    """Return the values in units of their median deviation, with spikes clipped, or None if they are mostly flat."""
    values = values - np.median(values)
    typical = np.median(np.abs(values))
    return None if typical <= _FLAT * np.quantile(np.abs(values), 0.99) else np.clip(values / typical, -_CLIP, _CLIP)


def _white_spectrum(samples: Samples, band: float) -> NDArray[np.complex128] | None:
    """Return the lower `band` of a spectrum of norm 1 in which no rhythm or spike dominates, or None if it is flat."""
    steps = np.diff(samples)
    if band < 1:  # or what lies above the band, where copies differ, would decide what is clipped
        steps = ndimage.gaussian_filter1d(steps, 1 / (2 * band))
    if (clipped := _clipped(steps)) is None:
        return None
    spectrum = fft.rfft(clipped * np.hanning(len(steps)), len(samples))
    spectrum = spectrum[: round(band * len(spectrum))]
    power = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, 9)
    spectrum /= np.sqrt(power + _FLOOR * power.max())
    return np.asarray(spectrum / np.linalg.norm(spectrum))
