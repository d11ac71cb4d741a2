"""The time in a recording that `detect` scored, and the time that it could not judge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hwtrain.evaluation.trigger import BoolArray, FloatArray
from hwtrain.recordings.signal import Signal

_ROUNDING_S = 1e-6
_REASONS = ("gap", "shorter than a window", "no usable signal", "warm-up")


class Coverage(NamedTuple):
    """The time that some channels were scored for. Spans are (onset, end) rows in time order, which do not overlap."""

    live_s: FloatArray  # the spans with a usable signal
    warm_up_s: float = 0.0  # the time at the start of each in which the model cannot yet find anything
    channels: tuple[str, ...] = ()  # empty for all

    @property
    def spans_s(self) -> FloatArray:
        """The spans that were scored."""
        spans_s: FloatArray = self.live_s + np.array([self.warm_up_s, 0])
        return spans_s[spans_s[:, 1] - spans_s[:, 0] > _ROUNDING_S]

    @property
    def scored_s(self) -> float:
        """The length of the time that was scored."""
        return round(float(np.diff(self.spans_s).sum()), 6)


class Unscored(NamedTuple):
    """A span that could not be judged, on some channels or, if none is named, on all."""

    onset_s: float
    end_s: float
    reason: str
    channels: tuple[str, ...]


def joined(spans_s: FloatArray) -> FloatArray:
    """Return (onset, end) rows in time order, with those that overlap or touch joined."""
    onsets_s, ends_s = spans_s[spans_s[:, 0].argsort()].T
    ends_s = np.maximum.accumulate(ends_s)
    begins = onsets_s > np.append(-np.inf, ends_s[:-1]) + _ROUNDING_S
    return np.stack([onsets_s[begins], ends_s[np.roll(begins, -1)]], axis=1)


def spans_of(onsets_s: FloatArray, window_s: float) -> FloatArray:
    """Return the spans that windows with these onsets cover."""
    return joined(np.stack([onsets_s, onsets_s + window_s], axis=1))


def time_within(spans_s: FloatArray, others_s: FloatArray) -> FloatArray:
    """Return how much of each of `spans_s` lies within `others_s`, whose rows are in time order and do not overlap."""
    if not len(others_s):
        return np.zeros(len(spans_s))
    elapsed_s = np.append(0, np.diff(others_s).cumsum()).repeat(2)[1:-1]
    return np.asarray(np.diff(np.interp(spans_s, others_s.ravel(), elapsed_s))[:, 0])


def grouped(by_channel: Sequence[Coverage]) -> list[Coverage]:
    """Return one coverage for each set of channels that share theirs. If all do, it names none."""
    groups: dict[bytes, list[Coverage]] = {}
    for coverage in by_channel:
        groups.setdefault(coverage.live_s.tobytes(), []).append(coverage)
    return [
        group[0]._replace(channels=tuple(name for one in group for name in one.channels) if len(groups) > 1 else ())
        for group in groups.values()
    ]


def whole_windows(signal: Signal, window_samples: int) -> FloatArray:
    """Return the span of each continuous part that whole windows fill."""
    lengths = [signal.samples(part) // window_samples * window_samples for part in range(len(signal.source.parts))]
    onsets_s = np.array([part.onset_s for part in signal.source.parts])
    return np.stack([onsets_s, onsets_s + np.array(lengths) / signal.sample_rate_hz], axis=1)


def unscored(coverages: Sequence[Coverage], signal: Signal, window_samples: int) -> list[Unscored]:
    """Return all the time of a recording that the coverages leave out, in time order."""
    parts_s, windows_s = np.cumsum(signal.source.parts, axis=1), whole_windows(signal, window_samples)
    found = []
    for coverage in coverages:
        nested = parts_s, windows_s, coverage.live_s, coverage.spans_s  # each lies within the one before
        edges_s = np.unique(np.concatenate([[0.0], *(spans_s.ravel() for spans_s in nested)]))
        pieces_s = np.stack([edges_s[:-1], edges_s[1:]], axis=1)[np.diff(edges_s) > _ROUNDING_S]
        depths = np.sum([_inside(pieces_s.mean(axis=1), spans_s) for spans_s in nested], axis=0)
        for depth, reason in enumerate(_REASONS):
            spans_s = joined(pieces_s[depths == depth]).tolist()
            found += [Unscored(onset_s, end_s, reason, coverage.channels) for onset_s, end_s in spans_s]
    return sorted(found)


def _inside(times_s: FloatArray, spans_s: FloatArray) -> BoolArray:
    return np.asarray(np.sort(spans_s, axis=None).searchsorted(times_s) % 2 == 1)
