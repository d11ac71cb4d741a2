"""Finding files that hold the same signal, and none that only look alike."""

import numpy as np
import pytest
from scipy import signal

from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.windowing import landmarks, overlaps, simultaneous
from hwtrain.recordings.windowing.overlaps import find_overlaps
from hwtrain.recordings.windowing.simultaneous import simultaneous_pairs

RATE = 256


def brown_uv(seed, seconds, channels=2):
    noise = np.random.default_rng(seed).standard_normal((channels, round(seconds * RATE)))
    return signal.lfilter([10], [1, -0.9], noise)


def file_of(signal_uv, rate_hz=RATE):
    source = MemorySource("", np.float32(1e-6 * signal_uv), rate_hz, [f"c{k}" for k in range(len(signal_uv))])
    return Signal(source, [((k, 1),) for k in range(len(signal_uv))], rate_hz)


def filtered(x):
    band = signal.butter(2, [0.5, 40], "bandpass", fs=RATE, output="sos")
    return signal.lfilter(*signal.iirnotch(50, 30, RATE), signal.sosfilt(band, x))


EXPORTS = {
    "same": lambda x: file_of(x),
    "quantised": lambda x: file_of(np.round(x / 2) * 2),
    "scaled, inverted and offset": lambda x: file_of(5000 - 0.37 * x),
    "other channels": lambda x: file_of(np.vstack([x[1], brown_uv(99, x.shape[1] / RATE)])),
    "at 200 Hz": lambda x: file_of(signal.resample_poly(x, 25, 32, axis=1), 200),
    "filtered": lambda x: file_of(filtered(x).round(1)),
    "with wild samples": lambda x: file_of(np.where(np.arange(x.shape[1]) % 700 == 699, 1e9, x)),
    "with NaN": lambda x: file_of(np.where(np.arange(x.shape[1]) % 4000 == 3999, np.nan, x)),
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize(("first", "last", "shared_s"), [(73_001, 150_000, 300 - 73_001 / RATE), (40_123, 42_683, 10)])
def test_a_tail_or_a_clip_is_found_at_its_lag(export, first, last, shared_s):
    whole = brown_uv(0, 600)
    files = [file_of(whole[:, : 300 * RATE]), file_of(brown_uv(1, 100)), EXPORTS[export](whole[:, first:last])]
    (found,) = find_overlaps(files)
    assert found == pytest.approx((0, 2, first / RATE, 0, shared_s), abs=0.02)


def test_a_piece_between_other_signal_is_found():
    one, other = brown_uv(0, 100), brown_uv(1, 200)
    other[:, 30_000:35_000] = one[:, 7_000:12_000]
    (found,) = find_overlaps([file_of(one), file_of(other)])
    assert found.second_s - found.first_s == 23_000 / RATE


def test_a_chain_of_one_second_segments_is_found_under_hum_and_a_rhythm():
    times_s = np.arange(20 * RATE) / RATE
    whole = brown_uv(0, 20, 1) + 100 * np.sin(100 * np.pi * times_s) + 150 * np.sin(6 * np.pi * times_s)
    found = find_overlaps([file_of(whole[:, k * 192 :][:, :256]) for k in range(25)])
    assert sorted(found) == [(k, k + 1, 0.75, 0, 0.25) for k in range(24)]


TIMES_S = np.arange(40 * RATE) / RATE
SHARED_UV = {
    "sine": 100 * np.sin(20 * np.pi * TIMES_S),
    "square": 50 * signal.square(2 * np.pi * TIMES_S),
    "slow square": 50 * signal.square(0.5 * np.pi * TIMES_S),
    "chirp": 100 * signal.chirp(TIMES_S, 1, 10, 30),
    "noise": brown_uv(77, 40, 1)[0],
    "flat": 0 * TIMES_S,
    "clipped": 0 * TIMES_S + 3000,
}


@pytest.mark.parametrize("shared", SHARED_UV)
@pytest.mark.parametrize("seconds", [4, 20])
def test_a_calibration_signal_or_flat_time_relates_nothing(shared, seconds):
    signals_uv = [brown_uv(seed, 40) for seed in range(6)]
    for each in signals_uv:
        each[:, : seconds * RATE] = SHARED_UV[shared][: seconds * RATE]
    files = [file_of(each.round(1)) for each in signals_uv]
    assert (find_overlaps(files), simultaneous_pairs(files)) == ([], [])
    assert [found[:2] for found in find_overlaps([*files, file_of(signals_uv[3][:, 999:])])] == [(3, 6)]


@pytest.mark.parametrize("seconds", [1, 4, 40])
@pytest.mark.parametrize(
    "rhythm_uv",
    [
        500 * np.sin(100 * np.pi * TIMES_S),
        300 * np.sin(8 * np.pi * TIMES_S),
        200 * signal.sawtooth(6 * np.pi * TIMES_S + 0.1),
    ],
    ids=["hum", "sine", "spike and wave"],
)
def test_one_rhythm_in_every_file_is_no_overlap(rhythm_uv, seconds):
    files = [file_of(brown_uv(seed, seconds) + rhythm_uv[: seconds * RATE]) for seed in range(12)]
    assert find_overlaps(files) == []
    assert simultaneous_pairs(files) == []


def test_a_large_corpus_keeps_the_same_landmarks_in_every_file(monkeypatch):
    monkeypatch.setattr(landmarks, "_MOST_LANDMARKS", 1000)
    monkeypatch.setattr(overlaps, "_MOST_VALUES", 1)
    whole = brown_uv(0, 300, 8)
    (found,) = find_overlaps([file_of(whole[:, :50_000]), file_of(whole[:, 40_000:])])
    assert found.first_s == 40_000 / RATE


def test_the_false_matches_that_are_checked_grow_with_the_files_and_not_their_pairs(monkeypatch):
    checked, is_copy = [], overlaps._Pair.is_copy
    monkeypatch.setattr(overlaps, "MOST_FAILURES", 1)
    monkeypatch.setattr(overlaps._Pair, "is_copy", lambda pair: checked.append(pair) or is_copy(pair))
    files = [file_of(np.hstack([brown_uv(0, 4), brown_uv(1 + seed, 12)])) for seed in range(30)]
    assert find_overlaps(files) == []
    assert 0 < len(checked) <= 2 * len(files)


def test_simultaneous_files_are_found_nearby_at_a_lag_and_far_apart_at_none(monkeypatch):
    monkeypatch.setattr(simultaneous, "_ROWS_AT_ONCE", 2)
    monkeypatch.setattr(simultaneous, "_NEIGHBOURS", 2)
    signals_uv = [brown_uv(seed, 16, 1) for seed in range(12)]
    for one, other, lag in [(0, 11, 0), (3, 5, 20), (7, 8, -20)]:
        signals_uv[other] += np.roll(signals_uv[one], lag)
    assert sorted(simultaneous_pairs([file_of(each) for each in signals_uv])) == [(0, 11), (3, 5), (7, 8)]
