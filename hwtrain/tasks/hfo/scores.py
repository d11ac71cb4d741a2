"""Matching detections with HFO marks: one to one, by overlap, and with no tolerance."""

from collections.abc import Sequence

import numpy as np

from hwtrain.evaluation.event_scores import EventScore, Tested
from hwtrain.evaluation.spans import Matches, Span, events_in_span, score_spans
from hwtrain.evaluation.trigger import Detection, FloatArray, Trigger
from hwtrain.recordings.events import united
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Alarms

LONGEST_S = 0.5
_ROUNDING_S = 1e-9


def match_hfos(marks_s: FloatArray, others_s: FloatArray, detections: Sequence[Detection]) -> Matches:
    """Return the onset and the delay of each mark, and the false alarms. A detection finds one mark that it overlaps.

    `marks_s` has the marks to find, and `others_s` the marks that do not count. Each has (onset, end) rows in time
    order that do not overlap. A detection that is too long is false. So is one that finds no unmatched mark, unless
    it overlaps only `others_s`.
    """
    delays_s: list[float | None] = [None] * len(marks_s)
    false = []
    for detection in detections:
        touched = _overlapped(marks_s, detection)
        if detection.end_s - detection.onset_s > LONGEST_S + _ROUNDING_S:
            false.append(detection)
        elif (free := next((index for index in touched if delays_s[index] is None), None)) is not None:
            delays_s[free] = detection.alarm_s - float(marks_s[free, 0])
        elif touched or not _overlapped(others_s, detection):
            false.append(detection)
    return list(zip(marks_s[:, 0].tolist(), delays_s, strict=True)), false


def score_hfos(corpus: Corpus, folds: Sequence[Tested]) -> EventScore:
    """Return one chip's event scores over all channels. A mark beyond a fold's border is neither found nor false."""

    def match(span: Span) -> Matches:
        marks_s, beyond_s = events_in_span(corpus, span, np.inf)
        others_s = [(mark.onset_s, mark.end_s) for mark in corpus.recordings[span.recordings[0]].others]
        return match_hfos(marks_s, as_rows([*map(tuple, beyond_s), *others_s]), span.detections)

    return score_spans(corpus, folds, match)


def as_rows(spans_s: Sequence[tuple[float, float]]) -> FloatArray:
    """Return spans as (onset, end) rows in time order, with those that overlap joined."""
    return np.array(united(spans_s), np.float64).reshape(-1, 2)


def best_level(scores: FloatArray, windows: Windows, window_s: float, alarms: Alarms, levels: FloatArray) -> float:
    """Return the one of `levels` at which scores of (chips, windows) have the best event F1 on the windows' labels.

    The F1 is smoothed over neighbouring levels, since a few dozen marks give a noisy curve.
    """
    positions, episodes = windows.positions.numpy(), windows.episodes.numpy()
    # Put all windows on one time axis, with a pause at every break so that no detection spans one.
    onsets_s = window_s * positions + LONGEST_S * np.cumsum(np.diff(positions, prepend=positions[0]) != 1)
    firsts = np.flatnonzero((episodes >= 0) & (np.diff(episodes, prepend=-1) != 0))
    lasts = np.flatnonzero((episodes >= 0) & (np.diff(episodes, append=-1) != 0))
    marks_s, f1 = np.stack([onsets_s[firsts], onsets_s[lasts] + window_s], axis=1), []
    trigger = Trigger.of(alarms)
    for level in levels:
        hits = false = 0
        for row in scores:
            above = row > level
            detections = trigger.detections(np.ones(above.sum()), positions[above], onsets_s[above], window_s)
            delays_s, unmatched = match_hfos(marks_s, np.empty((0, 2)), detections)
            hits, false = hits + sum(delay_s is not None for _, delay_s in delays_s), false + len(unmatched)
        f1.append(2 * hits / max(len(scores) * len(marks_s) + hits + false, 1))
    return float(levels[np.convolve(np.pad(f1, 2, "edge"), [1, 2, 3, 2, 1], "valid").argmax()])


def _overlapped(rows_s: FloatArray, detection: Detection) -> range:
    first = rows_s[:, 1].searchsorted(detection.onset_s + _ROUNDING_S, side="right")
    return range(int(first), int(rows_s[:, 0].searchsorted(detection.end_s - _ROUNDING_S)))
