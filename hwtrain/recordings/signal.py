"""A file's chosen channels at one rate. Reading them in chunks gives the same samples as reading them at once."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import firwin, resample_poly

from hwtrain.recordings.channels import Derivation
from hwtrain.recordings.corruption import is_corrupt, may_be_corrupt, reach_at, typical_sizes_v
from hwtrain.recordings.source import Samples, Source

Volts = NDArray[np.float32]
Mask = NDArray[np.bool_]

VALUES_AT_ONCE = 1 << 21

_ZERO_CROSSINGS = 10  # of the resampling filter, on each side
_LARGEST_DENOMINATOR = 50_000
_FLAT = 2.5e-7  # two steps of a float32


class Chunk(NamedTuple):
    """Consecutive windows. A channel is zero in a window if it is flat there, or has a corrupt sample or a NaN."""

    part: int  # the index of the continuous part that they are in
    onsets_s: Samples  # (windows,)
    signals_v: Volts  # (windows, channels, samples)
    flat: Mask  # (windows, channels)
    not_finite: Mask  # or corrupt


class Signal:
    """A file's chosen channels, in volts and resampled to one rate.

    Corrupt samples become NaN before a filter or a bipolar pair can spread them, unless `keeps_corrupt` is true.

    Attributes:
        floor_v: A window in which no channel has a larger range than this counts as flat.
    """

    def __init__(
        self, source: Source, derivations: Sequence[Derivation], sample_rate_hz: float, keeps_corrupt: bool = False
    ) -> None:
        self.source, self.derivations, self.sample_rate_hz = source, derivations, sample_rate_hz
        self.keeps_corrupt, self.floor_v = keeps_corrupt, 0.0
        self._sizes_v: dict[float, Samples] = {}  # of the file's channels at each rate, once they are needed
        self._by_rate: dict[float, list[int]] = {}
        for index in sorted({index for derivation in derivations for index, _ in derivation}):
            self._by_rate.setdefault(source.channels[index].sample_rate_hz, []).append(index)

    def samples(self, part: int) -> int:
        """Return the number of samples in a continuous part, at this signal's rate."""
        return math.floor(self.source.parts[part].duration_s * self.sample_rate_hz + 1e-4)

    def window_count(self, length: int) -> int:
        """Return how many whole windows of `length` samples fit in the continuous parts."""
        return sum(self.samples(part) // length for part in range(len(self.source.parts)))

    def read(self, part: int, first: int, last: int) -> Volts:
        """Return samples `first` up to `last` of a continuous part, as (channels, samples) in volts."""
        rows: dict[int, Samples] = {}
        signal_v = np.zeros((len(self.derivations), last - first), np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            for rate_hz, channels in self._by_rate.items():
                rows |= zip(channels, self._resampled(part, channels, rate_hz, first, last), strict=True)
            for row, derivation in zip(signal_v, self.derivations, strict=True):
                row[:] = sum(sign * rows[index] for index, sign in derivation)
        return signal_v

    def sizes_v(self) -> Samples:
        """Return each channel's typical RMS, from a few excerpts. It is NaN for a channel that has no signal there."""
        lengths = [self.samples(part) for part in range(len(self.source.parts))]
        if not any(lengths):
            return np.full(len(self.derivations), np.nan)
        return typical_sizes_v(self.read, lengths, self.sample_rate_hz)

    def chunks(self, length: int) -> Iterator[Chunk]:
        """Yield the whole windows of `length` samples from the start of each continuous part, a few at a time."""
        source_values = sum(
            len(channels) * rate_hz / self.sample_rate_hz for rate_hz, channels in self._by_rate.items()
        )
        at_once = max(1, int(VALUES_AT_ONCE / length / max(source_values, len(self.derivations))))
        for part, (onset_s, _) in enumerate(self.source.parts):
            count = self.samples(part) // length
            for first in range(0, count, at_once):
                last = min(first + at_once, count)
                signals_v = self.read(part, first * length, last * length)
                signals_v = signals_v.reshape(len(signals_v), -1, length).transpose(1, 0, 2).copy()
                low, high = signals_v.min(axis=2), signals_v.max(axis=2)
                not_finite = ~(np.isfinite(low) & np.isfinite(high))
                with np.errstate(invalid="ignore", over="ignore"):
                    is_dead = ((high - low <= self.floor_v) | not_finite).all(axis=1, keepdims=True)
                    flat = ((high - low <= _FLAT * np.abs(high)) | is_dead) & ~not_finite
                signals_v[flat | not_finite] = 0
                onsets_s = onset_s + np.arange(first, last) * (length / self.sample_rate_hz)
                yield Chunk(part, onsets_s, signals_v, flat, not_finite)

    def _resampled(self, part: int, channels: list[int], rate_hz: float, first: int, last: int) -> Samples:
        up, down = Fraction(self.sample_rate_hz / rate_hz).limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio()
        held = round(self.source.parts[part].duration_s * rate_hz)
        # The chunk starts where both rates have a sample, and has the filter's reach on each side.
        reach = 0 if up == down else _ZERO_CROSSINGS * max(up, down) // up + 2
        begin, end = (first * down // up - reach) // down * down, -(-last * down // up) + reach
        inside = min(max(begin, 0), held - 1), min(end, held)
        samples = (
            self.source.read(part, channels, *inside) if self.keeps_corrupt else self._intact(part, rate_hz, *inside)
        )
        if inside != (begin, end):
            samples = samples[:, np.arange(begin, end).clip(0, held - 1) - inside[0]]
        if up == down:
            return samples
        resampled: Samples = resample_poly(samples, up, down, axis=1, window=_low_pass(up, down))
        return resampled[:, first - begin * up // down : last - begin * up // down]

    def _intact(self, part: int, rate_hz: float, first: int, last: int) -> Samples:
        """Return samples of the file's channels that have this rate, with NaN in place of the corrupt ones."""
        source, channels, reach = self.source, self._by_rate[rate_hz], reach_at(rate_hz)
        begin, end = max(first - reach, 0), min(last + reach, round(source.parts[part].duration_s * rate_hz))
        samples = source.read(part, channels, begin, end)
        if suspects := np.flatnonzero(may_be_corrupt(samples)).tolist():
            if rate_hz not in self._sizes_v:
                lengths = [round(each.duration_s * rate_hz) for each in source.parts]
                self._sizes_v[rate_hz] = typical_sizes_v(
                    lambda index, *span: source.read(index, channels, *span), lengths, rate_hz
                )
            samples = samples.copy()  # a reader may have returned its own array
            for row in suspects:
                samples[row, is_corrupt(samples[row], self._sizes_v[rate_hz][row], rate_hz)] = np.nan
        return samples[:, first - begin : last - begin]


@lru_cache(maxsize=16)
def _low_pass(up: int, down: int) -> Samples:
    """Return SciPy's filter with each phase scaled to pass a constant exactly, or an offset would become a tone."""
    taps: Samples = firwin(2 * _ZERO_CROSSINGS * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    phases = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phases, taps)[phases])
