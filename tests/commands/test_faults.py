"""Whatever stops a run, finished work stays readable. A stranger's run folder runs no code."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch.loggers import WandbLogger
from torch.testing import assert_close

from hwtrain.launch import jobs
from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.recordings.windowing.features import cached_features
from hwtrain.runs.saved import read_weights


def assert_same_weights(folder, other):
    for name in ("fold-0.pt", "fold-1.pt", "final.pt"):
        assert_close(*(read_weights(each / "weights" / name) for each in (folder, other)), rtol=0, atol=0)


def test_a_killed_run_resumes(hwtrain, small, trained, tmp_path):
    command = ["train", *small, "model._target_=spies.failing", "model.fails=fails", "out=run"]
    paths = {"PYTHONPATH": str(Path(__file__).parents[1])}
    (tmp_path / "fails").write_text("SIGKILL 0")
    assert (
        subprocess.run([sys.executable, "-m", "hwtrain", *command], env=os.environ | paths).returncode
        == -signal.SIGKILL
    )
    for name in ("SIGTERM", "SIGINT"):
        (tmp_path / "fails").write_text(f"{name} 0")
        assert "resumes" in hwtrain(*command, status=130).err
    (tmp_path / "fails").unlink()
    hwtrain(*command)
    assert_same_weights(tmp_path / "run", trained)


def test_a_full_disk_at_every_write_loses_nothing(hwtrain, small, trained, results, tmp_path, monkeypatch):
    failed, sync = set(), os.fsync

    def full_once_for_each_kind_of_file(descriptor):
        drafts = [each for each in tmp_path.rglob(".*.draft") if each.stat().st_ino == os.fstat(descriptor).st_ino]
        if drafts and drafts[0].name not in failed:
            failed.add(drafts[0].name)
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", full_once_for_each_kind_of_file)
    command = "train", *small, "trainer.enable_progress_bar=false", "out=run"
    while ".results.json.draft" not in failed:
        assert "No space left" in hwtrain(*command, status=2).err
    hwtrain(*command)
    assert len(failed) == 12
    assert_same_weights(tmp_path / "run", trained)
    assert results(tmp_path / "run")["summary"] == results(trained)["summary"]


def test_a_run_outlives_its_log(hwtrain, small, trained, tmp_path, monkeypatch):
    calls, log = [], WandbLogger.log_metrics

    def flaky(*arguments, **options):
        calls.append(arguments)
        if len(calls) > 3:
            raise BrokenPipeError("the service is gone")
        log(*arguments, **options)

    monkeypatch.setattr(WandbLogger, "log_metrics", flaky)
    assert hwtrain("train", *small[:-1], "out=run").err.count("the service is gone") == 1
    assert_same_weights(tmp_path / "run", trained)


def test_readers_that_share_a_cache_get_the_same_features(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal((2, 20_000)))

    def features(_):
        source = open_source(tmp_path / "a.npy", Hints(sample_rate_hz=100))
        return np.concatenate([each.signals_v for each in cached_features(Signal(source, [((0, 1),)], 100), 200, "")])

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(features, range(12))
    assert all(np.array_equal(first, each) for each in others)


def test_commands_that_choose_one_folder_together_keep_both_results(hwtrain, results, tmp_path, monkeypatch):
    job = jobs.checked_job

    def overtaken(command, config):
        monkeypatch.setattr(jobs, "checked_job", job)
        hwtrain("cost", "logger=csv", "hardware.adc_bits=4")
        return job(command, config)

    monkeypatch.setattr(jobs, "checked_job", overtaken)
    hwtrain("cost", "logger=csv", "hardware.adc_bits=5")
    assert [results(each)["config"]["hardware"]["adc_bits"] for each in sorted(tmp_path.glob("runs/*"))] == [4, 5]


@pytest.mark.parametrize(
    "settings",
    [
        "model.filters=1000000000",
        "hardware.tile_rows=1000000 hardware.tile_columns=1000000",
        "chips=100000000000",
        "data.batch_size=1000000000 data.balanced_batches=1",
        "model=hfo_snn model.neurons=10000000000",
        "model=ctm_reservoir model.devices=10000000000",
    ],
)
def test_what_cannot_fit_in_memory_is_refused_at_once(hwtrain, tmp_path, settings):
    assert "GB of memory, and the limit here is" in hwtrain("train", *settings.split(), status=2).err
    assert not list(tmp_path.iterdir())


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


CALL = {"_target_": "os.mkdir", "path": "ran"}


@pytest.mark.parametrize(
    ("change", "status"),
    [
        *(({group: CALL, "trust": True}, 2) for group in ("model", "data", "hardware", "baseline")),
        ({"hydra": {"callbacks": {"mine": CALL}}}, 2),
        ({"logger": CALL, "trainer": {"callbacks": CALL}}, 0),
        ({}, 2),
    ],
)
def test_a_strangers_run_executes_nothing(hwtrain, trained, tmp_path, change, status):
    run = shutil.copytree(trained, tmp_path / "run")
    config = yaml.safe_load((run / "config.yaml").read_text())
    config |= {key: config[key] | each if key in config else each for key, each in change.items()}
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    if not change:
        torch.save({"weight": MakesAFolder()}, run / "weights/final.pt")
    for command in (["cost", "-m"], ["export"]):
        hwtrain(*command, "run=run", status=status)
    assert not list(tmp_path.rglob("ran"))
