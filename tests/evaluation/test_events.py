from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from hwtrain.evaluation.event_scores import Outcome, Tolerances, event_metrics
from hwtrain.evaluation.trigger import Detection, Trigger, fit_trigger, smooth
from hwtrain.recordings.events import united
from hwtrain.tasks.detection.scores import match_events

SPANS = st.lists(
    st.tuples(st.integers(0, 3000), st.integers(1, 500)).map(lambda each: (each[0], sum(each))), max_size=6
)


@given(SPANS.map(united), SPANS.map(united), st.sampled_from([0, 0.3]), st.sampled_from([0, 90]))
def test_counts_equal_timescoring(seizures, detected, min_overlap, merge_s):
    detections = [Detection(onset + 1000, end + 1000, onset + 1001, 1) for onset, end in detected]
    tolerances = Tolerances(min_overlap=min_overlap, merge_s=merge_s)
    delays, false = match_events(np.add(seizures, 1000).tolist(), detections, 1000, 4600, tolerances)
    parameters = EventScoring.Parameters(minOverlap=min_overlap, minDurationBetweenEvents=merge_s)
    peer = EventScoring(Annotation(seizures, 1, 3600), Annotation(detected, 1, 3600), parameters)
    assert (len(delays), sum(delay is not None for _, delay in delays), false) == (peer.refTrue, peer.tp, peer.fp)


def test_a_case_worked_by_hand():
    detections = [Detection(103, 130, 105, 1), Detection(500, 501, 501, 1)]
    delays, false = match_events([(100, 140), (900, 950)], detections, 0, 3600, Tolerances())
    assert (delays, false) == ([(100, 5), (900, None)], 1)
    assert event_metrics([Outcome("a", *each) for each in delays], false, 3600) == {
        **{"sensitivity": 0.5, "precision": 0.5, "f1": 0.5, "false_alarms_per_day": 24, "latency_s": 5}
    }


def test_smoothing_is_causal_and_starts_afresh_after_a_break():
    assert smooth(np.array([1.0, 0, 1, 1, 1, 1]), np.array([0, 1, 2, 4, 5, 9]), 2).tolist() == [
        0.5,
        0.5,
        0.5,
        0.5,
        1,
        1,
    ]


def test_a_dip_does_not_end_an_event_and_a_bump_does_not_start_one():
    smoothed, steps = np.array([0, 0.5, 0, 0, 0.5, 0.9, 0.5, 0.9, 0, 0.9, 0, 0, 0]), np.arange(13)
    assert Trigger(1, 0.8, 0.4, 1).detections(smoothed, steps, 1.0 * steps, 1) == [(4, 10, 6, 0.9)]


@pytest.mark.parametrize("event_s", [2, 60])
def test_a_fitted_trigger_suits_short_and_long_events(event_s):
    length = 4 * event_s
    steps = np.arange(20 * 10 * length)
    episodes = np.where(steps % (10 * length) // length == 5, steps // (10 * length), -1)

    def noisy(seed):
        return 1 / (1 + np.exp(np.random.default_rng(seed).normal(np.where(episodes >= 0, -3, 3), 1.5)))

    windows = SimpleNamespace(episodes=torch.tensor(episodes), positions=torch.tensor(steps))
    trigger = fit_trigger(noisy(0), windows, 0.25)
    found = trigger.detections(smooth(noisy(1), steps, trigger.smoothing_windows), steps, steps / 4, 0.25)
    onsets_s = event_s * (5 + 10 * np.arange(20))
    np.testing.assert_allclose([each[:2] for each in found], np.c_[onsets_s, onsets_s + event_s], atol=event_s / 4)


def test_the_pieces_of_a_long_seizure_have_its_latency():
    delays, _ = match_events([(100, 1000)], [Detection(104, 1000, 106, 1)], 0, 3600, Tolerances())
    assert delays == [(100, 6), (400, 6), (700, 6)]
