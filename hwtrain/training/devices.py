"""Choosing the device for a job, and explaining why a machine's GPU cannot be used."""

import os
import re
import subprocess
import warnings
from contextlib import suppress
from pathlib import Path

import torch

from hwtrain.errors import UserError

_ACCELERATORS = ("auto", "cpu", "gpu", "cuda")
_NO_FLOAT64 = "Apple's GPUs have no float64, which the circuit simulation needs"
_PCI_DEVICES = Path("/sys/bus/pci/devices")
_NVIDIA_VENDOR, _DISPLAY_CLASS = "0x10de", "0x03"
_NVIDIA_SMI_TIMEOUT_S = 10


def check_accelerator(setting: object) -> None:
    """Refuse a `trainer.accelerator` that would work on no machine."""
    if setting == "mps":
        raise UserError(f"trainer.accelerator=mps cannot be used: {_NO_FLOAT64}. Use trainer.accelerator=cpu.")
    if setting not in _ACCELERATORS:
        raise UserError(f"trainer.accelerator={setting!r} is not valid: give one of {', '.join(_ACCELERATORS)}.")


def choose_accelerator(setting: str) -> str:
    """Return "cpu" or "cuda" for a `trainer.accelerator` on this machine."""
    check_accelerator(setting)
    if setting == "cpu":
        return "cpu"
    if (obstacle := _cuda_obstacle()) is None:
        return "cuda"
    if setting == "auto":
        return "cpu"
    cause = _NO_FLOAT64 if torch.backends.mps.is_available() else obstacle
    raise UserError(f"trainer.accelerator={setting} cannot be used: {cause}. Use trainer.accelerator=cpu.")


def device_name(device: torch.device) -> str:
    """Return "cpu", or a GPU's number and model, such as "cuda:0 (NVIDIA A100)"."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else device.type


def idle_gpu_warning() -> str | None:
    """Return a sentence on why this machine's GPU cannot be used, or None if it can or there is none."""
    if torch.backends.mps.is_available():
        cause = _NO_FLOAT64
    elif not _has_nvidia_gpu() or (obstacle := _cuda_obstacle()) is None:
        return None
    else:
        cause = obstacle
    return f"This machine has a GPU, but the work runs on its CPU: {cause}. trainer.accelerator=cpu hides this warning."


def _cuda_obstacle() -> str | None:
    """Return why CUDA cannot be used, or None if it can."""
    with warnings.catch_warnings(record=True) as complaints:  # torch gives its reason only as a warning
        warnings.simplefilter("always")
        available = torch.cuda.is_available()
    if available:
        return _old_gpu_obstacle()
    if not torch.backends.cuda.is_built():
        return f"torch {torch.__version__} is a CPU build, without CUDA"
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) in ("", "-1", "NoDevFiles"):
        return f"CUDA_VISIBLE_DEVICES={visible!r} hides every GPU"
    reason = str(complaints[0].message) if complaints else "it sees no GPU"
    try:
        torch.cuda.init()
    except (RuntimeError, AssertionError) as error:  # the warning comes only once, but this comes every time
        reason = str(error)
    first_sentence = re.split(r"\.\s", " ".join(reason.split()))[0].rstrip(".")
    return f"torch {torch.__version__}, which is built for CUDA {torch.version.cuda}, reports: {first_sentence}"


def _old_gpu_obstacle() -> str | None:
    """Return a reason if the GPU is too old for this build of torch, which reports it as available all the same."""
    built_for = [int(match[1]) for name in torch.cuda.get_arch_list() if (match := re.search(r"_(\d+)", name))]
    if torch.version.hip or not built_for:
        return None
    newest = max(torch.cuda.get_device_capability(index) for index in range(torch.cuda.device_count()))
    if newest[0] >= min(built_for) // 10:
        return None
    return f"the GPU is sm_{newest[0]}{newest[1]}, and torch {torch.__version__} needs sm_{min(built_for)} or later"


def _has_nvidia_gpu() -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, timeout=_NVIDIA_SMI_TIMEOUT_S, check=True)
        return bool(listing.stdout.strip()) and b"No devices" not in listing.stdout
    with suppress(OSError):  # without a driver that works, the card is still on the bus
        return any(
            (card / "vendor").read_text().startswith(_NVIDIA_VENDOR)
            and (card / "class").read_text().startswith(_DISPLAY_CLASS)
            for card in _PCI_DEVICES.iterdir()
        )
    return False
