"""Detections against the labelled events, scored as SzCORE does."""

from collections.abc import Sequence

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from hwtrain.evaluation.event_scores import SCORING_RATE_HZ as _RATE_HZ
from hwtrain.evaluation.event_scores import EventScore, Outcome, Tested, Tolerances, event_metrics, spans_of, within
from hwtrain.evaluation.trigger import Array, Detection
from hwtrain.recordings.events import united
from hwtrain.training.corpus import Corpus


def score_detection(corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
    """Return one chip's event scores, with the counts pooled over all test time."""
    window_s, outcomes, false = corpus.task.window_s, [], 0
    for windows, smoothed, trigger in folds:
        onsets_s, positions = windows.onsets_s.numpy(), windows.positions.numpy()
        for span in spans_of(corpus, windows):
            detections = trigger.detections(smoothed[span], positions[span], onsets_s[span], window_s)
            bounds_s = onsets_s[span][0], onsets_s[span][-1] + window_s
            seizures_s, others_s = within(corpus, windows, span, *bounds_s, window_s)
            # An alarm for a seizure just beyond the border is neither found nor false.
            detections = [
                detection
                for detection in detections
                if _is_near(detection, seizures_s, tolerances) or not _is_near(detection, others_s, tolerances)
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
    """Return the onset and the delay of each event that timescoring counts, and the number of false alarms."""
    samples = max(1, round((end_s - begin_s) * _RATE_HZ))

    def annotation(spans_s: Sequence[Sequence[float]]) -> Annotation:
        # At 10 Hz, a shorter event could cover no sample.
        firsts = [min(round((span_s[0] - begin_s) * _RATE_HZ), samples - 1) for span_s in spans_s]
        lasts = [min(round((span_s[1] - begin_s) * _RATE_HZ), samples) for span_s in spans_s]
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
            near = [alarm for alarm in detections if alarm.end_s - begin_s > low_s and alarm.onset_s - begin_s < high_s]
            touching = [alarm for alarm in near if alarm.end_s - begin_s > onset_s] or near
            delay_s = max(touching[0].alarm_s - begin_s - start_s, -t.before_s) if touching else 0.0
        delays_s.append((begin_s + onset_s, delay_s))
    return delays_s, int(scoring.fp)


def _is_near(detection: Detection, seizures_s: Array, tolerances: Tolerances) -> bool:
    onsets_s, ends_s = seizures_s.T
    reached = detection.end_s > onsets_s - tolerances.before_s
    return bool((reached & (detection.onset_s < ends_s + tolerances.after_s)).any())
