import numpy as np
from scipy import signal, stats

from hwtrain.config.access import build
from hwtrain.config.compose import compose


def corpus(*overrides):
    return build(compose("train", ["data.classes=[background,spikes,seizure]", *overrides]), "data")


def test_the_seed_fixes_the_data():
    first, again, other = (corpus("data.subjects=1", f"data.seed={seed}").fingerprints() for seed in (0, 0, 1))
    assert first == again != other


def test_the_states_look_as_they_should_and_subjects_differ():
    recordings = corpus().recordings
    background, spikes, seizure = (
        np.array([each.source.signal_v[0] for each in recordings if each.label == k]) for k in range(3)
    )
    assert np.median(stats.kurtosis(spikes, axis=1)) > 3 > np.median(stats.kurtosis(background, axis=1))
    assert np.median(seizure.std(axis=1)) > 3 * np.median(background.std(axis=1))
    frequency_hz, power = signal.welch(seizure, 128, nperseg=128)
    assert 3 <= np.median(frequency_hz[power.argmax(axis=1)]) <= 12
    assert background.std(axis=1).max() > 1.5 * background.std(axis=1).min()
