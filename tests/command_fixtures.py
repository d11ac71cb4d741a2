"""Fixtures for the tests that run whole commands."""

import json
import math
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from corpora import write_hfos, write_sides, write_swec
from filelock import FileLock

from hwtrain.cli import main
from hwtrain.parallel import pool
from hwtrain.report import page
from hwtrain.report.plots.figures import as_data_uri

SMALL = [
    *["data.subjects=2", "data.duration_s=4", "data.batch_size=32", "cv.folds=2", "chips=3", "model.filters=4"],
    *["model.epochs={float:8,qat:2,hardware:3}", "model.finetune_steps=2", "logger=csv"],
]
_BRIEF = ["data.subjects=2", "data.duration_s=4", "cv.folds=2", "chips=2", "trainer.max_epochs=1", "logger=csv"]
MODELS = {  # the settings of each model's shared run, on synthetic data
    "parallel_cnn": SMALL,
    "ctm_reservoir": ["model=ctm_reservoir", *_BRIEF, "model.devices=4", "data.window_s=0.5"],
    "rram_sensor": ["model=rram_sensor", *_BRIEF, "model.strategy=3"],
    "hfo_snn": ["model=hfo_snn", *_BRIEF, "model.neurons=16", "data.window_samples=64"],
    "bayes": ["model=bayes", *_BRIEF, "data.window_s=0.5"],
    "torch": ["model=torch", *_BRIEF, "model.network._target_=networks.Small", "model.network.width=3"],
}
ON_SIDES = ["data=folder", "data.window_s=1", "cv.folds=2", "chips=2", "data.balanced_batches=4", "logger=csv"]
SIDES_MODELS = {  # the further settings of each shared run on `write_sides`
    "parallel_cnn": [],
    "pooled_cnn": ["model.by_channel=false"],
    "ctm_reservoir": ["model=ctm_reservoir", "model.devices=6"],
    "hfo_snn": ["model=hfo_snn"],
    "rram_sensor": ["model=rram_sensor", "model.strategy=3"],
    "bayes": ["model=bayes"],
}
ON_HFOS = ["model=hfo_snn", "data=folder", "data.task=hfo", "chips=2", "cv.folds=2", "logger=csv"]
CLINICAL = ["chips=2", "model.filters=4", "model.epochs={float:4,qat:1,hardware:1}", "logger=csv"]
PREDICT = ["experiment=swec_predict", "data.guard_s=300", *CLINICAL]
SEIZURES = [(onset_s, onset_s + 40) for onset_s in range(6000, 10 * 3600, 2 * 3600)]
PREICTAL = [(onset_s - 2100, onset_s) for onset_s, _ in SEIZURES]


def write_ten_hours(root, seed=0, louder=PREICTAL):
    """A patient with five `SEIZURES`, whose signal by default grows before each."""
    return write_swec(root, SEIZURES, hours=10, rate_hz=4, louder=louder, seed=seed)


@pytest.fixture
def small():
    return SMALL


@pytest.fixture(scope="session", autouse=True)
def _processes_only_on_request():
    """A process that started by default would miss a test's patches, and take a core from the other tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pool, "_WORTH_A_PROCESS_S", math.inf)
        yield


@pytest.fixture
def _others_do_the_work(monkeypatch):
    """Otherwise the first process would finish a small job before another had started."""
    own_task, handle_event = pool.Pool._own_task, pool.Pool._handle_event

    def refusing_losses(self, kind, value):
        assert kind != pool._LOST, value
        handle_event(self, kind, value)

    monkeypatch.setattr(pool.Pool, "_own_task", lambda self: own_task(self) if self.count == 1 else None)
    monkeypatch.setattr(pool.Pool, "_handle_event", refusing_losses)


@pytest.fixture
def _spies_everywhere(monkeypatch):
    """Other processes can import the tests' own models."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)


@pytest.fixture
def _quick_figures(monkeypatch):
    """A report's figures are built but not drawn, since drawing takes about a fifth of a small command's time."""
    monkeypatch.setattr(page, "as_data_uri", lambda figure: "data:image/png;base64,")


@pytest.fixture
def _drawn_figures(_quick_figures, monkeypatch):
    """Figures are drawn as users see them, as they always are in a shared run."""
    monkeypatch.setattr(page, "as_data_uri", as_data_uri)


@pytest.fixture
def hwtrain(tmp_path, monkeypatch, capsys, _quick_figures):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        returned = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert returned == status, err
        if status == 2:
            assert 1 <= len(err.splitlines()) <= 2
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture(scope="session")
def shared_run(request, tmp_path_factory):
    """`shared_run(name, *settings, data=None)` returns a finished run, which is trained once for all xdist workers.

    `data(root)` writes its recordings, to the folder `data` beside the run. Tests must change neither. Ask for the run
    before patching anything, since whichever test asks first trains it.
    """
    base = tmp_path_factory.getbasetemp()
    base = base.parent if hasattr(request.config, "workerinput") else base

    def run(name, *settings, data=None):
        folder = base / "shared-runs" / name
        folder.parent.mkdir(exist_ok=True)
        # The test draws the same random numbers whether or not it is the one that trains.
        with FileLock(f"{folder}.lock"), torch.random.fork_rng(devices=[]), pytest.MonkeyPatch.context() as patch:
            patch.setattr(page, "as_data_uri", as_data_uri)
            if not (folder / "run/results.json").exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                if data:
                    data(folder / "data")
                    settings += (f"data.root={folder / 'data'}",)
                assert main(["train", *settings, f"out={folder / 'run'}"]) == 0
        return folder / "run"

    return run


@pytest.fixture(scope="session")
def trained_model(shared_run):
    """`trained_model(name)` returns the shared run of one of `MODELS`."""
    return lambda name: shared_run(name, *MODELS[name])


@pytest.fixture(scope="session")
def trained(trained_model):
    """The shared run of the parallel CNN, with the settings `SMALL`."""
    return trained_model("parallel_cnn")


@pytest.fixture(scope="session")
def trained_on_sides(shared_run):
    """`trained_on_sides(name)` returns the shared run of one of `SIDES_MODELS`, on four channels."""
    return lambda name: shared_run(f"sides-{name}", *ON_SIDES, *SIDES_MODELS[name], data=write_sides)


@pytest.fixture(scope="session")
def trained_on_hfos(shared_run):
    """The shared run of the spiking HFO detector."""
    short = "model.neurons=16", "model.epochs={float:3,hardware:1}", "data.balanced_batches=10"
    return shared_run("hfos", *ON_HFOS, *short, data=write_hfos)


@pytest.fixture(scope="session")
def trained_to_predict(shared_run):
    """The shared run of a seizure predictor, on `write_ten_hours`."""
    return shared_run("predictor", *PREDICT, data=write_ten_hours)


@pytest.fixture
def results():
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return lambda folder: json.loads((folder / "results.json").read_text(), parse_constant=refuse)
