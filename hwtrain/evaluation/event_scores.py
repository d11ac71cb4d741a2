"""What the scoring of events shares, whatever the task."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from statistics import median
from typing import NamedTuple

import numpy as np

from hwtrain.errors import check_number
from hwtrain.evaluation.trigger import Array, Trigger
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Corpus

DAY_S = 86_400

SCORING_RATE_HZ = 10  # timescoring's own
_LONGEST_GAP_S = 60.0  # signal after a longer gap is scored on its own


@dataclass(frozen=True)
class Tolerances:
    """conf/train.yaml explains them."""

    before_s: float = 30.0
    after_s: float = 60.0
    merge_s: float = 90.0
    split_s: float = 300.0
    min_overlap: float = 0.0

    def __post_init__(self) -> None:
        for each in fields(self):
            check_number(f"scoring.{each.name}", getattr(self, each.name), at_least=0)
        check_number("scoring.split_s", self.split_s, at_least=1 / SCORING_RATE_HZ)
        check_number("scoring.min_overlap", self.min_overlap, below=1)


class Tested(NamedTuple):
    """A fold's test windows, as one predictor saw them."""

    windows: Windows
    smoothed: Array
    trigger: Trigger


class Outcome(NamedTuple):
    """What became of one labelled event."""

    recording: str
    onset_s: float
    delay_s: float | None  # from its onset to the alarm, so negative for a warning; None if it was missed


class EventScore(NamedTuple):
    metrics: dict[str, float]
    outcomes: list[Outcome]
    scored_s: float


def event_metrics(outcomes: Sequence[Outcome], false: int, scored_s: float) -> dict[str, float]:
    """With no detection at all, precision is 0 and there is no latency."""
    delays_s = [each.delay_s for each in outcomes if each.delay_s is not None]
    found = len(delays_s)
    return {
        "sensitivity": found / max(len(outcomes), 1),
        "precision": found / max(found + false, 1),
        "f1": 2 * found / max(len(outcomes) + found + false, 1),
        "false_alarms_per_day": false * DAY_S / scored_s,
        **({"latency_s": float(median(delays_s))} if delays_s else {}),
    }


def spans_of(corpus: Corpus, windows: Windows) -> Iterator[slice]:
    """Runs of windows on one timeline, with no long gap and none of another fold between them."""
    everything, recordings = corpus.windows, corpus.recordings
    timelines = np.unique([each.timeline or f"\0{each.name}" for each in recordings], return_inverse=True)[1]
    indices = np.searchsorted(everything.positions.numpy(), windows.positions.numpy())
    breaks = (np.diff(indices) != 1) | (np.diff(timelines[windows.recordings.numpy()]) != 0)
    breaks |= np.diff(windows.onsets_s.numpy()) > corpus.task.window_s + _LONGEST_GAP_S
    borders = [0, *(np.flatnonzero(breaks) + 1), len(windows)]
    return map(slice, borders[:-1], borders[1:])


def within(
    corpus: Corpus, windows: Windows, span: slice, begin_s: float, end_s: float, reach_s: float
) -> tuple[Array, Array]:
    """The events of a span, and the others. One needs half of `reach_s` inside it, or half of its own length."""
    seizures_s = corpus.cut.seizures_s[int(windows.recordings[span.start])]
    clipped_s = seizures_s.clip(begin_s, end_s)
    needed_s = np.minimum(reach_s, np.diff(seizures_s)[:, 0]) / 2
    inside = (np.diff(clipped_s)[:, 0] >= needed_s) & (seizures_s[:, 0] < end_s) & (seizures_s[:, 1] >= begin_s)
    return clipped_s[inside], seizures_s[~inside]
