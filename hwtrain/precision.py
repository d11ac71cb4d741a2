"""Circuits are simulated in float32 or better, whatever precision the rest of a model trains in."""

import torch
from torch import Tensor


def full_precision(like: Tensor) -> torch.autocast:
    """Return a context manager that switches autocast off on the device of `like`."""
    return torch.autocast("cpu" if like.is_meta else like.device.type, enabled=False)
