"""Tables of events beside signals whose own times do not start at 0."""

import mne
import numpy as np
import pytest
from corpora import write_events
from scipy.io import savemat

from hwtrain.errors import UserError
from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.layouts.folder import read_folder
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns

RATE_HZ, SAMPLES = 50, 3000


def record(path, times, heading="time", above=""):
    signal = np.random.default_rng(0).normal(0, 20, (len(times), 2))
    if path.suffix == ".mat":
        savemat(path, {"eeg": signal, "fs": RATE_HZ, "t": times})
    else:
        np.savetxt(path, np.c_[times, signal], "%.4f", ",", header=f"{above}{heading},C3,C4", comments="")
    return path


def spans(root, times=None):
    (recording,) = read_folder(root, Hints(columns=Columns.from_settings({"times": times}))).recordings
    return [event[:2] for event in recording.events]


@pytest.mark.parametrize("name", ["a.csv", "a.mat"])
@pytest.mark.parametrize(
    ("first_s", "onset_s", "expected_s"),
    [(1000, 1020, 20), (1000, 20, 20), (-30, -10, 20), (1.6e9, 1.6e9 + 20, 20), (0.02, 20, 20), (0.5, 20, 20)],
)
def test_events_count_from_the_origin_that_puts_them_in_the_recording(tmp_path, name, first_s, onset_s, expected_s):
    record(tmp_path / name, first_s + np.arange(SAMPLES) / RATE_HZ)
    write_events(tmp_path / "a_events.tsv", [(onset_s, onset_s + 8)])
    assert spans(tmp_path) == [(expected_s, 8)]


@pytest.mark.parametrize(
    ("heading", "per_second", "above"), [("time", 1, ""), ("time (ms)", 1000, ""), ("time", 1, "fs = 50\n")]
)
@pytest.mark.parametrize("first_s", [12, -5])
def test_events_that_fit_both_origins_need_a_choice(tmp_path, heading, per_second, above, first_s):
    record(tmp_path / "a.csv", per_second * (first_s + np.arange(SAMPLES) / RATE_HZ), heading, above)
    write_events(tmp_path / "a_events.tsv", [(30, 38)])
    with pytest.raises(UserError, match=rf"a_events.tsv .* start at {first_s} s.*times=origin.*times=elapsed"):
        spans(tmp_path)
    assert (spans(tmp_path, "origin"), spans(tmp_path, "elapsed")) == ([(30 - first_s, 8)], [(30, 8)])


def test_a_counter_is_no_clock(tmp_path):
    record(tmp_path / "a.csv", 500 + np.arange(SAMPLES), "sample", "fs = 50\n")
    write_events(tmp_path / "a_events.tsv", [(30, 38)])
    assert spans(tmp_path) == [(30, 8)]


@pytest.mark.parametrize(("onset_s", "expected_s"), [(30, 30), (45, 25)])
def test_a_cropped_fif_counts_from_its_first_sample_if_the_events_fit(tmp_path, onset_s, expected_s):
    raw = mne.io.RawArray(np.ones((1, SAMPLES)), mne.create_info(["C3"], RATE_HZ, "eeg"), verbose=False)
    raw.crop(20).save(tmp_path / "a_raw.fif", verbose=False)
    write_events(tmp_path / "a_raw_events.tsv", [(onset_s, onset_s + 8)])
    assert spans(tmp_path) == [(expected_s, 8)]


def test_irregular_times_keep_their_pauses_at_a_given_rate(tmp_path):
    steps_s = np.tile([*[0.001] * 19, 0.381], SAMPLES // 20)  # bursts of 20 samples
    steps_s[1000] += 30
    source = open_source(record(tmp_path / "a.csv", steps_s.cumsum(), "time (s)"), Hints(RATE_HZ))
    assert np.array(source.parts) == pytest.approx(np.array([(0, 20), (50, 40)]), abs=0.05)


@pytest.mark.parametrize("row", ["10:00:20,10:00:28", "20,28"])
def test_a_signal_with_times_of_day_and_no_date(tmp_path, row):
    rows = "".join(f"10:00:{k / RATE_HZ:05.2f},{k % 7},{k % 5}\n" for k in range(SAMPLES))
    (tmp_path / "a.csv").write_text(f"time,C3,C4\n{rows}")
    (tmp_path / "a_events.csv").write_text(f"start,end\n{row}\n")
    assert spans(tmp_path) == [(20, 8)]
