"""`model=torch` through the commands."""

import json
import sys

import pytest
from corpora import eeg_uv, write_edf

from hwtrain.training.detector import Detector

TINY = ["model=torch", "data.subjects=2", "data.duration_s=4", "cv.folds=2", "chips=2", "trainer.max_epochs=2"]
TINY += ["logger=csv", "data.batch_size=32"]
SOURCE = """
from torch import nn

def build(n_times, n_outputs):
    return nn.Sequential(nn.Flatten(), nn.BatchNorm1d(n_times), nn.%s(), nn.Linear(n_times, n_outputs))
"""


def interrupt(*_):
    raise KeyboardInterrupt


def test_a_network_goes_through_every_command(hwtrain, results, tmp_path):
    out = hwtrain("train", *TINY, "model.network._target_=networks.Small", "model.network.width=3", "out=run").out
    run = results(tmp_path / "run")
    assert [part["name"] for part in run["network"]["digital"]] == ["norm"]
    assert all("BatchNorm1d" in text for text in (out, (tmp_path / "run/report.html").read_text()))
    write_edf(tmp_path / "night.edf", eeg_uv(9, 2, 20, 128), 128, ["A", "B"])
    commands = {"eval": [], "cost": [], "export": [], "detect": ["input=night.edf"]}
    for command, more in (commands | {"ablate": ["ablation.axes={adc_bits:[4]}", "chips=1"]}).items():
        assert "networks.Small" in hwtrain(command, "run=run", *more, status=2).err
        hwtrain(command, "run=run", "trust=true", *more, f"out={command}")
    assert results(tmp_path / "eval")["summary"] == run["summary"]
    assert "stay digital" in results(tmp_path / "cost")["cost"]["leaves_out"]
    manifest = json.loads((tmp_path / "export/manifest.json").read_text())
    assert [layer["name"] for layer in manifest["layers"]] == ["convolution", "head"]
    assert len(manifest["digital"]["norm.running_mean"]) == 3


def test_a_file_in_the_working_directory_is_found_and_an_edit_stops_a_resume(hwtrain, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(Detector, "training_step", interrupt)
    for activation, status in (("ReLU", 130), ("ReLU", 130), ("Sigmoid", 2)):
        (tmp_path / "edited.py").write_text(SOURCE % activation)
        err = hwtrain("train", *TINY, "model.network._target_=edited.build", "out=run", status=status).err
        del sys.modules["edited"]
    assert "another network" in err


@pytest.mark.slow
def test_an_edit_moves_a_default_run_to_a_new_folder_and_closes_a_finished_one(hwtrain, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    command = "train", *TINY, "model.network._target_=edited.build"
    (tmp_path / "edited.py").write_text(SOURCE % "ReLU")
    with monkeypatch.context() as patch:
        patch.setattr(Detector, "training_step", interrupt)
        hwtrain(*command, status=130)
    del sys.modules["edited"]
    (tmp_path / "edited.py").write_text(SOURCE % "Sigmoid")
    assert "synthetic-2" in hwtrain(*command).out
    for source, message in ((SOURCE % "Softsign", "no longer computes"), ("import torch\n\nnn", "edited.py, line 3")):
        del sys.modules["edited"]
        (tmp_path / "edited.py").write_text(source)
        assert message in hwtrain("export", "run=runs/synthetic-2", "trust=true", status=2).err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("", "model.network._target_ is missing"),
        ("model.network=networks.Small", "give model.network._target_="),
        ("model.network._target_=nowhere.Net", "No module named 'nowhere'"),
        ("model.network._target_=networks.Small model.network.widht=3", "Did you mean model.network.width?"),
        ("model.network._target_=networks.Small model.network.width=-1", "Small cannot be built"),
        ("model.network._target_=networks.Small model.network.n_times=9", "the data has 64"),
        ("model.network._target_=networks.Small model.epoch=3", "Did you mean model.epochs?"),
        ("model.network._target_=networks.fixed model.network.samples=10", "fails on inputs of (batch, 1, 64)"),
        ("model.network._target_=networks.fixed model.network.outputs=5", "logits of (batch, 2)"),
        ("model.network._target_=networks.recurrent_only", "returns a tuple"),
        ("model.network._target_=networks.by_batch", "depends on the other windows"),
        ("model.network._target_=networks.Spectral model.network.auxiliary=true", "a tuple for 3 windows in training"),
        ("model.network._target_=fractions.Fraction", "needs a torch.nn.Module"),
        ("model.network._target_=networks.Small hardware=mos2", "hardware=rram"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(hwtrain, tmp_path, settings, message):
    assert message in hwtrain("train", *TINY, *settings.split(), status=2).err
    assert not list(tmp_path.iterdir())
