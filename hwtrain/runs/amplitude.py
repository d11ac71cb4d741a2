"""How large a run's training signal was, and whether a new signal is so unlike it that the model's output misleads."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from hwtrain.recordings.signal import Signal, Volts
from hwtrain.recordings.source import Samples
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus, Task
from hwtrain.utils.notes import some_of

_ODD = 2.75  # a little under 3, so that three times an ordinary recording counts
_MARGIN = 1.25  # beyond the range of the training recordings
_FAR = 20.0  # no channel in the CHB-MIT and Zurich excerpts is so far from the median one
_WRONG_UNIT = 200.0  # units differ by 1,000, and recordings by up to about 5 times
_LOUDEST_EVENT = 12.0  # times the typical size, if a run did not measure it; Bonn's seizures reach 14 with the margin
_LONGEST_CLIP_S = 50.0  # a longer recording is expected to have some background
_TENTH = 0.1  # the share of the windows that make up the quiet part of a recording, or its loud part
_DEAD = 20.0  # a range so far below the usual size is a hundredth of the usual range, less than in any suppression
_SHORTEST_DEAD_S, _FEWEST_DEAD = 0.25, 32  # in less time or fewer samples, the crest of a slow wave can be as still
_FLAT = 1e-6  # a constant varies by less than this share of itself, after rounding and resampling
_MOST_WINDOWS, _MOST_VALUES, _SPOTS = 2000, 1 << 20, 64  # measured in a class, and in a recording at so many places


class Amplitudes(NamedTuple):
    """The median sizes of the windows in a run's training recordings, in volts. All are 0 if they are not known."""

    typical_v: float  # of the background, in the median recording
    low_v: float  # of either class, in the recording at the 5th percentile
    high_v: float  # of the background, in that at the 95th
    event_v: float  # of the class to detect, in the recording where it is largest

    @classmethod
    def of(cls, corpus: Corpus) -> Self:
        """Measure a corpus."""
        windows, task = corpus.windows, corpus.task
        positive = windows.labels == task.positive
        background_v, events_v = (list(_medians_v(windows, chosen, task)) for chosen in (~positive, positive))
        if not background_v or not events_v:
            return cls.around(0.0)
        typical_v, high_v = np.quantile(background_v, [0.5, 0.95]).tolist()
        return cls(typical_v, float(np.quantile(background_v + events_v, 0.05)), high_v, max(events_v))

    @classmethod
    def around(cls, typical_v: float) -> Self:
        """Return the amplitudes of training data of which only the median is known."""
        return cls(typical_v, typical_v, typical_v, _LOUDEST_EVENT * typical_v)

    def oddity(self, sizes_v: Samples, channels: Sequence[str], duration_s: float) -> str | None:
        """Return a phrase if a signal, or some of its channels, is several times larger or smaller than these.

        `sizes_v` is from `sizes_of`. A signal that is short, or quiet in part, may be as large as the events were.
        """
        if not self.typical_v or not (live := np.isfinite(sizes_v)).any():
            return None
        size_v = np.median(sizes_v[live])
        quiet_v, loud_v = np.quantile(np.nanmedian(sizes_v[live.any(axis=1)], axis=1), [_TENTH, 1 - _TENTH])
        may_be_event = duration_s < _LONGEST_CLIP_S or quiet_v < _MARGIN * self.typical_v
        may_be_event = may_be_event and loud_v < _ODD * self.event_v
        highest_v = max(_ODD * self.typical_v, _MARGIN * self.high_v, _MARGIN * self.event_v if may_be_event else 0)
        if not min(self.typical_v / _ODD, self.low_v / _MARGIN) < size_v < highest_v:
            return f"is {self.compared(sizes_v)}"
        odd = [
            f"{name} is {self.compared(column_v)}"
            for name, column_v in zip(channels, sizes_v.T, strict=True)
            if np.isfinite(column_v).any() and not 1 / _FAR < np.nanmedian(column_v) / size_v < _FAR
        ]
        return f"has channels of another scale: {some_of(odd)}" if odd else None

    def rule_out(self, sizes_v: Samples) -> bool:
        """Return whether a signal is so much larger or smaller throughout that it must be in another unit."""
        if not self.typical_v or not (live := np.isfinite(sizes_v)).any():
            return False
        factors = np.log(sizes_v[live] / self.typical_v)
        factors *= np.sign(np.median(factors))
        return bool(np.median(factors) > math.log(_WRONG_UNIT) and factors.min() > math.log(_FAR))

    def floor_v(self, sizes_v: Samples, task: Task) -> float:
        """Return the range below which a window holds only the last bits of a converter whose input is switched off.

        It is far below both these sizes and the loud part of the signal, so one that is small throughout has none.
        """
        is_brief = task.window_s < _SHORTEST_DEAD_S or task.window_samples < _FEWEST_DEAD
        if is_brief or task.features or not (live := np.isfinite(sizes_v)).any():  # an RMS includes any offset
            return 0.0
        return min(self.low_v, self.typical_v, float(np.quantile(sizes_v[live], 1 - _TENTH))) / _DEAD

    def compared(self, sizes_v: Samples) -> str:
        """Return a phrase such as "5.1 times larger than the training data (102 µV against 20 µV)"."""
        size_v = float(np.nanmedian(sizes_v))
        factor, way = max((size_v / self.typical_v, "larger"), (self.typical_v / size_v, "smaller"))
        factor, size_uv, typical_uv = (float(f"{x:.2g}") for x in (factor, 1e6 * size_v, 1e6 * self.typical_v))
        return f"{factor:,.10g} times {way} than the training data ({size_uv:,.10g} µV against {typical_uv:,.10g} µV)"


