"""Noticing that a layer's weights changed after they were written to a chip, as under a constraint in `forward`."""

from typing import Any

import torch
from torch import Tensor

from hwtrain.crossbar.nn.layers import CrossbarLayer


class Snapshot:
    """A layer's weights at one moment.

    On a CPU their values are compared. Elsewhere that would wait for the device, so only their storage and torch's
    count of changes are, which misses a change in place through `.data`.
    """

    def __init__(self, layer: CrossbarLayer) -> None:
        self._marks = [tensor.detach().clone() if tensor.is_cpu else _mark(tensor) for tensor in _sources(layer)]

    def is_outdated(self, layer: CrossbarLayer) -> bool:
        """Return whether the layer's weights are no longer these."""
        tensors = _sources(layer)
        return len(tensors) != len(self._marks) or not all(
            torch.equal(mark, tensor) if isinstance(mark, Tensor) else mark == _mark(tensor)
            for mark, tensor in zip(self._marks, tensors, strict=True)
        )


def _mark(tensor: Tensor) -> tuple[int, int]:
    return tensor.data_ptr(), 0 if tensor.is_inference() else tensor._version


def _sources(layer: CrossbarLayer) -> list[Tensor]:
    """The parameters that the weights come from, and weights that other code sets as plain tensors."""
    owner: Any = layer.owner
    parameters = list(owner._parameters.values())
    parameters += owner.parametrizations.parameters() if "parametrizations" in owner._modules else ()
    has_hooks = owner._forward_pre_hooks or any(name.endswith("_orig") for name in owner._parameters)
    assigned = (
        [] if has_hooks else [value for name, value in vars(owner).items() if name.startswith(("weight", "bias"))]
    )
    return [tensor for tensor in (*parameters, *assigned) if isinstance(tensor, Tensor)]
