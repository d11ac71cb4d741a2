"""Matching detections with labelled events, as SzCORE does."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from hwtrain.evaluation.event_scores import SCORING_RATE_HZ as _RATE_HZ
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.spans import Matches, Span, events_in_span, score_spans
from hwtrain.evaluation.trigger import BoolArray, Detection, FloatArray
from hwtrain.recordings.events import united
from hwtrain.training.corpus import Corpus

_ROUNDING = 1e-9


def score_detection(corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
    """Return one chip's event scores, with the counts pooled over all test time."""

    def match(span: Span) -> Matches:
        seizures_s, others_s = events_in_span(corpus, span, corpus.task.window_s)
        counted = list(compress(span.detections, ~_of_another_fold(span.detections, seizures_s, others_s, tolerances)))
        return match_events(seizures_s.tolist(), counted, span.onsets_s[0], span.end_s, tolerances)

    return score_spans(corpus, folds, match)


def match_events(
    seizures_s: Sequence[tuple[float, float]],
    detections: Sequence[Detection],
    begin_s: float,
    end_s: float,
    tolerances: Tolerances,
) -> Matches:
    """Return the onset and the delay of each event, and the false alarms. The detections are in time order.

    timescoring merges and splits the events and the detections. The matching is done here, because timescoring gives
    only counts, and takes `min_overlap` as a share of an event together with its tolerances.
    """
    samples, t = max(1, round((end_s - begin_s) * _RATE_HZ)), tolerances

    def annotation(spans_s: Sequence[Sequence[float]]) -> Annotation:
        # At 10 Hz, a shorter event could cover no sample.
        firsts = [min(round((span_s[0] - begin_s) * _RATE_HZ), samples - 1) for span_s in spans_s]
        lasts = [min(round((span_s[1] - begin_s) * _RATE_HZ), samples) for span_s in spans_s]
        spans = united((first, max(last, first + 1)) for first, last in zip(firsts, lasts, strict=True))
        return Annotation([(first / _RATE_HZ, last / _RATE_HZ) for first, last in spans], _RATE_HZ, samples)

    parameters = EventScoring.Parameters(t.before_s, t.after_s, 0, t.split_s, t.merge_s)
    scoring = EventScoring(annotation(seizures_s), annotation(detections), parameters)
    alarms = np.array(detections).reshape(-1, len(Detection._fields)) - [begin_s, begin_s, begin_s, 0]
    near_any, near_found = np.zeros((2, samples), bool)
    delays_s: list[tuple[float, float | None]] = []
    start_s = previous_stop_s = -1.0
    for onset_s, stop_s in scoring.ref.events:
        # A long event is split into parts, whose delays are all measured from the start of the whole event.
        start_s, previous_stop_s = start_s if onset_s == previous_stop_s else onset_s, stop_s
        low_s, high_s = max(onset_s - t.before_s, 0), stop_s + t.after_s
        near_any[widened := _samples(low_s, high_s)], delay_s = True, None
        covered = scoring.hyp.mask[_samples(onset_s, stop_s)].mean() >= t.min_overlap - _ROUNDING
        if covered and scoring.hyp.mask[widened].any():
            near_found[widened], near = True, alarms[_overlapping(alarms, low_s, high_s)]
            # Of the detections that count, the first that reaches into the event itself is the one that found it.
            first = near[(near[:, 1] > onset_s).argmax()] if len(near) else None
            delay_s = 0.0 if first is None else max(float(first[2]) - start_s, -t.before_s)
        delays_s.append((begin_s + onset_s, delay_s))

    false = []
    for onset_s, stop_s in _false_spans_s(scoring.hyp.events, near_any, near_found, t.overrun_s):
        peak = float(alarms[_overlapping(alarms, onset_s, stop_s), 3].max(initial=0))
        false.append(Detection(begin_s + onset_s, begin_s + stop_s, begin_s + onset_s, peak))
    return delays_s, false


def _false_spans_s(
    parts_s: Sequence[tuple[float, float]], near_any: BoolArray, near_found: BoolArray, overrun_s: float | None
) -> Iterator[tuple[float, float]]:
    """Yield the false alarms as spans of time.

    For each alarm these are its parts that found no event or, if that gives more, one span for every `overrun_s` that
    it lasts away from all events.
    """
    false_s = [part_s for part_s in parts_s if not near_found[_samples(*part_s)].any()]
    for onset_s, stop_s in united(parts_s):
        own_s = false_s[bisect_left(false_s, (onset_s,)) : bisect_left(false_s, (stop_s,))]
        away_s = onset_s + np.flatnonzero(~near_any[_samples(onset_s, stop_s)]) / _RATE_HZ
        if overrun_s and len(away_s) // (step := round(overrun_s * _RATE_HZ)) > len(own_s):
            own_s = list(zip(away_s[::step], away_s[step - 1 :: step] + 1 / _RATE_HZ, strict=False))
        yield from own_s


def _of_another_fold(
    detections: Sequence[Detection], seizures_s: FloatArray, others_s: FloatArray, t: Tolerances
) -> BoolArray:
    """Return which detections belong to a seizure just beyond the fold's border, and so count neither way.

    A detection that overruns that seizure's tolerances is still counted.
    """
    onsets_s, ends_s = np.array(detections).reshape(-1, len(Detection._fields))[:, :2].T

    def is_near(events_s: FloatArray) -> BoolArray:
        begun = (events_s[:, 0] - t.before_s).searchsorted(ends_s)
        return np.asarray(begun > (events_s[:, 1] + t.after_s).searchsorted(onsets_s, side="right"))

    brief = ends_s - onsets_s < max(t.before_s, t.after_s) + (t.overrun_s or np.inf)
    return np.asarray(is_near(others_s) & ~is_near(seizures_s) & brief)


def _overlapping(alarms: FloatArray, low_s: float, high_s: float) -> slice:
    """Return the rows of the alarms that overlap the time from `low_s` to `high_s`."""
    return slice(alarms[:, 1].searchsorted(low_s, side="right"), alarms[:, 0].searchsorted(high_s))


def _samples(onset_s: float, end_s: float) -> slice:
    return slice(first := round(onset_s * _RATE_HZ), max(round(end_s * _RATE_HZ), first + 1))
