"""`detect` on channels that are not used by default, and on an input that is switched off."""

import json
from pathlib import Path

import pytest
from corpora import eeg_uv, write_edf, write_events

QUICK = "data=folder model=bayes model.bins=8 data.window_s=1 trainer.max_epochs=1 chips=2 logger=csv cv.folds=2"


def record(name, seed, labels, unit="uV"):
    path = write_edf(Path(name), eeg_uv(seed, len(labels), 30, 128, [(10, 20)]), 128, labels, unit=unit)
    write_events(path.with_name(f"{path.stem}_events.tsv"), [(10, 20)])


def as_read_by_other_rules():
    stored = Path("run/data.json")
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"digests_must_match": False}))


def channels_in(out):
    return json.loads(Path(out, "results.json").read_text())["data"]["channels"]


@pytest.mark.slow
def test_a_channel_that_the_run_named_is_read_by_its_name(hwtrain):
    for seed in range(2):
        record(f"data/r{seed}.edf", seed, ["C3", "C4", "ECG"])
    hwtrain("train", *QUICK.split(), "data.root=data", "data.channels=[ECG]", "out=run")
    hwtrain("detect", "run=run", "input=data/r0.edf", "logger=csv", "out=found")
    assert channels_in("found") == ["ECG"]


@pytest.mark.slow
def test_only_a_run_that_was_read_by_other_rules_takes_a_current_unasked(hwtrain):
    for seed in range(2):
        record(f"data/r{seed}.edf", seed, ["IN 0"])
    record("current.edf", 3, ["IN 0"], unit="pA")
    hwtrain("train", *QUICK.split(), "data.root=data", "out=run")
    detect = ["detect", "run=run", "input=current.edf", "logger=csv", "out=found"]
    assert "no brain signal" in hwtrain(*detect, status=2).err
    as_read_by_other_rules()
    hwtrain(*detect)
    assert channels_in("found") == ["IN 0"]


@pytest.mark.slow
def test_only_a_run_that_was_read_by_other_rules_keeps_a_sensor_of_any_size(hwtrain):
    for seed in range(2):
        record(f"data/r{seed}.edf", seed, ["C3", "C4", "ECG"])
    record("new.edf", 3, ["C3", "C4", "ECG"], unit=["uV", "uV", "nV"])
    hwtrain("train", *QUICK.split(), "data.root=data", "data.channels=[C3,C4,ECG]", "out=run")
    detect = ["detect", "run=run", "input=new.edf", "logger=csv"]
    assert "another unit" in hwtrain(*detect, "out=today").out
    as_read_by_other_rules()
    assert "another unit" not in hwtrain(*detect, "out=before").out


@pytest.mark.slow
def test_the_last_bits_of_a_dead_input_are_not_background(hwtrain):
    for seed in range(2):
        record(f"data/r{seed}.edf", seed, ["C3", "C4"])
    signal_uv = eeg_uv(3, 2, 30, 128)
    signal_uv[:, 5 * 128 : 10 * 128] /= 20  # a suppression
    signal_uv[:, 20 * 128 :] /= 300
    write_edf(Path("new.edf"), signal_uv, 128, ["C3", "C4"])
    hwtrain("train", *QUICK.split(), "data.root=data", "out=run")
    hwtrain("detect", "run=run", "input=new.edf", "logger=csv", "out=found")
    assert Path("found/unscored.tsv").read_text().splitlines()[1:] == ["20.00\t10.00\tno usable signal\tn/a"]
