"""Detections against HFO marks: one to one, by overlap, and with no tolerance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hwtrain.evaluation.event_scores import EventScore, Outcome, Tested, event_metrics, spans_of, within
from hwtrain.evaluation.trigger import Array, Detection, Trigger
from hwtrain.recordings.events import united
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Alarms

LONGEST_S = 0.5
_ROUNDING_S = 1e-9


class Matches(NamedTuple):
    found_by: list[Detection | None]  # for each mark
    false: int


def match_hfos(marks_s: Array, others_s: Array, detections: Sequence[Detection]) -> Matches:
    """Marks and other marks are (onset, end) rows in time order, and do not overlap among themselves.

    A detection that is too long, or finds no mark of its own, is false, unless it only lies on one of the others.
    """
    found_by: list[Detection | None] = [None] * len(marks_s)
    false = 0
    for each in detections:
        touched = _overlapped(marks_s, each)
        if each.end_s - each.onset_s > LONGEST_S + _ROUNDING_S:
            false += 1
        elif (free := next((index for index in touched if found_by[index] is None), None)) is not None:
            found_by[free] = each
        else:
            false += bool(touched) or not _overlapped(others_s, each)
    return Matches(found_by, false)


def score_hfos(corpus: Corpus, folds: Sequence[Tested]) -> EventScore:
    """Counts are pooled over all channels and test time. A mark beyond a fold's border is neither found nor false."""
    window_s, outcomes, false = corpus.task.window_s, [], 0
    for windows, smoothed, trigger in folds:
        onsets_s, positions = windows.onsets_s.numpy(), windows.positions.numpy()
        for span in spans_of(corpus, windows):
            recording = corpus.recordings[int(windows.recordings[span.start])]
            marks_s, beyond_s = within(corpus, windows, span, onsets_s[span][0], onsets_s[span][-1] + window_s, np.inf)
            others_s = as_rows([*map(tuple, beyond_s), *((each.onset_s, each.end_s) for each in recording.others)])
            detections = trigger.detections(smoothed[span], positions[span], onsets_s[span], window_s)
            matches = match_hfos(marks_s, others_s, detections)
            outcomes += outcomes_of(recording.name, marks_s, matches)
            false += matches.false
    scored_s = len(corpus.windows) * window_s
    return EventScore(event_metrics(outcomes, false, scored_s), outcomes, scored_s)


def outcomes_of(name: str, marks_s: Array, matches: Matches) -> list[Outcome]:
    pairs = zip(marks_s[:, 0].tolist(), matches.found_by, strict=True)
    return [Outcome(name, round(onset_s, 4), each and each.alarm_s - onset_s) for onset_s, each in pairs]


def as_rows(spans_s: Sequence[tuple[float, float]]) -> Array:
    return np.array(united(spans_s), np.float64).reshape(-1, 2)


def best_level(scores: Array, windows: Windows, window_s: float, alarms: Alarms, levels: Array) -> float:
    """Of these thresholds for scores of (chips, windows), the one with the best F1 on the windows' own labels.

    Neighbouring levels are averaged, since a few dozen marks give a ragged curve.
    """
    positions, episodes = windows.positions.numpy(), windows.episodes.numpy()
    # End to end on one clock, with a pause at every break.
    onsets_s = window_s * positions + LONGEST_S * np.cumsum(np.diff(positions, prepend=positions[0]) != 1)
    firsts, lasts = (
        np.flatnonzero((episodes >= 0) & (np.diff(episodes, **{end: -1}) != 0)) for end in ("prepend", "append")
    )
    marks_s, f1 = np.stack([onsets_s[firsts], onsets_s[lasts] + window_s], axis=1), []
    for level in levels:
        found = false = 0
        for row in scores:
            above = row > level
            detections = Trigger.of(alarms).detections(
                np.ones(above.sum()), positions[above], onsets_s[above], window_s
            )
            matches = match_hfos(marks_s, np.empty((0, 2)), detections)
            found, false = found + sum(map(bool, matches.found_by)), false + matches.false
        f1.append(2 * found / max(len(scores) * len(marks_s) + found + false, 1))
    return float(levels[np.convolve(np.pad(f1, 2, "edge"), [1, 2, 3, 2, 1], "valid").argmax()])


def _overlapped(rows_s: Array, detection: Detection) -> range:
    first = rows_s[:, 1].searchsorted(detection.onset_s + _ROUNDING_S, side="right")
    return range(int(first), int(rows_s[:, 0].searchsorted(detection.end_s - _ROUNDING_S)))
