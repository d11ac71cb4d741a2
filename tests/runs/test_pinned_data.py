"""Runs whose digests need not match. Each is trained on files that spell out how the first release misread them."""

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
def first_release(hwtrain, tmp_path):
    def train(root, *settings):
        hwtrain("train", "data=folder", f"data.root={root}", *QUICK, *settings, "out=run")
        shutil.copytree(tmp_path / "run", tmp_path / "today")
        about = json.loads((tmp_path / "run/data.json").read_text())
        del about["format"], about["digests_must_match"]
        (tmp_path / "run/data.json").write_text(json.dumps(about))

    return train


def test_what_differs_is_named_and_only_a_current_run_is_refused_for_it(hwtrain, first_release, results, tmp_path):
    first_release(root := write(tmp_path / "data", [[10, 30, "seizure"], [70, 90, "seizure"]]))
    assert "Train again" not in hwtrain("eval", "run=run", "out=same").out
    assert results(tmp_path / "same")["folds"] == results(tmp_path / "run")["folds"]

    write(root, [[10, 30, "seizure"], [70, 90, "seizure ruled out"]])
    write_edf(root / "p0/new.edf", eeg_uv(7, 1, 180, 64), 64, ["C3"])
    write_rows(root / "p0/new_events.csv", [("start", "end", "label")])
    hwtrain("eval", "run=run", "out=better")
    before, after = (results(tmp_path / out)["data"] for out in ("run", "better"))
    assert "the labels or the samples of p0/r0.edf, p1/r1.edf differ" in " ".join(after["notes"])
    assert (before["events"], after["events"], after["recordings"]) == (4, 2, 2)
    assert "this is not the data" in hwtrain("eval", "run=today", status=2).err

    (root / "p0/r0.edf").unlink()
    (root / "p0/r0_events.csv").unlink()
    assert "r0.edf is missing" in hwtrain("eval", "run=run", status=2).err


def test_a_format_2_run_takes_other_labels_but_no_other_samples(hwtrain, results, tmp_path):
    root, rows = tmp_path / "data", [[10, 30, "seizure"], [70, 90, "seizure"]]
    hwtrain("train", "data=folder", f"data.root={write(root, rows)}", *QUICK, "out=run")
    record = tmp_path / "run/data.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 2}))
    write(root, rows[:1])
    assert "the labels or the samples of p0/r0.edf" in hwtrain("eval", "run=run", "out=relabelled").out
    assert results(tmp_path / "relabelled")["data"]["events"] == 2
    write(root, rows, seed=5)
    assert "p0/r0.edf has changed" in hwtrain("eval", "run=run", status=2).err


@pytest.mark.slow
def test_an_ambiguous_table_is_refused_and_eval_takes_the_key(hwtrain, first_release, results, tmp_path):
    first_release(root := write(tmp_path / "data", [[70, 90]], ("start", "end")))
    write(root, [["00:01:10", "00:01:30"]], ("start", "end"))
    assert "data.columns.times=clock" in hwtrain("eval", "run=run", status=2).err
    assert "Train again" not in hwtrain("eval", "run=run", "data.columns.times=elapsed", "out=same").out
    assert results(tmp_path / "same")["folds"] == results(tmp_path / "run")["folds"]
    assert "Train again" in hwtrain("eval", "run=run", "data.columns.times=clock", "out=clock").out
    assert {event["onset_s"] for event in results(tmp_path / "clock")["events"]} == {10}


@pytest.mark.slow
def test_eval_takes_the_label_to_detect(hwtrain, first_release, results, tmp_path):
    first_release(root := write(tmp_path / "data", [[10, 30, "burst"]]))
    write(root, [[10, 30, "burst"], [70, 90, "chewing"]])
    assert "data.positive" in hwtrain("eval", "run=run", status=2).err
    hwtrain("eval", "run=run", "data.positive=burst", "out=same")
    assert results(tmp_path / "same")["folds"] == results(tmp_path / "run")["folds"]
    assert "cannot change after training" in hwtrain("eval", "run=today", "data.positive=burst", status=2).err


@pytest.mark.slow
def test_the_channels_and_the_rate_are_kept(hwtrain, first_release, results, tmp_path):
    first_release(write(tmp_path / "data", [[10, 30, "seizure"]]), "data.channels=[ECG]", "data.resample_hz=16")
    config = tmp_path / "run/config.yaml"
    config.write_text(
        config.read_text()
        .replace("channels:\n  - ECG", "channels: null")
        .replace("resample_hz: 16", "resample_hz: null")
    )
    shown = hwtrain("eval", "run=run", "out=eval").out
    assert all(text in shown for text in ("keeps its channels ECG", "keeps its rate of 16 Hz", "Train again"))
    assert results(tmp_path / "eval")["folds"] == results(tmp_path / "run")["folds"]


@pytest.mark.slow
def test_folders_that_were_taken_for_classes_stay_classes(hwtrain, first_release, results, tmp_path):
    first_release(root := write(tmp_path / "data", None), "cv.split=time", "data.classes=[p0,p1]")
    config = tmp_path / "run/config.yaml"
    config.write_text(config.read_text().replace("classes:\n  - p0\n  - p1", "classes: null"))
    write_rows(root / "events.csv", [["file", "start", "end"], ["r0", 10, 30], ["r1", 110, 130]])
    assert "the folders are classes" in hwtrain("eval", "run=run", "out=eval").out
    assert results(tmp_path / "eval")["folds"] == results(tmp_path / "run")["folds"]
    assert "learned to detect p1" in hwtrain("eval", "run=run", "data.positive=p0", status=2).err
