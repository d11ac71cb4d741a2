"""Whatever stops a run, finished work stays readable, and the same command finishes it."""

import errno
import os
import signal
import subprocess
import sys

import pytest
from lightning.pytorch.loggers import WandbLogger
from torch.testing import assert_close

from hwtrain.runs.saved import read_weights
from hwtrain.training import fitting
from hwtrain.training.detector import Detector

pytestmark = pytest.mark.slow  # tests/training/test_fitting.py resumes a model by default


def assert_same_weights(folder, other):
    names = sorted(path.name for path in (folder / "weights").iterdir())
    assert names == ["final.pt", "fold-0.pt", "fold-1.pt"]
    for name in names:
        assert_close(*(read_weights(each / "weights" / name) for each in (folder, other)), rtol=0, atol=0)


def test_an_interrupted_run_ends_with_the_same_weights(hwtrain, small, trained, tmp_path, monkeypatch):
    stops, steps, step = [("float", 3), ("qat", 0), ("qat", 1), ("hardware", 2)], [], Detector.training_step

    def interrupting(self, batch, batch_index):
        steps.append(self.log_prefix)
        if stops and (self.log_prefix, self.stage, self.current_epoch, batch_index) == ("fold-1/", *stops[0], 1):
            del stops[0]
            raise KeyboardInterrupt
        return step(self, batch, batch_index)

    monkeypatch.setattr(Detector, "training_step", interrupting)
    monkeypatch.setattr(fitting, "_CHECKPOINT_PERIOD_S", 0)
    for _ in range(len(stops)):
        hwtrain("train", *small, status=130)
    folder = tmp_path / "runs/synthetic"
    assert "unfinished" in hwtrain("eval", f"run={folder}", status=2).err
    assert "seed=0, not 1" in hwtrain("train", *small, "seed=1", f"out={folder}", status=2).err
    (tmp_path / "stuck.csv").write_text("row,column,state\n1,1,on")
    assert "stuck_map" in hwtrain("train", *small, "hardware.stuck_map=stuck.csv", f"out={folder}", status=2).err
    assert "Resuming" in hwtrain("train", *small).out
    assert_same_weights(folder, trained)
    assert steps.count("fold-1/") == steps.count("fold-0/") + 4 * 2  # only the broken epochs were repeated


@pytest.mark.usefixtures("_spies_everywhere")
def test_a_killed_run_resumes(hwtrain, small, trained, tmp_path):
    command = ["train", *small, "model._target_=spies.failing", "model.fails=fails", "out=run"]
    (tmp_path / "fails").write_text("SIGKILL 0")
    assert subprocess.run([sys.executable, "-m", "hwtrain", *command]).returncode == -signal.SIGKILL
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
    assert len(failed) == 13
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
