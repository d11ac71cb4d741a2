"""Which device a run uses and says that it used. The GPUs here are stand-ins."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch
from corpora import write_hfos, write_swec
from hwtrain.models import ParallelCNN
from lightning.pytorch.accelerators import MPSAccelerator
from torch.testing import assert_close

from hwtrain.runs.saved import read_weights
from hwtrain.training import devices

OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12020). Please update your GPU driver."


@pytest.fixture
def _idle_gpu(tmp_path, monkeypatch):
    (program := tmp_path / "bin/nvidia-smi").parent.mkdir()
    program.write_text("#!/bin/sh\necho 'GPU 0: NVIDIA A100 (UUID: GPU-1)'")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(program.parent), prepend=os.pathsep)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: False)


@pytest.mark.usefixtures("_idle_gpu")
def test_every_output_names_the_device_and_an_idle_gpu_is_warned_of(hwtrain, trained, results, tmp_path):
    done = hwtrain("eval", f"run={trained}", "chips=1", "out=out")
    assert "Device: cpu" in done.out
    assert "Device: cpu" in (tmp_path / "out/report.html").read_text()
    assert results(tmp_path / "out")["device"] == "cpu"
    assert ("has a GPU" in done.err, "is a CPU build" in done.err) == (True, True)
    assert "has a GPU" not in hwtrain("eval", f"run={trained}", "chips=1", "trainer.accelerator=cpu", "out=cpu").err
    assert "is a CPU build" in hwtrain("train", "trainer.accelerator=gpu", status=2).err


@pytest.mark.usefixtures("_idle_gpu")
def test_the_warning_gives_the_cause(monkeypatch):
    def refuse():
        raise RuntimeError(OLD_DRIVER)

    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    monkeypatch.setattr(torch.cuda, "init", refuse)
    assert "driver on your system is too old (found version 12020)" in devices.idle_gpu_warning()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "CUDA_VISIBLE_DEVICES" in devices.idle_gpu_warning()

    stand_ins = {"is_available": True, "get_arch_list": ["sm_75", "sm_120"], "device_count": 1}
    for name, value in (stand_ins | {"get_device_capability": (6, 1), "get_device_name": "GTX 1080"}).items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, value=value: value)
    assert "the GPU is sm_61" in devices.idle_gpu_warning()
    assert devices.choose_accelerator("auto") == "cpu"
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (8, 6))
    assert (devices.idle_gpu_warning(), devices.choose_accelerator("auto")) == (None, "cuda")
    assert devices.device_name(torch.device("cuda", 0)) == "cuda:0 (GTX 1080)"


@pytest.mark.usefixtures("_idle_gpu")
@pytest.mark.parametrize(("vendor", "warns"), [("0x10de", True), ("0x8086", False)])
def test_a_card_without_a_driver_is_found_on_the_bus(tmp_path, monkeypatch, vendor, warns):
    (tmp_path / "bin/nvidia-smi").write_text("#!/bin/sh\nexit 9")
    (card := tmp_path / "bus/0000:01:00.0").mkdir(parents=True)
    (card / "vendor").write_text(f"{vendor}\n")
    (card / "class").write_text("0x030200\n")
    monkeypatch.setattr(devices, "_PCI_DEVICES", card.parent)
    assert bool(devices.idle_gpu_warning()) == warns


def test_a_mac_uses_its_cpu_and_is_not_advised_otherwise(hwtrain, trained, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    for accelerator in ("gpu", "mps"):
        assert "no float64" in hwtrain("train", f"trainer.accelerator={accelerator}", status=2).err
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "GPU available")
        assert "no float64" in hwtrain("eval", f"run={trained}", "chips=1", "out=out").err


@pytest.mark.slow
def test_deterministic_kernels_are_asked_for_throughout(hwtrain, small, trained, tmp_path, monkeypatch):
    seen, begin = set(), ParallelCNN.begin_stage
    monkeypatch.setattr(
        ParallelCNN,
        "begin_stage",
        lambda *given: seen.add(torch.are_deterministic_algorithms_enabled()) or begin(*given),
    )
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", "")  # Lightning sets it
    try:
        hwtrain("train", *small, "trainer.deterministic=true", "out=run")
    finally:
        torch.use_deterministic_algorithms(False)
    assert seen == {True}
    assert_close(*(read_weights(run / "weights/final.pt") for run in (tmp_path / "run", trained)))


@pytest.mark.slow
@pytest.mark.skipif(torch.__version__ < "2.10", reason="this torch cannot add a device from Python")
def test_every_model_begins_ends_and_is_scored_on_the_trainers_device(tmp_path):
    synthetic = "data.subjects=1 data.duration_s=2 data.window_s=0.5"
    hfos = f"model=hfo_snn model.neurons=4 data=folder data.task=hfo data.root={write_hfos(tmp_path / 'hfos')}"
    seizures = [(6000, 6040), (13_200, 13_240)]
    swec = write_swec(tmp_path / "swec", seizures, hours=4, rate_hz=2)
    jobs = [
        f"{synthetic} model.filters=2 hardware.repair=remap",
        f"experiment=swec_predict data.root={swec} data.balanced_batches=1 model.filters=2 cv.split=seizure",
        f"{synthetic} model=torch model.network._target_=networks.Small",
        f"{synthetic} model=bayes",
        f"{synthetic} model=ctm_reservoir model.devices=2",
        "experiment=ctm_online data.subjects=2 data.duration_s=4 model.alternate=true",
        "model=rram_sensor data.subjects=1 data.duration_s=2",
        f"{synthetic} model=hfo_snn model.neurons=4",
        f"{hfos} data.balanced_batches=1",
        f"{hfos} model.network=paper",
    ]
    common = " logger=csv chips=1 trainer.enable_progress_bar=false"
    script = Path(__file__).parents[1] / "other_device.py"
    done = subprocess.run([sys.executable, script, *(job + common for job in jobs)], capture_output=True, text=True)
    assert done.stdout.split() == ["other"] * len(jobs), done.stderr
