"""`hwtrain.train` and `hwtrain.load`."""

import logging
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import hydra
import mne
import numpy as np
import pytest
import torch
import wandb
from corpora import eeg_uv
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from networks import Small
from torch.testing import assert_close

from hwtrain import load, train
from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError
from hwtrain.frontend import FrontEnd

QUICK = {"logger": "csv", "chips": 2, "cv": {"folds": 2}, "trainer": {"max_epochs": 2, "enable_progress_bar": False}}
RATE = "data.sample_rate_hz=100"
LABELS = np.arange(24) % 2
SEGMENTS_V = 1e-5 * np.random.default_rng(0).standard_normal((24, 2, 50)) * (1 + 4 * LABELS[:, None, None])

pytestmark = pytest.mark.usefixtures("hwtrain")  # for its empty folder


def test_it_gives_the_commands_run_and_the_model_that_was_scored(small, trained, results):
    run = train(
        *small[:3],
        "hardware.adc_bits=6",
        cv={"folds": 2},
        chips=np.int64(3),
        logger="csv",
        **{"model.finetune_steps": 2},
        model={"filters": 4, "epochs": {"float": 8, "qat": 2, "hardware": 3}},
        hardware=CrossbarHardware(adc_bits=3, frontend=FrontEnd(**results(trained)["config"]["hardware"]["frontend"])),
        out=Path("a, b"),
    )
    assert run.summary == load(trained).summary == results(trained)["summary"]
    assert (run.report.is_file(), load(run).folder.name) == (True, "a, b")
    assert {"chips", "account", "cost"} <= run.tables.keys()


@pytest.mark.slow
def test_arrays_and_a_local_class_open_in_another_process(hwtrain, results, tmp_path):
    class Local(torch.nn.Module):
        def __init__(self, n_chans, n_times, n_outputs):
            super().__init__()
            self.dense = torch.nn.Linear(n_chans * n_times, n_outputs)

        def forward(self, x):
            return self.dense(x.abs().flatten(1))

    data = torch.from_numpy(SEGMENTS_V), np.array(["rest", "seizure"])[LABELS], np.arange(24) // 12
    run = train(RATE, "data.root=kept.npz", model=Local, data=data, out="run", **QUICK)
    about = run.results["data"]
    assert (about["split"], about["positive"], about["windows"], run.model.task.window_samples) == (
        "subject",
        "seizure",
        24,
        50,
    )

    # A fold's model on its chips gives the accuracies in the table.
    fold = load("run", trust=True).fold_model(0)
    scored = [row["accuracy"] for row in run.tables["chips"] if (row["fold"], row["stage"]) == (0, "hardware")]
    right = fold(SEGMENTS_V, chips=2).argmax(dim=-1).numpy() == LABELS
    assert scored in (right[:, :12].mean(axis=1).tolist(), right[:, 12:].mean(axis=1).tolist())
    assert_close(fold(SEGMENTS_V, [1])[0], fold(SEGMENTS_V, 2)[1])
    assert fold.software(SEGMENTS_V[::-1]).shape == (24, 2)
    with pytest.raises(UserError, match=r"\(windows, 2, 50\)"):
        fold(SEGMENTS_V[..., :40])

    with pytest.raises(UserError, match="trust"):
        _ = load("run").model
    (tmp_path / "run").rename("moved")
    subprocess.run([sys.executable, "-m", "hwtrain", "eval", "run=moved", "trust=true", "out=eval"], check=True)
    assert results(tmp_path / "eval")["summary"] == run.summary
    (tmp_path / "kept.npz").unlink()
    assert "given in Python" in hwtrain("eval", "run=moved", "trust=true", status=2).err


@pytest.mark.slow
def test_a_module_is_not_changed_and_epochs_are_segments(tmp_path):
    network, info = Small(1, 50, 2, 100), mne.create_info(["C3", "C4", "X"], 100, ["eeg", "eeg", "stim"])
    info["bads"], before = ["C4"], {name: value.clone() for name, value in network.state_dict().items()}
    events = np.c_[50 * np.arange(24), np.zeros(24, int), 7 + LABELS]
    signals_v = np.concatenate([SEGMENTS_V, SEGMENTS_V[:, :1]], axis=1)
    epochs = mne.EpochsArray(signals_v, info, events, event_id={"quiet": 7, "loud": 8}, verbose="error")
    about = train("data.positive=loud", model=network, data=epochs, **QUICK).results["data"]
    assert_close(network.state_dict(), before, rtol=0, atol=0)
    assert (about["channels"], about["positive"], about["sample_rate_hz"]) == (["C3"], "loud", 100)
    assert all(word in " ".join(about["notes"]) for word in ("C4", "X", "given with"))
    assert about["split"] == "time"  # neighbouring epochs may come from one recording
    assert not list(tmp_path.rglob("*.npz"))


