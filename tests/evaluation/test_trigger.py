from types import SimpleNamespace

import numpy as np
import pytest
import torch

from hwtrain.evaluation.trigger import Trigger, smooth
from hwtrain.evaluation.trigger_choice import fit_trigger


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


@pytest.mark.parametrize(("doubt_marks", "unmarked"), [(False, 0), (True, 0), (True, 5)])
@pytest.mark.parametrize("event_s", [2, 60])
def test_a_fitted_trigger_suits_short_and_long_events(event_s, doubt_marks, unmarked):
    length = 4 * event_s
    steps = np.arange(20 * 10 * length)
    episodes = np.where(steps % (10 * length) // length == 5, steps // (10 * length), -1)

    def noisy(seed):
        return 1 / (1 + np.exp(np.random.default_rng(seed).normal(np.where(episodes >= 0, -3, 3), 1.5)))

    marked = np.where(episodes < unmarked, -1, episodes)
    windows = SimpleNamespace(episodes=torch.tensor(marked), positions=torch.tensor(steps))
    trigger = fit_trigger(noisy(0), windows, 0.25, doubt_marks)
    found = trigger.detections(smooth(noisy(1), steps, trigger.smoothing_windows), steps, steps / 4, 0.25)
    onsets_s = event_s * (5 + 10 * np.arange(20))
    np.testing.assert_allclose([each[:2] for each in found], np.c_[onsets_s, onsets_s + event_s], atol=event_s / 4)
