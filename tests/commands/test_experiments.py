"""The clinical experiments, on small synthetic corpora in each layout."""

import shutil

import pytest
import torch
from corpora import write_chbmit, write_swec, write_tusz

from hwtrain.cli import main

QUICK = ["chips=2", "model.filters=4", "model.epochs={float:4,qat:1,hardware:1}", "logger=csv"]
ONSETS_S = [2 * 3600 * k + 6000 for k in range(5)]
SEIZURES = [(onset, onset + 40) for onset in ONSETS_S]
PREICTAL = [(onset - 2100, onset) for onset in ONSETS_S]
PREDICT = ["experiment=swec_predict", "data.guard_s=300", *QUICK]


def swec(folder, seed=0, louder=PREICTAL):
    return write_swec(folder, SEIZURES, hours=10, rate_hz=4, louder=louder, seed=seed)


@pytest.fixture(scope="module")
def predictor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predictor")
    assert main(["train", *PREDICT, f"data.root={swec(folder / 'data')}", f"out={folder / 'run'}"]) == 0
    return folder / "run"


def test_chbmit_detect(hwtrain, results, tmp_path):
    write_chbmit(tmp_path / "data", [(10, 20), (60, 70)], files=2, seconds=40)
    hwtrain("train", "experiment=chbmit_detect", "data.root=data", "out=run", *QUICK)
    run = results(tmp_path / "run")
    assert (run["summary"]["events/f1"], len(run["data"]["channels"])) == (1, 18)


def test_tusz_detect(hwtrain, results, tmp_path):
    hwtrain("train", "experiment=tusz_detect", f"data.root={write_tusz(tmp_path / 'data')}", "out=run", *QUICK)
    run = results(tmp_path / "run")
    assert (run["summary"]["events/f1"], run["data"]["split"], run["data"]["sample_rate_hz"]) == (1, "subject", 250)


def test_chbmit_predict(hwtrain, results, tmp_path):
    seizures, preictal = SEIZURES[:3], PREICTAL[:3]
    write_chbmit(tmp_path / "data", seizures, files=6, seconds=3600, rate_hz=4, louder=preictal)
    hwtrain("train", "experiment=chbmit_predict", "data.root=data", "data.guard_s=300", "out=run", *QUICK)
    run = results(tmp_path / "run")
    assert (run["summary"]["events/sensitivity"], len(run["data"]["channels"]), run["data"]["folds"]) == (1, 22, 3)


def test_a_planted_preictal_change_is_found(predictor, results):
    summary = results(predictor)["summary"]
    assert (summary["events/sensitivity"], summary["events/beats_chance"]) == (1, 1)
    assert summary["events/false_alarms_per_hour"] < 0.3
    assert summary["hardware/auroc"] > 0.95


def test_with_no_change_prediction_is_at_chance(hwtrain, results, tmp_path):
    hwtrain("train", *PREDICT, f"data.root={swec(tmp_path / 'data', louder=())}", "out=run")
    summary = results(tmp_path / "run")["summary"]
    assert summary["events/beats_chance"] == 0
    assert summary["hardware/auroc"] == pytest.approx(0.5, abs=0.1)


def test_detect_warns_before_a_seizure(hwtrain, predictor, tmp_path):
    shutil.copy(swec(tmp_path / "data", seed=1) / "long-term_dataset/ID01/ID01_2h.mat", "hour.mat")
    hwtrain("detect", f"run={predictor}", "input=hour.mat", "data.sample_rate_hz=4", "out=out")
    (row,) = (tmp_path / "out/events.tsv").read_text().splitlines()[1:]
    onset_s, duration_s, kind = row.split("\t")[:3]
    assert kind == "preictal"
    assert [float(onset_s), float(duration_s)] == pytest.approx([300, 2100], abs=300)


@pytest.mark.parametrize("epochs", [0, 1, 10])
def test_transfer_retrains_only_the_dense_layers(hwtrain, predictor, results, tmp_path, epochs):
    data = write_swec(tmp_path / "data", SEIZURES[:2], hours=4, rate_hz=4, louder=PREICTAL[:2], seed=1)
    transfer = f"transfer.run={predictor}", f"transfer.epochs={epochs}"
    hwtrain("train", *PREDICT, f"data.root={data}", *transfer, "data.balanced_batches=2", "out=run")
    old, new = (torch.load(each / "weights/final.pt", weights_only=True) for each in (predictor, tmp_path / "run"))
    weights = [name for name in old if name.endswith(".weight")]
    changed = {name for name in weights if not torch.equal(old[name], new[name])}
    assert changed == {name for name in weights if epochs and "branches" not in name}
    assert not results(tmp_path / "run")["data"]["optimistic"]


def test_transfer_onto_the_same_recordings_is_called_optimistic(hwtrain, predictor, results, tmp_path):
    settings = [f"data.root={predictor.parent}/data", f"transfer.run={predictor}", "transfer.epochs=0"]
    hwtrain("train", *PREDICT, *settings, "out=run")
    assert results(tmp_path / "run")["data"]["optimistic"]
