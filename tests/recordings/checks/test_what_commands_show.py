"""What `train` and `inspect` show of the files that they read, and what they say of settings that are not used."""

import json

import numpy as np
import pytest
from corpora import eeg_uv, write_edf, write_events
from sheets import write_rows

QUICK = ["cv.folds=2", "chips=1", "model.filters=2", "trainer.max_epochs=1", "data.balanced_batches=1", "logger=csv"]


def inspected(hwtrain, *arguments):
    return json.loads(hwtrain("inspect", *arguments, "--json").out)


def write_night(root, rows):
    for k in range(2):
        signals = [*eeg_uv(k, 1, 60, 128, [(10, 30)]), np.arange(60.0), np.arange(60.0) % 7]
        write_edf(root / f"r{k}.edf", signals, [128, 1, 1], ["EEG C3", "EMG", "Activity counts"])
        write_rows(root / f"r{k}_events.csv", [["start", "end", "label"], *rows])
    return root


def test_labels_channels_and_rate_are_shown(hwtrain, results, tmp_path):
    root = write_night(tmp_path / "data", [[10, 30, "seizure"], [40, 45, "seizure ruled out"], [50, 52, "<b>sleep"]])
    idle = ["data.variable=x", "data.preictal_s=60", "data.unit=mV"]
    trained = hwtrain("train", "data=folder", f"data.root={root}", *QUICK, *idle, "out=run").out
    for shown in (trained, hwtrain("inspect", root, "--page", "marks.html").out):
        assert "Labels taken as positive: seizure (2 events, 40 s)." in shown
        assert "Labels not taken: <b>sleep (2 events, 4 s), seizure ruled out (2 events, 10 s)." in shown
        assert "at 128 Hz: EEG C3." in shown
        assert "EMG (not a brain signal)" in shown
    assert all(f"{setting.partition('=')[0]} has no effect" in trained for setting in idle)
    data = results(tmp_path / "run")["data"]
    assert (data["events"], data["sample_rate_hz"], data["labels"]) == (2, 128, inspected(hwtrain, root)["labels"])
    page = (tmp_path / "marks.html").read_text()
    assert page.count("data:image/png") == 2
    assert "<b>sleep" not in page + (tmp_path / "run/report.html").read_text()


def test_fast_channels_that_are_no_brain_signals_do_not_set_the_rate(hwtrain, tmp_path):
    signals = [eeg_uv(0, 1, 4, rate_hz)[0] for rate_hz in (100, 500, 500)]
    (found,) = inspected(hwtrain, write_edf(tmp_path / "a.edf", signals, [100, 500, 500], ["C3", "ECG", "EMG"]))[
        "recordings"
    ]
    assert (found["sample_rate_hz"], found["channels"]) == (100, ["C3"])


@pytest.mark.parametrize(
    ("signal_uv", "rate_hz", "span", "noted"),
    [
        (eeg_uv(0, 1, 20, 64), 64, (5, 405), "385 s past its end"),
        (eeg_uv(0, 1, 20, 64), 64, (25, 30), "after its end"),
        (eeg_uv(0, 1, 20, 64), 64, (0, 19), "nearly all"),
        (eeg_uv(0, 1, 200, 2), 2, (5, 9), "2 Hz, which is unlikely"),
        (eeg_uv(0, 1, 20, 64) / 1e4, 64, (5, 9), "amplitude is unlikely"),
        (np.arange(1280.0)[None], 64, (5, 9), "only count upward"),
        (eeg_uv(0, 1, 20, 64), 64, (5, 9), None),
    ],
    ids=range(7),
)
def test_the_result_is_checked_against_the_recording(hwtrain, tmp_path, signal_uv, rate_hz, span, noted):
    write_edf(tmp_path / "a.edf", signal_uv, rate_hz, ["C3"], top=round(2 * float(abs(signal_uv).max()), 3))
    write_events(tmp_path / "a_events.tsv", [span])
    notes = inspected(hwtrain, "a.edf")["recordings"][0]["notes"]
    assert noted in " ".join(notes) if noted else not notes
