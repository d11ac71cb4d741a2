"""Corrupt samples are left out before anything spreads them, and all that a brain or an electrode does stays."""

import numpy as np
import pytest
from corpora import eeg_uv
from numpy.testing import assert_array_equal

from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.signal import Signal

RATE_HZ, SECONDS = 256, 20
TIMES_S = np.arange(RATE_HZ * SECONDS) / RATE_HZ
PAIR = [((0, 1), (1, -1)), ((1, 1),)]


def signal_of(first_uv, rate_hz=RATE_HZ, **options):
    signal_v = 1e-6 * np.stack([first_uv, eeg_uv(1, 1, SECONDS, RATE_HZ)[0]], dtype=float)
    return Signal(MemorySource("a", signal_v, RATE_HZ, ["C3", "C4"]), PAIR, rate_hz, **options)


def noise_uv():
    return eeg_uv(0, 1, SECONDS, RATE_HZ)[0].astype(float)


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 100])
@pytest.mark.parametrize("offset_uv", [0, 30_000])
@pytest.mark.parametrize("count", [1, 5, 3 * RATE_HZ])
@pytest.mark.parametrize("value_uv", [-9999, 2e5, 1e9, -1e31, 1e38, 1e300, np.inf])
def test_only_the_windows_with_corrupt_samples_lose_their_channel(value_uv, count, offset_uv, rate_hz):
    damaged_uv = noise_uv() + offset_uv
    damaged_uv[(first := round(5.5 * RATE_HZ)) : first + count] = value_uv
    (clean,), (chunk,) = (signal_of(each, rate_hz).chunks(rate_hz) for each in (noise_uv() + offset_uv, damaged_uv))
    expected = np.zeros((SECONDS, 2), bool)
    expected[5 : 6 + count // RATE_HZ, 0] = True
    assert_array_equal(chunk.not_finite, expected)
    assert_array_equal(chunk.signals_v, clean.signals_v * ~expected[..., None])


@pytest.mark.parametrize("shape", [noise_uv() / 20, np.sin(TIMES_S)], ids=["noise", "smooth"])
def test_a_burst_leaves_nothing_large(shape):
    (chunk,) = signal_of(np.where((TIMES_S > 4.2) & (TIMES_S < 7.5), 2e6 * shape, noise_uv())).chunks(64)
    assert np.abs(chunk.signals_v).max() < 200e-6


@pytest.mark.parametrize(
    "added_uv",
    [
        2000.0 * (TIMES_S == 5),  # a spike of one sample, at 100 times the signal
        3000 * np.exp(5 - TIMES_S) * (TIMES_S >= 5),  # an electrode's pop
        20_000 * np.exp(-(((TIMES_S - 5) / 0.2) ** 2)),  # a movement
        2500 * np.sin(2 * np.pi * 80 * TIMES_S) * (abs(TIMES_S - 5) < 2),  # a huge fast seizure
        200_000 + 5000 * TIMES_S,  # an offset that drifts
        200 * noise_uv(),  # a signal that is large throughout
    ],
    ids=range(6),
)
def test_spikes_and_artefacts_stay(added_uv):
    read, recorded = (signal_of(noise_uv() + added_uv, keeps_corrupt=keeps) for keeps in (False, True))
    assert_array_equal(read.read(0, 0, len(TIMES_S)), recorded.read(0, 0, len(TIMES_S)))


def test_the_same_samples_are_corrupt_however_they_are_read():
    damaged_uv = noise_uv()
    damaged_uv[[0, 999, 1999, -1]], damaged_uv[2990:3100] = 1e12, -9999
    signal = signal_of(damaged_uv)
    parts = [signal.read(0, first, min(first + 1000, len(TIMES_S))) for first in range(0, len(TIMES_S), 1000)]
    assert_array_equal(np.hstack(parts), whole := signal.read(0, 0, len(TIMES_S)))
    assert np.isnan(whole[0, [0, 999, 1999, 3050, -1]]).all()
    assert signal.source.signal_v[0, 999] == pytest.approx(1e6)


@pytest.mark.parametrize("rate_hz", [512, 5000])
def test_a_seizure_that_saturates_the_amplifier_stays(rate_hz):
    times_s = np.arange(4 * rate_hz) / rate_hz
    signal_v = 1e-5 * eeg_uv(0, 1, 4, rate_hz) + 0.02 * np.sin(6 * np.pi * times_s) * (times_s >= 3)
    (chunk,) = Signal(MemorySource("a", signal_v.clip(-0.01, 0.01), rate_hz, None), [((0, 1),)], rate_hz).chunks(
        rate_hz
    )
    assert not chunk.not_finite.any()
