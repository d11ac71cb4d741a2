"""Scoring events one continuous span of test windows at a time, with a task's own rule for matching them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hwtrain.evaluation.criteria import Counted
from hwtrain.evaluation.event_scores import EventScore, FalseAlarm, Outcome, Tested, event_metrics
from hwtrain.evaluation.trigger import Detection, FloatArray, IntArray
from hwtrain.training.corpus import Corpus

# The onset of each labelled event with the delay of its alarm (None if it was missed), and the false alarms.
Matches = tuple[list[tuple[float, float | None]], list[Detection]]

_LONGEST_GAP_S = 60.0  # signal after a longer gap is scored on its own


class Span(NamedTuple):
    """Consecutive test windows, with one chip's detections in them. The arrays have a value for each window."""

    recordings: IntArray
    positions: IntArray
    onsets_s: FloatArray
    end_s: float
    detections: list[Detection]


def spans_of(corpus: Corpus, folds: Sequence[Tested]) -> Iterator[Span]:
    """Yield the continuous spans of the test windows. A span ends at a new timeline, a long gap or another fold."""
    names = [recording.timeline or f"\0{recording.name}" for recording in corpus.recordings]
    timelines, window_s = np.unique(names, return_inverse=True)[1], corpus.task.window_s
    for windows, smoothed, trigger in folds:
        recordings, positions = windows.recordings.numpy(), windows.positions.numpy()
        indices, onsets_s = np.searchsorted(corpus.windows.positions.numpy(), positions), windows.onsets_s.numpy()
        breaks = (np.diff(indices) != 1) | (np.diff(timelines[recordings]) != 0)
        breaks |= np.diff(onsets_s) > window_s + _LONGEST_GAP_S
        borders = [0, *(np.flatnonzero(breaks) + 1), len(windows)]
        for span in map(slice, borders[:-1], borders[1:]):
            detections = trigger.detections(smoothed[span], positions[span], onsets_s[span], window_s)
            yield Span(recordings[span], positions[span], onsets_s[span], onsets_s[span][-1] + window_s, detections)


def events_in_span(corpus: Corpus, span: Span, reach_s: float) -> tuple[FloatArray, FloatArray]:
    """Return the events of a span, clipped to it, and the other events, both as rows of onset and end.

    An event belongs to the span if half of `reach_s`, or half of its own length, lies inside.
    """
    seizures_s, begin_s, end_s = corpus.cut.seizures_s[span.recordings[0]], span.onsets_s[0], span.end_s
    clipped_s = seizures_s.clip(begin_s, end_s)
    needed_s = np.minimum(reach_s, np.diff(seizures_s)[:, 0]) / 2
    inside = (np.diff(clipped_s)[:, 0] >= needed_s) & (seizures_s[:, 0] < end_s) & (seizures_s[:, 1] >= begin_s)
    return clipped_s[inside], seizures_s[~inside]


def score_spans(corpus: Corpus, folds: Sequence[Tested], match: Callable[[Span], Matches]) -> EventScore:
    """Return one chip's event scores over all test time. `match` matches a span's detections with its events."""
    found, missed, false = list[int](), list[int](), list[int]()  # the positions of the windows in which they begin
    outcomes, alarms, scored_s, alarm_s = [], [], 0.0, 0.0

    def located(span: Span, time_s: float, positions: list[int]) -> tuple[str, float]:
        index = max(int(span.onsets_s.searchsorted(time_s, side="right")) - 1, 0)
        positions.append(int(span.positions[index]))
        recording = corpus.recordings[span.recordings[index]]
        return recording.name, round(float(time_s - recording.clock_s), 4)

    for span in spans_of(corpus, folds):
        delays_s, unmatched = match(span)
        for onset_s, delay_s in delays_s:
            outcomes.append(Outcome(*located(span, onset_s, missed if delay_s is None else found), delay_s))
        for onset_s, end_s, _, peak in unmatched:
            alarms.append(FalseAlarm(*located(span, onset_s, false), round(float(end_s - onset_s), 4), peak))
        scored_s += (span_s := len(span.onsets_s) * corpus.task.window_s)
        alarm_s += min(span_s, sum(detection.end_s - detection.onset_s for detection in span.detections))
    metrics = event_metrics(outcomes, len(false), scored_s, alarm_s)
    return EventScore(metrics, outcomes, scored_s, Counted.of(found, missed, false), alarms)
