"""Detecting that a layer's weights changed after they were written to a chip, as under a constraint in `forward`."""

from typing import Any

import torch
from torch import Tensor

from hwtrain.crossbar.nn.layers import CrossbarLayer


class Snapshot:
    """A record of a layer's weights at one moment.

    On a CPU the values are compared. On a GPU that would wait for the device, so only the storage address and torch's
    version counter are compared, which misses an in-place change through `.data`.
    """

    def __init__(self, layer: CrossbarLayer) -> None:
        self._saved = [
            tensor.detach().clone() if tensor.is_cpu else _version(tensor) for tensor in _weight_tensors(layer)
        ]

    def is_outdated(self, layer: CrossbarLayer) -> bool:
        """Return whether the layer's weights have changed since."""
        tensors = _weight_tensors(layer)
        return len(tensors) != len(self._saved) or not all(
            torch.equal(saved, tensor) if isinstance(saved, Tensor) else saved == _version(tensor)
            for saved, tensor in zip(self._saved, tensors, strict=True)
        )


def _version(tensor: Tensor) -> tuple[int, int]:
    return tensor.data_ptr(), 0 if tensor.is_inference() else tensor._version


def _weight_tensors(layer: CrossbarLayer) -> list[Tensor]:
    """Return the parameters that the weights are computed from, and weights that are assigned as plain tensors."""
    owner: Any = layer.owner
    tensors = list(owner._parameters.values())
    tensors += owner.parametrizations.parameters() if "parametrizations" in owner._modules else ()
    if not (owner._forward_pre_hooks or any(name.endswith("_orig") for name in owner._parameters)):  # not recomputed
        tensors += [value for name, value in vars(owner).items() if name.startswith(("weight", "bias"))]
    return [tensor for tensor in tensors if isinstance(tensor, Tensor)]