@pytest.mark.slow
def test_a_cropped_raws_events_keep_their_place():
    raws = []
    for seed in range(2):
        raw = mne.io.RawArray(1e-6 * eeg_uv(seed, 2, 70, 128, [(30, 50)]), mne.create_info(["A", "B"], 128, "eeg"))
        raws.append(raw.set_annotations(mne.Annotations([30], [20], ["seizure"])).crop(10))
    run = train("model.filters=2", "data.balanced_batches=2", data=raws, **QUICK)
    assert [row["onset_s"] for row in run.tables["events"]] == [20, 20]


def state():
    flags = torch.are_deterministic_algorithms_enabled(), torch.is_grad_enabled(), torch.get_default_dtype()
    numbers = torch.get_rng_state().tolist(), random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    logs = list(warnings.filters), logging.root.manager.disable, list(logging.root.handlers)
    return (
        multiprocessing.get_start_method(allow_none=True),
        flags,
        numbers,
        handlers,
        logs,
        dict(os.environ),
        list(sys.path),
        Path.cwd(),
        torch.get_num_threads(),
    )


@pytest.mark.slow
def test_twice_inside_a_hydra_app_and_a_wandb_run_nothing_of_theirs_changes(hwtrain, monkeypatch, request):
    runs, settings = [], QUICK | {"logger": "wandb"}

    @hydra.main(str(Path.cwd()), version_base="1.3")
    def app(config):
        outer = GlobalHydra.instance().hydra, HydraConfig.get(), wandb.run
        for _ in range(2):
            before = state()
            runs.append(train(RATE, "trainer.deterministic=true", model=Small, data=(SEGMENTS_V, LABELS), **settings))
            assert state() == before
        hwtrain("cost", "-m", "logger=csv", "hardware.adc_bits=4,5")
        assert (GlobalHydra.instance().hydra, HydraConfig.get(), wandb.run) == outer
        wandb.log({"still": 1})

    monkeypatch.setattr(sys, "argv", ["app", "hydra/job_logging=none", "hydra/hydra_logging=none"])
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    request.addfinalizer(wandb.teardown)
    request.addfinalizer(lambda: torch.set_default_dtype(torch.float32))
    torch.set_default_dtype(torch.float64)
    with wandb.init(mode="offline"), torch.no_grad(), torch.autocast("cpu", torch.bfloat16):
        app()
    runs.append(train(RATE, model=Small, data=(SEGMENTS_V, LABELS), **settings))
    assert runs[0].summary == runs[1].summary == runs[2].summary
    assert [len(list(run.folder.glob("wandb/offline-run-*"))) for run in runs] == [1, 1, 1]


@pytest.mark.parametrize(
    ("overrides", "settings", "message"),
    [
        ([], {"hardware": {"adc_bit": 4}}, "Did you mean hardware.adc_bits"),
        ([], {"chips": object()}, "chips: .* cannot be a setting"),
        ([Small], {}, "by name"),
        ([], {"model": 3}, "model is a int"),
        (["model=bayes"], {"model": Small}, "cannot be combined with a network"),
        ([], {"data": (SEGMENTS_V, LABELS)}, "sampling rate"),
        ([RATE], {"data": SEGMENTS_V}, "cannot be trained on"),
        ([RATE], {"data": (SEGMENTS_V, LABELS[1:])}, "one for each of the 24"),
        ([RATE], {"data": (SEGMENTS_V, LABELS / 3)}, "fractions"),
        ([RATE], {"data": (SEGMENTS_V, np.where(LABELS, 1, np.nan))}, "missing"),
        ([RATE], {"data": (SEGMENTS_V, 0 * LABELS)}, "two classes"),
        ([RATE], {"data": ([np.ones(3), np.ones(4)], [0, 1])}, "one length"),
        ([RATE, "data.root=."], {"data": (SEGMENTS_V, LABELS)}, "does not hold this data"),
    ],
)
def test_a_mistake_raises_before_anything_is_written(tmp_path, overrides, settings, message):
    with pytest.raises(UserError, match=message):
        train(*overrides, **settings)
    assert not list(tmp_path.iterdir())


def test_load_names_what_is_no_run(tmp_path):
    with pytest.raises(UserError, match=r"no results\.json"):
        load(tmp_path)


def test_importing_hwtrain_is_light():
    program = "import sys, hwtrain; print({'torch', 'numpy', 'hydra', 'lightning'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
