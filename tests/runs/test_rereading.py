"""Runs of the first readers. Each is trained on files that spell out what those readers made of the real ones."""

import json
import shutil
from datetime import datetime

import pytest
from corpora import eeg_uv, write_edf
from sheets import write_rows

QUICK = ["cv.folds=2", "chips=1", "model.filters=2", "trainer.max_epochs=1", "data.balanced_batches=1", "logger=csv"]
NIGHT = datetime(2021, 3, 1, 0, 1)


def write(root, rows, header=("start", "end", "label"), seed=0):
    for k in range(2):
        signals = [*eeg_uv(seed + k, 1, 180, 64, [(10, 30)]), *eeg_uv(k, 1, 180, 32)]
        write_edf(root / f"p{k}/r{k}.edf", signals, [64, 32], ["C3", "ECG"], start=NIGHT)
        if rows is not None:
            write_rows(root / f"p{k}/r{k}_events.csv", [header, *rows])
    return root


@pytest.fixture
def earlier(hwtrain, tmp_path):
    def train(root, *settings):
        hwtrain("train", "data=folder", f"data.root={root}", *QUICK, *settings, "out=run")
        shutil.copytree(tmp_path / "run", tmp_path / "today")
        about = json.loads((tmp_path / "run/data.json").read_text())
        del about["readers"]
        (tmp_path / "run/data.json").write_text(json.dumps(about))

    return train


def test_corrected_labels_are_scored_and_changed_data_is_still_refused(hwtrain, earlier, results, tmp_path):
    earlier(root := write(tmp_path / "data", [[10, 30, "seizure"], [70, 90, "seizure"]]))
    assert "Train again" not in hwtrain("eval", "run=run", "out=same").out
    write(root, rows := [[10, 30, "seizure"], [70, 90, "seizure ruled out"]])
    assert "are corrected" in hwtrain("eval", "run=run", "out=better").out
    assert [results(tmp_path / out)["data"]["events"] for out in ("run", "better")] == [4, 2]
    assert "has changed" in hwtrain("eval", "run=today", status=2).err
    write(root, rows, seed=5)
    assert "r0.edf has changed" in hwtrain("eval", "run=run", status=2).err


def test_a_doubt_is_no_refusal_and_a_key_settles_it(hwtrain, earlier, results, tmp_path):
    earlier(root := write(tmp_path / "data", [[70, 90]], ("start", "end")))
    write(root, [["00:01:10", "00:01:30"]], ("start", "end"))
    assert "data.columns.times=clock" in hwtrain("eval", "run=run", "out=same").out
    assert (
        results(tmp_path / "same")["summary"]["software/score"]
        == results(tmp_path / "run")["summary"]["software/score"]
    )
    assert "Train again" in hwtrain("eval", "run=run", "data.columns.times=clock", "out=clock").out
    assert {event["onset_s"] for event in results(tmp_path / "clock")["events"]} == {10}


def test_the_channels_and_the_rate_are_kept(hwtrain, earlier, results, tmp_path):
    earlier(write(tmp_path / "data", [[10, 30, "seizure"]]), "data.channels=[ECG]", "data.resample_hz=16")
    config = tmp_path / "run/config.yaml"
    config.write_text(
        config.read_text()
        .replace("channels:\n  - ECG", "channels: null")
        .replace("resample_hz: 16", "resample_hz: null")
    )
    shown = hwtrain("eval", "run=run", "out=eval").out
    assert all(text in shown for text in ("keeps its channels ECG", "keeps its rate of 16 Hz", "Train again"))
    assert results(tmp_path / "eval")["folds"] == results(tmp_path / "run")["folds"]


def test_folders_that_were_taken_for_classes(hwtrain, earlier, results, tmp_path):
    earlier(root := write(tmp_path / "data", None), "cv.split=time")
    write_rows(root / "events.csv", [["file", "start", "end"], ["r0", 10, 30], ["r1", 110, 130]])
    assert "folders p0, p1 apart" in hwtrain("eval", "run=run", "out=eval").out
    assert (results(tmp_path / "eval")["data"]["task"], results(tmp_path / "eval")["data"]["events"]) == (
        "detection",
        2,
    )
