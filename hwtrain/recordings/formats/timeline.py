"""Recordings that were paused: where their samples and their marks lie in time."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.source import ContinuousPart, Source

_COUNTS_AT_ONCE = 1 << 20
_DIGITS = 9  # times are rounded to nanoseconds, to remove floating-point errors


class SampleRun(NamedTuple):
    """Samples `first` up to `last` of a file, which were taken without a pause from `clock_s` on."""

    first: int
    last: int
    clock_s: float


def parts_of(runs: Sequence[SampleRun], rate_hz: float) -> list[ContinuousPart]:
    """Return a continuous part for each run. Where the clock went back, the next run follows without a gap."""
    parts, origin_s, end_s = [], runs[0].clock_s, 0.0
    for run in runs:
        origin_s = min(origin_s, run.clock_s - end_s)
        parts.append(
            ContinuousPart(max(round(run.clock_s - origin_s, _DIGITS), end_s), (run.last - run.first) / rate_hz)
        )
        end_s = sum(parts[-1])
    return parts


def runs_of_counter(counter: NDArray[Any], rate_hz: float, samples_per_count: int = 1) -> list[SampleRun]:
    """Return the runs of a file that numbers its samples, or the first of every `samples_per_count`."""
    firsts = [0]
    for begin in range(0, len(counter), _COUNTS_AT_ONCE):
        steps = np.diff(counter[begin : begin + _COUNTS_AT_ONCE + 1])
        firsts += (begin + 1 + np.flatnonzero(steps != samples_per_count)).tolist()
    return [
        SampleRun(first * samples_per_count, last * samples_per_count, int(counter[first]) / rate_hz)
        for first, last in zip(firsts, [*firsts[1:], len(counter)], strict=True)
    ]


def across_gaps(marks: Iterable[Event], runs: Sequence[SampleRun], rate_hz: float) -> list[Event]:
    """Return the marks shifted by the pauses before them. The given times count only the file's samples."""
    firsts_s = [run.first / rate_hz for run in runs]
    paused_s = [onset_s - first_s for (onset_s, _), first_s in zip(parts_of(runs, rate_hz), firsts_s, strict=True)]
    moved = []
    for mark in marks:
        first = max(bisect_right(firsts_s, mark.onset_s) - 1, 0)
        last = max(bisect_left(firsts_s, mark.end_s) - 1, first)
        moved.append(
            Event(mark.onset_s + paused_s[first], mark.duration_s + paused_s[last] - paused_s[first], mark.label)
        )
    return moved


def set_marks(source: Source, marks: Iterable[Event]) -> None:
    """Give a source the marks that fall within it. With none it stays unlabelled, since it may be unreviewed."""
    events = paired(marks)
    inside = [event for event in events if event.end_s >= -1 / source.sample_rate_hz]
    inside = [event for event in inside if event.onset_s <= source.duration_s]
    if len(inside) < len(events):
        note_marks_outside(source, len(events) - len(inside))
    spans_s = ((max(event.onset_s, 0.0), max(event.end_s, 0.0), event.label) for event in inside)
    source.annotations = [
        Event(round(onset_s, _DIGITS), round(end_s - onset_s, _DIGITS), label) for onset_s, end_s, label in spans_s
    ] or None


def note_marks_outside(source: Source, count: int) -> None:
    """Note that some of a source's marks lie before its first sample or after its last."""
    source.notes.append(f"has marks outside its samples, of which {count:,} had to be left out")
