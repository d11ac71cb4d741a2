"""The base of formats without a proper header: a matrix of numbers, and perhaps names, a rate or times."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.formats.time_stamps import Times, pauses_in, with_unit
from hwtrain.recordings.source import Channel, ContinuousPart, Hints, NoSignalError, Samples, Source

_TIMES_AT_ONCE = 1 << 18
_SLOWEST_HZ = 49.0  # times without a unit that give less are more likely milliseconds, or sample numbers
_MANY_GAPS, _FEW_SAMPLES = 10, 100  # more gaps than this, fewer samples apart than this, are clock jitter


class MatrixSource(Source):
    """The base class of files that hold a matrix of numbers. A subclass finds its matrix, and calls `describe`."""

    assumes_unit = False  # whether any channel is read in `data.unit`

    @abstractmethod
    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        """Return samples `first` up to `last` in the file's own unit, as (channels, samples)."""

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        offset = self._first_samples[part]
        volts = np.array([[self._volts[channel]] for channel in channels])
        return np.asarray(self.values(channels, offset + first, offset + last) * volts, dtype=np.float64)

    def describe(
        self,
        count: int,
        samples: int,
        hints: Hints,
        *,
        rate_hz: float | None = None,
        times: Times | None = None,
        names: Sequence[str] | None = None,
        volts: Sequence[float | None] | None = None,
        skipped: Mapping[int, int] | None = None,
    ) -> None:
        """Set the channels and the continuous parts of a matrix of `count` channels by `samples`.

        What the file states wins over the hints, except that those may replace its names. `skipped` gives the number of
        samples that are missing before a sample.
        """
        if hints.channel_names and len(hints.channel_names) != count:
            raise UserError(
                f"data.channel_names has {len(hints.channel_names)} names, but {self.path} has {count} channels. "
                "Give one name for each."
            )
        self._first_samples, onsets = _parts_between(skipped or {})
        if rate_hz is None and times is not None and samples > 1:
            rate_hz, self._first_samples, onsets = self._from_times(times, samples, hints)
        if (rate_hz := rate_hz or hints.sample_rate_hz) is None:
            raise UserError(f"{self.path} does not state its sampling rate. Give it as data.sample_rate_hz=HZ.")
        if times is not None and samples > 1:
            self._read_first_time(with_unit(times, samples, rate_hz), rate_hz)
        ends = [*self._first_samples[1:], samples]
        self.parts = [
            ContinuousPart(onset / rate_hz, (last - first) / rate_hz)
            for onset, first, last in zip(onsets, self._first_samples, ends, strict=True)
        ]
        names = hints.channel_names or names
        self.named = names is not None
        self.channels = [Channel(name, float(rate_hz)) for name in names or map(str, range(1, count + 1))]
        self._volts = [scale or hints.volts for scale in volts or [None] * count]
        self.assumes_unit = not volts or not all(volts)

    def _read_first_time(self, times: Times, rate_hz: float) -> None:
        first_s = float(times.read(0, 1)[0]) * (times.seconds_per_unit or 0.0)
        if 1.5 < abs(first_s) * rate_hz < math.inf:  # MATLAB's (1:n) / fs begins one sample late
            self.first_time_s = first_s
            self.notes.append(f"has times that start at {first_s:.12g} s; hwtrain's times count from its first sample")

    def _from_times(self, times: Times, samples: int, hints: Hints) -> tuple[float | None, list[int], list[float]]:
        """Return the rate, and each continuous part's first sample and its onset in sampling periods."""
        head = np.diff(times.read(0, min(samples, _TIMES_AT_ONCE)))
        # Times that were rounded take steps of two sizes, of which the smaller can be 0.
        step = float(np.quantile(head[head > 0], 0.9, method="lower")) if (head > 0).any() else 0.0
        firsts = [0, *self._gaps(times, samples, step, float(head[head < 1.9 * step].mean()) if step else 0.0)]
        tail = np.diff(times.read(max(firsts[-1], samples - _TIMES_AT_ONCE), samples))  # large times round coarsely
        jitter = float(np.ptp(np.append(head[head < 1.9 * step], tail))) if step else 0.0
        if len(firsts) > _MANY_GAPS and np.median(np.diff(firsts)) < _FEW_SAMPLES:
            if hints.sample_rate_hz is None:
                raise UserError(
                    f"{self.path} has irregular times. Give data.sample_rate_hz=HZ to read it without them."
                )
            self.notes.append("has irregular times, so data.sample_rate_hz was used between its pauses")
            rate_hz = hints.sample_rate_hz
            return None, *_parts_between(pauses_in(with_unit(times, samples, rate_hz), samples, rate_hz)[0])
        begins = [float(times.read(first, first + 1)[0]) for first in firsts]
        ends = [float(times.read(last - 1, last)[0]) for last in [*firsts[1:], samples]]
        span = sum(ends) - sum(begins)
        if not span > 0:
            raise UserError(f"{self.path} has times that do not advance. Mend or remove them.")
        per_unit = _roundest((samples - len(firsts)) / span, max(jitter * len(firsts) / span, 1e-7))
        onsets = [(begin - begins[0]) * per_unit for begin in begins]
        rate_hz = float(f"{per_unit / (times.seconds_per_unit or 1.0):.15g}")
        hint_hz = hints.sample_rate_hz
        in_ms = hint_hz and math.isclose(hint_hz, 1000 * rate_hz, rel_tol=0.01)
        if times.seconds_per_unit is None and (rate_hz < _SLOWEST_HZ or in_ms):
            return None, firsts, onsets
        return hint_hz if hint_hz and math.isclose(hint_hz, rate_hz, rel_tol=0.01) else rate_hz, firsts, onsets

    def _gaps(self, times: Times, samples: int, step: float, period: float) -> Iterator[int]:
        for first in range(0, samples - 1, _TIMES_AT_ONCE):
            steps = np.diff(times.read(first, min(samples, first + _TIMES_AT_ONCE + 1)))
            if not (onward := steps >= 0).all():
                sample = first + int(onward.argmin()) + 2
                raise UserError(f"{self.path}: the time of sample {sample:,} is missing or goes back. Sort or mend it.")
            # Where samples share a rounded time, the step to the next covers them all.
            sharing = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps)).max()
            yield from (first + 1 + np.flatnonzero(steps > max(1.9 * step, (sharing + 0.9) * period))).tolist()


