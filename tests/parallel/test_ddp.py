"""Data-parallel training in several processes."""

import os
import subprocess
import sys

import pytest
import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from torch.testing import assert_close

from hwtrain.runs.saved import read_weights

TINY = ["data.subjects=2", "data.duration_s=4", "cv.folds=2", "chips=2", "trainer.max_epochs=1", "data.batch_size=32"]
TWO = ["trainer.accelerator=cpu", "trainer.devices=2", "trainer.strategy=ddp"]


pytestmark = pytest.mark.usefixtures("_spies_everywhere")


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("ParallelCNN", ["model.filters=4"]),
        ("spiking_detector", ["model=hfo_snn", "model.neurons=8", "logger=csv"]),
        ("ChargeTrapReservoir", ["model=ctm_reservoir", "model.devices=4", "logger=csv"]),
    ],
)
@pytest.mark.slow
def test_two_processes_train_one_model(hwtrain, results, tmp_path, kind, settings):
    spy = "model._target_=spies.watched", f"model.kind={kind}", f"model.notes={tmp_path}"
    hwtrain("train", *TINY, *TWO, *settings, *spy, "out=run")
    (first, state), (second, other_state) = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    assert not {chip for _, chip in first} & {chip for _, chip in second}
    assert not any(torch.equal(one[0], other[0]) for (one, _), (other, _) in zip(first, second, strict=True))
    assert_close(state, other_state, rtol=0, atol=0, equal_nan=True)

    run, saved = results(tmp_path / "run"), read_weights(tmp_path / "run/weights/final.pt")
    assert all(torch.equal(saved[name], each) for name, each in other_state.items() if name.endswith("weight"))
    assert sum(each["test_windows"] for each in run["folds"]) == run["data"]["windows"]
    assert sum(len(batch) for batch, _ in first + second) % run["data"]["windows"] == 0  # each once in an epoch
    assert len([*tmp_path.glob("**/offline-run-*"), *tmp_path.glob("**/metrics.csv")]) == 1
    hwtrain("eval", "run=run", "trust=true", "logger=csv")
    assert results(tmp_path / "run/eval")["summary"] == run["summary"]


@pytest.mark.slow
def test_a_lost_process_is_named_and_torchrun_resumes_the_run(hwtrain, tmp_path):
    (tmp_path / "fails").write_text("SIGKILL 1")
    spy = "model._target_=spies.failing", "model.fails=fails", "model.filters=2", "trainer.enable_progress_bar=false"
    command = "train", *TINY, *TWO, *spy, "logger=csv", "out=run"
    assert "process 1 stopped" in hwtrain(*command, status=2).err
    (tmp_path / "fails").unlink()
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    launcher += [f"--master-port={LightningEnvironment().main_port}", "-m", "hwtrain"]
    done = subprocess.run(
        [*launcher, *command], capture_output=True, text=True, env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    )
    assert (done.returncode, done.stdout.count("Resuming"), done.stdout.count("Report:")) == (0, 1, 1), done.stderr


@pytest.mark.parametrize(
    ("setting", "message"), [("trainer.strategy=fsdp", "Use ddp"), ("trainer.num_nodes=2", "srun or torchrun")]
)
def test_what_cannot_work_is_refused(hwtrain, setting, message):
    assert message in hwtrain("train", setting, status=2).err
