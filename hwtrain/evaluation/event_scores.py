"""Detections against the labelled events, scored as SzCORE does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from statistics import median
from typing import NamedTuple

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from hwtrain.errors import check_number
from hwtrain.evaluation.trigger import Array, Detection, Trigger
from hwtrain.recordings.events import united
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Corpus

DAY_S = 86_400

_RATE_HZ = 10  # timescoring's own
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
        check_number("scoring.split_s", self.split_s, at_least=1 / _RATE_HZ)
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


def score_detection(corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
    """Counts are pooled over all test time."""
    window_s, outcomes, false = corpus.task.window_s, [], 0
    for windows, smoothed, trigger in folds:
        onsets_s, positions = windows.onsets_s.numpy(), windows.positions.numpy()
        for span in spans_of(corpus, windows):
            detections = trigger.detections(smoothed[span], positions[span], onsets_s[span], window_s)
            bounds_s = onsets_s[span][0], onsets_s[span][-1] + window_s
            seizures_s, others_s = within(corpus, windows, span, *bounds_s, window_s)
            # An alarm for a seizure just beyond the border is neither found nor false.
            detections = [
                each
                for each in detections
                if _is_near(each, seizures_s, tolerances) or not _is_near(each, others_s, tolerances)
            ]
            delays_s, false_here = match_events(seizures_s.tolist(), detections, *bounds_s, tolerances)
            false += false_here
            for onset_s, delay_s in delays_s:
                index = max(int(np.searchsorted(onsets_s[span], onset_s, side="right")) - 1, 0)
                recording = corpus.recordings[int(windows.recordings[span][index])]
                outcomes.append(Outcome(recording.name, round(onset_s - recording.clock_s, 3), delay_s))
    scored_s = len(corpus.windows) * window_s
    return EventScore(event_metrics(outcomes, false, scored_s), outcomes, scored_s)


def match_events(
    seizures_s: Sequence[tuple[float, float]],
    detections: Sequence[Detection],
    begin_s: float,
    end_s: float,
    tolerances: Tolerances,
) -> tuple[list[tuple[float, float | None]], int]:
    """The onset and the delay of each event that timescoring counts, and its number of false alarms."""
    samples = max(1, round((end_s - begin_s) * _RATE_HZ))

    def annotation(spans_s: Sequence[Sequence[float]]) -> Annotation:
        # At 10 Hz, a shorter event could cover no sample.
        firsts = [min(round((each[0] - begin_s) * _RATE_HZ), samples - 1) for each in spans_s]
        lasts = [min(round((each[1] - begin_s) * _RATE_HZ), samples) for each in spans_s]
        spans = united((first, max(last, first + 1)) for first, last in zip(firsts, lasts, strict=True))
        return Annotation([(first / _RATE_HZ, last / _RATE_HZ) for first, last in spans], _RATE_HZ, samples)

    t = tolerances
    parameters = EventScoring.Parameters(t.before_s, t.after_s, t.min_overlap, t.split_s, t.merge_s)
    scoring = EventScoring(annotation(seizures_s), annotation(detections), parameters)
    delays_s: list[tuple[float, float | None]] = []
    start_s = previous_stop_s = -1.0
    for onset_s, stop_s in scoring.ref.events:
        # The pieces of a long event all have their delay from its start.
        start_s, previous_stop_s = start_s if onset_s == previous_stop_s else onset_s, stop_s
        # timescoring gives only the number of events that were found, so its rule is applied to each.
        low_s, high_s = max(onset_s - t.before_s, 0), min(stop_s + t.after_s, samples / _RATE_HZ)
        covered_s = scoring.hyp.mask[round(low_s * _RATE_HZ) : round(high_s * _RATE_HZ)].sum() / _RATE_HZ
        delay_s = None
        if covered_s / (high_s - low_s) > t.min_overlap + 1e-6:
            # Of the detections that count, the first that reaches into the event itself is the one that found it.
            near = [each for each in detections if each.end_s - begin_s > low_s and each.onset_s - begin_s < high_s]
            touching = [each for each in near if each.end_s - begin_s > onset_s] or near
            delay_s = max(touching[0].alarm_s - begin_s - start_s, -t.before_s) if touching else 0.0
        delays_s.append((begin_s + onset_s, delay_s))
    return delays_s, int(scoring.fp)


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


def _is_near(detection: Detection, seizures_s: Array, tolerances: Tolerances) -> bool:
    onsets_s, ends_s = seizures_s.T
    reached = detection.end_s > onsets_s - tolerances.before_s
    return bool((reached & (detection.onset_s < ends_s + tolerances.after_s)).any())
