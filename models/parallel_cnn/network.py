"""The network of Li et al. 2022, as a plain torch module."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import cast

import torch
from torch import Tensor, nn

from .pairs import rectified_pairs


class ParallelNetwork(nn.Module):
    """Convolutions side by side, ReLU, joined along time, averaged in twos, then dense layers.

    As in the paper, no activation comes before the last layer. Later blocks read all filters, so their kernels are
    that many times shorter, and take as many rows. (batch, channels, samples) to (batch, classes).
    """

    def __init__(
        self,
        channels: int = 1,
        samples: int = 64,
        classes: int = 2,
        kernel_sizes: Sequence[int] = (32, 30),
        filters: int = 32,
        hidden: Sequence[int] = (8,),
        blocks: int = 1,
        stride: int = 1,
    ) -> None:
        super().__init__()
        self.branches = nn.ModuleList(nn.Conv1d(channels, filters, size, stride) for size in kernel_sizes)
        self.later, length = nn.ModuleList(), sum((samples - size) // stride + 1 for size in kernel_sizes) // 2
        for _ in range(blocks - 1):
            sizes = [max(1, min(size // filters, length - 1)) for size in kernel_sizes]
            self.later.append(nn.ModuleList(nn.Conv1d(filters, filters, size) for size in sizes))
            length = sum(length - size + 1 for size in sizes) // 2
        widths = [filters * length, *hidden]
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.output = nn.Linear(widths[-1], classes)

    def has_signed_input(self, layer: str) -> bool:
        """Return whether the layer of this name can get negative inputs, since no ReLU comes before it."""
        return layer.startswith("branches") or (layer == "output" and len(self.hidden) > 0)

    def forward(self, x: Tensor) -> Tensor:
        """Return logits of (batch, classes) for inputs of (batch, channels, samples)."""
        for block in (self.branches, *cast(Iterable[nn.ModuleList], self.later)):
            x = rectified_pairs(torch.cat([_convolved(branch, x) for branch in block], dim=-1), self.training)
        x = x.flatten(1)
        for index, layer in enumerate(self.hidden):
            x = layer(x.relu() if index else x)
        logits: Tensor = self.output(x)
        return logits


def _convolved(branch: nn.Module, x: Tensor) -> Tensor:
    """Return `branch(x)`. Training on one channel on a CPU uses a matrix product, which is faster than conv1d."""
    if type(branch) is nn.Conv1d and branch.training and x.is_cpu and x.shape[1] == branch.in_channels == 1:
        has_hooks = branch._forward_pre_hooks or branch._forward_hooks or branch._backward_hooks
        if not has_hooks and branch.padding == (0,) and branch.dilation == (1,):
            patches = x[:, 0].unfold(-1, branch.kernel_size[0], branch.stride[0]).contiguous()
            return nn.functional.linear(patches, branch.weight[:, 0], branch.bias).mT
    y: Tensor = branch(x)
    return y
