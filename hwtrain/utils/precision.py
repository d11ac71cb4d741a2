"""Circuits are simulated in float32 or better, whatever precision the rest of a model trains in."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor


def full_precision(like: Tensor) -> AbstractContextManager[object]:
    """Return a context manager that switches autocast off on the device of `like`."""
    kind = "cpu" if like.is_meta else like.device.type
    return torch.autocast(kind, enabled=False) if torch.is_autocast_enabled(kind) else nullcontext()
