"""Circuits are simulated in float32 or better, whatever precision the rest of a model trains in."""

import torch
from torch import Tensor


def full_precision(like: Tensor) -> torch.autocast:
    """A block without autocast on this tensor's device."""
    return torch.autocast("cpu" if like.is_meta else like.device.type, enabled=False)
