import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_scores import during, evaluation, night
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from hwtrain.evaluation.event_scores import Outcome, Tolerances, event_metrics
from hwtrain.evaluation.trigger import Detection
from hwtrain.recordings.events import united
from hwtrain.tasks.detection.scores import match_events
from hwtrain.tasks.detection.tolerances import fitted_tolerances

SPANS = st.lists(
    st.tuples(st.integers(0, 3000), st.integers(1, 500)).map(lambda each: (each[0], sum(each))), max_size=6
)


@given(SPANS.map(united), SPANS.map(united), st.sampled_from([0, 90]))
def test_counts_equal_timescoring(seizures, detected, merge_s):
    detections = [Detection(onset + 1000, end + 1000, onset + 1001, 1) for onset, end in detected]
    tolerances = Tolerances(merge_s=merge_s)
    delays, false = match_events(np.add(seizures, 1000).tolist(), detections, 1000, 4600, tolerances)
    parameters = EventScoring.Parameters(minDurationBetweenEvents=merge_s)
    peer = EventScoring(Annotation(seizures, 1, 3600), Annotation(detected, 1, 3600), parameters)
    assert (len(delays), sum(delay is not None for _, delay in delays), len(false)) == (peer.refTrue, peer.tp, peer.fp)


def test_a_case_worked_by_hand():
    detections = [Detection(103, 130, 105, 1), Detection(500, 501, 501, 1)]
    delays, false = match_events([(100, 140), (900, 950)], detections, 0, 3600, Tolerances())
    assert (delays, [alarm[:2] for alarm in false]) == ([(100, 5), (900, None)], [(500, 501)])
    assert event_metrics([Outcome("a", *each) for each in delays], 1, 3600, 36) == {
        **{"sensitivity": 0.5, "precision": 0.5, "f1": 0.5, "false_alarms_per_day": 24, "latency_s": 5},
        "time_in_alarm": 0.01,
    }


@pytest.mark.parametrize(("end_s", "min_overlap", "found"), [(140, 0.99, 1), (120, 0.5, 1), (119, 0.5, 0)])
def test_min_overlap_is_a_share_of_the_event_itself(end_s, min_overlap, found):
    detections, tolerances = [Detection(80, end_s, 101, 1)], Tolerances(min_overlap=min_overlap)
    ((_, delay_s),), false = match_events([(100, 140)], detections, 0, 3600, tolerances)
    assert (delay_s is not None, len(false)) == (found, 1 - found)


def evenly(length_s, period_s, count=20):
    onsets_s = period_s * (np.arange(count) + 0.4)
    return np.c_[onsets_s, onsets_s + length_s], count * period_s


def test_long_seizures_that_are_far_apart_keep_szcores_tolerances():
    events_s, total_s = evenly(40, 3600)
    assert fitted_tolerances([events_s], total_s, {}) == (Tolerances(), [])


def test_tolerances_that_are_given_stay():
    events_s, total_s = evenly(1, 20)
    assert fitted_tolerances([events_s], total_s, {"merge_s": 7})[0].merge_s == 7
    szcore = {"before_s": 30, "after_s": 60, "merge_s": 90}
    assert fitted_tolerances([events_s], total_s, szcore | {"overrun_s": None}) == (Tolerances(), [])


@given(st.sampled_from([0.1, 0.5, 1, 3, 12, 60, 200]), st.sampled_from([3, 5, 10, 30, 100]), st.booleans())
def test_events_of_any_scale_are_kept_apart_and_a_constant_alarm_loses(length_s, period, are_set):
    events_s, total_s = evenly(length_s, max(length_s, 1) * period)
    settings = dict.fromkeys(["before_s", "after_s", "merge_s"] * are_set, length_s / 4)
    tolerances, _ = fitted_tolerances([events_s], total_s, settings)

    def f1(spans_s):
        detections = [Detection(onset_s, end_s, onset_s, 1) for onset_s, end_s in spans_s]
        delays, false = match_events(events_s.tolist(), detections, 0, total_s, tolerances)
        assert len(delays) == len(events_s)
        return event_metrics([Outcome("a", *delay) for delay in delays], len(false), total_s, 0)["f1"]

    assert f1(events_s) == 1
    assert f1([(0, total_s)]) < 0.5


def test_the_pieces_of_a_long_seizure_have_its_latency():
    delays, _ = match_events([(100, 1000)], [Detection(104, 1000, 106, 1)], 0, 3600, Tolerances())
    assert delays == [(100, 6), (400, 6), (700, 6)]


def test_the_report_gives_each_events_outcome_and_the_strongest_false_alarms(tmp_path):
    events_s = [(500, 540), (1500, 1540), (2500, 2540), (3500, 3540)]
    corpus = night(tmp_path, events_s, 4000, "data.window_s=1")
    late = during([(onset_s + 4, end_s) for onset_s, end_s in events_s])
    erratic = during([*events_s[:3], (1000, 1002), (3000, 3010)])
    data = {"events": 4, "window_s": 1, "positive": "sz"}
    events, false = corpus.kind.report_sections(evaluation(corpus, late, [erratic, late]), data)
    assert [(row["onset_s"], row["found"], row["latency_s"]) for row in events.results["events"]] == [
        *[(500, 1, 3), (1500, 1, 3), (2500, 1, 3)],
        (3500, 0.5, 5),
    ]
    assert events.table.rows[-1] == ["Hardware", "87.5 %", "80.0 %", "83.3 %", "21.6", "3.5 %", "3.0 s"]
    assert [(alarm["onset_s"], alarm["duration_s"]) for alarm in false.results["false_alarms"]] == [
        (3000, 10),
        (1000, 2),
    ]


def test_a_split_by_seizure_cuts_halfway_between_events(tmp_path):
    corpus = night(tmp_path, [(10, 20), (40, 50), (90, 95)], 100, "data.window_s=1")
    assert corpus.kind.folds_by_event(corpus, None).tolist() == [0] * 30 + [1] * 40 + [2] * 30
