"""Which signals are named as unlike a run's training data."""

import numpy as np
import pytest
from corpora import eeg_uv

from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.signal import Signal
from hwtrain.runs.amplitude import Amplitudes, sampled_sizes, sizes_of
from hwtrain.training.corpus import Task

TASK = Task(("background", "seizure"), 1, ("A", "B", "C"), 64, 64)
STORED, MEASURED = Amplitudes.around(20e-6), Amplitudes(20e-6, 18e-6, 22e-6, 80e-6)


def sizes_v(signal_uv):
    source = MemorySource("night", 1e-6 * signal_uv, 64, TASK.channels)
    return sampled_sizes(Signal(source, [((row, 1),) for row in range(3)], 64), TASK)


def oddity(trained, signal_uv):
    return trained.oddity(sizes_v(signal_uv), TASK.channels, signal_uv.shape[1] / 64)


@pytest.mark.parametrize("trained", [STORED, MEASURED])
@pytest.mark.parametrize(
    ("gain", "phrase"), [(3, "3 times larger"), (1 / 3, "3 times smaller"), (20, "20 times larger"), (2, ""), (0.5, "")]
)
def test_a_factor_of_three_is_named(trained, gain, phrase):
    found = oddity(trained, gain * eeg_uv(0, 3, 120, 64) * 1.01 + 500)
    assert phrase in found if phrase else found is None


@pytest.mark.parametrize("trained", [STORED, MEASURED])
def test_a_seizure_is_not_a_change_of_scale(trained):
    assert oddity(trained, eeg_uv(0, 3, 30, 64, [(0, 30)])) is None
    assert oddity(trained, eeg_uv(0, 3, 200, 64, [(40, 200)])) is None
    assert "larger" in oddity(trained, 5 * eeg_uv(0, 3, 30, 64, [(0, 30)]))


def test_a_clip_whose_seizure_is_far_louder_than_any_in_training_is_named():
    assert "larger" in oddity(MEASURED, 4 * eeg_uv(0, 3, 30, 64, [(10, 20)]))


def test_the_range_of_the_training_recordings_is_not_named():
    varied = Amplitudes(20e-6, 5e-6, 80e-6, 80e-6)
    assert [bool(oddity(varied, gain * eeg_uv(0, 3, 120, 64))) for gain in (0.1, 0.25, 4, 8)] == [1, 0, 0, 1]


def test_one_channel_in_another_unit_is_named_and_a_dead_one_is_not():
    signal_uv = eeg_uv(0, 3, 120, 64)
    assert "C is 1,000 times larger" in oddity(STORED, signal_uv * [[1], [1], [1030]])
    assert oddity(STORED, signal_uv * [[0], [1], [np.nan]]) is None


def test_a_long_recording_is_judged_by_the_little_signal_that_it_has():
    signal_uv = np.zeros((3, 64 * 12_000), np.float32)
    signal_uv[:, -640:] = 10 * eeg_uv(0, 3, 10, 64)
    assert "larger" in oddity(STORED, signal_uv)


def test_only_a_signal_that_is_off_throughout_is_ruled_out():
    signal_uv = eeg_uv(0, 3, 120, 64, [(40, 60)])
    ruled_out = [STORED.rule_out(sizes_v(gain * signal_uv)) for gain in (1e-6, 1e-3, 0.01, 100, 1e3)]
    assert ruled_out == [True, True, False, False, True]
    signal_uv[:, : 64 * 100] /= 1000  # an electrode that was off for most of the time
    assert not STORED.rule_out(sizes_v(signal_uv))
    assert not Amplitudes.around(0).rule_out(sizes_v(1e6 * signal_uv))


def test_features_are_compared_with_their_offset():
    windows_v = np.tile(np.float32([1, 7]), (1, 1, 4))
    with_features = Task(TASK.classes, 1, ("A",), 64, 8, features=("RMS",))
    assert (sizes_of(windows_v, TASK).item(), sizes_of(windows_v, with_features).item()) == (3, 5)


def test_a_corpus_is_measured_by_recording_and_by_class(tmp_path):
    for name, gains in {"background": (1, 1, 1, 2), "seizure": (3, 6)}.items():
        (tmp_path / name).mkdir()
        for index, gain in enumerate(gains):
            np.save(tmp_path / name / f"{index}.npy", gain * eeg_uv([index, gain], 2, 20, 64))
    config = compose("train", ["data=folder", f"data.root={tmp_path}", "data.sample_rate_hz=64"])
    assert Amplitudes.of(build(config, "data")) == pytest.approx((20e-6, 20e-6, 37e-6, 120e-6), rel=0.05)
