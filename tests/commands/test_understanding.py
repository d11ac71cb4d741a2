"""What the commands show of the files that they read, and what they say of settings and tables that are not used."""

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


def test_resected_ranges_and_names_that_match_nothing(hwtrain, results, tmp_path):
    marks = [[k, 0.05, "ripple", f"AH{k % 30 + 1}-{k % 30 + 2}"] for k in range(30)]
    marks += [[40 + k, 0.05, "ripple", "AH2-3"] for k in range(20)]
    write_rows(tmp_path / "sub-01_events.xlsx", [["onset", "duration", "type", "channel"], *marks])
    write_rows(tmp_path / "resected.csv", [["Patient ID", "Resected contacts"], [1, "AH1-4, XY1"], [7, "AH1"]])
    write_rows(tmp_path / "outcomes.csv", [["subject", "ILAE"], ["sub-01", 1]])
    shown = hwtrain("hfo-area", "sub-01_events.xlsx", "resected=resected.csv", "outcomes=outcomes.csv", "out=out").out
    assert results(tmp_path / "out")["patients"][0]["verdict"] == "TN"
    assert "match no channel of sub-01: XY1." in shown
    assert "have no marks: 7." in shown


@pytest.mark.parametrize("line", ["adc_bits:\N{NO-BREAK SPACE}8", "\tadc_bits: 8", "adc_bits: [8", "defaults: []"])
def test_an_error_in_a_preset_names_its_file_and_line(hwtrain, tmp_path, line):
    (tmp_path / "hardware").mkdir()
    (tmp_path / "hardware/mine.yaml").write_text(f"defaults: [rram, _self_]\n{line}\nstuck_fraction: 0.05\n", "utf-8")
    assert "hardware/mine.yaml, line 2" in hwtrain("train", "--config-dir", ".", "hardware=mine", "--cfg", status=2).err


def test_a_repeated_sweep_notices_an_edited_table(hwtrain, trained, tmp_path):
    rows = [["tile", "row", "column", "state"], [0, 1, 2, "on"], [99, 1, 2, "on"]]
    sweep = [
        "eval",
        "-m",
        f"run={trained}",
        "chips=1",
        f"hardware.stuck_map={write_rows(tmp_path / 'stuck.csv', rows)}",
    ]
    assert "1 cells of hardware.stuck_map have no effect" in hwtrain(*sweep, "out=sweep").out
    assert "already finished" in hwtrain(*sweep, "out=sweep").out
    write_rows(tmp_path / "stuck.csv", rows[:2])
    assert "hardware.stuck_map has been edited" in hwtrain(*sweep, "out=sweep", status=2).err