class MemorySource(MatrixSource):
    """A signal that was generated or parsed elsewhere, as (channels, samples) in volts.

    If it has gaps, `parts` gives the onset and the duration of each continuous part, whose samples follow each other.
    """

    def __init__(
        self,
        name: str,
        signal_v: NDArray[Any],
        sample_rate_hz: float,
        channels: Sequence[str] | None,
        parts: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(Path(name))
        self.signal_v = signal_v
        self.describe(len(signal_v), signal_v.shape[1], Hints(sample_rate_hz, "V"), names=channels)
        if parts:
            self.parts = [ContinuousPart(*part) for part in parts]
            self._first_samples = [0, *accumulate(round(duration_s * sample_rate_hz) for _, duration_s in parts[:-1])]

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        return self.signal_v[list(channels), first:last]


class NpySource(MatrixSource):
    """A signal in a NumPy `.npy` file, whose longer axis is time."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        count, samples = self._matrix().shape
        self.describe(count, samples, hints)

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        return np.asarray(self._matrix()[:, first:last][list(channels)])

    def _matrix(self) -> NDArray[Any]:
        """Map the file anew for each read, since the pages of an open mapping count as the process's memory."""
        try:
            with np.errstate(over="ignore"):
                array = np.lib.format.open_memmap(self.path, mode="r")
        except (ValueError, OverflowError, EOFError, SyntaxError) as error:
            short = "mmap" in str(error) or isinstance(error, OverflowError) or "too big" in str(error)
            cause = "its header claims more than it holds" if short else str(error).partition("\n")[0].rstrip(".")
            raise UserError(f"{self.path} is not a whole array of numbers: {cause}. Save it again.") from error
        if array.dtype.kind not in "iuf":
            raise NoSignalError(f"{self.path} holds {array.dtype}, not real numbers. Save the signal as floats.")
        return as_matrix(array, str(self.path))


def matrix_shape(shape: Sequence[int], place: str) -> tuple[int, int]:
    """Return an array's numbers of channels and samples, with time along the longer axis. Errors name `place`."""
    sizes = sorted(size for size in shape if size != 1)
    if not sizes or not sizes[0] or len(sizes) > 2:
        raise UserError(f"{place} has the shape {tuple(shape)}. Save each recording as channels by samples.")
    if len(sizes) == 2 and sizes[0] == sizes[1]:
        raise UserError(f"{place} is square, so its time axis is not known. Save a longer recording.")
    return math.prod(sizes[:-1]), sizes[-1]


def as_matrix(array: NDArray[Any], place: str) -> NDArray[Any]:
    """Return a view of the array as (channels, samples), with time along its longer axis. Errors name `place`."""
    shape = matrix_shape(array.shape, place)
    matrix = np.atleast_2d(array.squeeze())
    return matrix if matrix.shape == shape else matrix.T


def _parts_between(skipped: Mapping[int, int]) -> tuple[list[int], list[float]]:
    """Return each continuous part's first sample, and its onset in sampling periods, given the samples missing."""
    skipped = {0: 0, **skipped}
    missing = accumulate(skipped.values())
    return list(skipped), [float(first + count) for first, count in zip(skipped, missing, strict=True)]


def _roundest(value: float, tolerance: float) -> float:
    """Return the number with the fewest digits within a relative tolerance, so that 255.9993 Hz is 256 Hz."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(candidate for candidate in candidates if abs(candidate - value) <= tolerance * value)
