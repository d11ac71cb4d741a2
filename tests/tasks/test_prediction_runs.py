"""Seizure prediction through the commands, on small synthetic corpora in their publishers' layouts."""

import shutil

import pytest
from command_fixtures import CLINICAL, PREDICT, PREICTAL, SEIZURES, write_ten_hours
from corpora import write_chbmit

pytestmark = pytest.mark.slow


def test_chbmit_predict(hwtrain, results, tmp_path):
    seizures, preictal = SEIZURES[:3], PREICTAL[:3]
    write_chbmit(tmp_path / "data", seizures, files=6, seconds=3600, rate_hz=4, louder=preictal)
    hwtrain("train", "experiment=chbmit_predict", "data.root=data", "data.guard_s=300", "out=run", *CLINICAL)
    run = results(tmp_path / "run")
    assert (run["summary"]["events/sensitivity"], len(run["data"]["channels"]), run["data"]["folds"]) == (1, 22, 3)


def test_a_planted_preictal_change_is_found(trained_to_predict, results):
    summary = results(trained_to_predict)["summary"]
    assert (summary["events/sensitivity"], summary["events/beats_chance"]) == (1, 1)
    assert summary["events/false_alarms_per_hour"] < 0.3
    assert summary["hardware/auroc"] > 0.95


def test_with_no_change_prediction_is_at_chance(hwtrain, results, tmp_path):
    hwtrain("train", *PREDICT, f"data.root={write_ten_hours(tmp_path / 'data', louder=())}", "out=run")
    summary = results(tmp_path / "run")["summary"]
    assert summary["events/beats_chance"] == 0
    assert summary["hardware/auroc"] == pytest.approx(0.5, abs=0.1)


def test_detect_warns_before_a_seizure(hwtrain, trained_to_predict, tmp_path):
    shutil.copy(write_ten_hours(tmp_path / "data", seed=1) / "long-term_dataset/ID01/ID01_2h.mat", "hour.mat")
    hwtrain("detect", f"run={trained_to_predict}", "input=hour.mat", "data.sample_rate_hz=4", "out=out")
    (row,) = (tmp_path / "out/events.tsv").read_text().splitlines()[1:]
    onset_s, duration_s, kind = row.split("\t")[:3]
    assert kind == "preictal"
    assert [float(onset_s), float(duration_s)] == pytest.approx([300, 2100], abs=300)