def sizes_of(signals_v: Volts, task: Task) -> Samples:
    """Return the size of each channel in windows of (windows, channels, samples), or NaN where it has no signal.

    The size is the standard deviation or, for a task with features, the RMS, since those include any offset.
    """
    with np.errstate(invalid="ignore"):
        deviations_v, means_v = signals_v.std(axis=2, dtype=np.float64), signals_v.mean(axis=2, dtype=np.float64)
    sizes_v = np.hypot(deviations_v, means_v) if task.features else deviations_v
    return np.where(deviations_v > _FLAT * np.abs(means_v), sizes_v, np.nan)


def sampled_sizes(signal: Signal, task: Task) -> Samples:
    """Return `sizes_of` all windows of a short recording, or of some that are spread evenly over a long one."""
    length, channels = task.window_samples, len(signal.derivations)
    at_once = max(1, _MOST_VALUES // (_SPOTS * channels * length))
    spots = [
        (part, first * length, min(first + at_once, count) * length)
        for part in range(len(signal.source.parts))
        for count in [signal.samples(part) // length]
        for first in range(0, count, at_once)
    ]
    read_v = (signal.read(*spot) for spot in spots[:: math.ceil(len(spots) / _SPOTS)])
    sizes_v = np.concatenate([sizes_of(some.reshape(channels, -1, length).swapaxes(0, 1), task) for some in read_v])
    if np.isfinite(sizes_v).any():
        return sizes_v
    everywhere_v = (sizes_of(chunk.signals_v, task) for chunk in signal.chunks(length))
    return next((some for some in everywhere_v if np.isfinite(some).any()), sizes_v)


def _medians_v(windows: Windows, chosen: Tensor, task: Task) -> Iterator[float]:
    """Yield the median size of the chosen windows in each recording, from a sample of them."""
    step = math.ceil(int(chosen.sum()) / _MOST_WINDOWS)
    some = windows.subset(chosen & ((chosen.cumsum(0) - 1) % step == 0))
    sizes_v = torch.cat(
        [
            chunk[..., task.features.index("RMS")] if task.features else torch.from_numpy(sizes_of(chunk.numpy(), task))
            for chunk in some.chunks()
        ]
    )
    for own_v in sizes_v.split(some.recordings.unique_consecutive(return_counts=True)[1].tolist()):
        if (live := own_v > 0).any():
            yield float(own_v[live].median())
