"""The network of Li et al. 2022, as a plain torch module."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class ParallelNetwork(nn.Module):
    """Convolutions side by side, ReLU, joined along time, averaged in twos, then two dense layers.

    As in the paper, no activation follows the first dense layer. (batch, channels, samples) to (batch, classes).
    """

    def __init__(
        self,
        channels: int = 1,
        samples: int = 64,
        classes: int = 2,
        kernel_sizes: Sequence[int] = (32, 30),
        filters: int = 32,
        hidden: int = 8,
    ) -> None:
        super().__init__()
        self.branches = nn.ModuleList(nn.Conv1d(channels, filters, size) for size in kernel_sizes)
        self.pooled = sum(samples - size + 1 for size in kernel_sizes) // 2
        self.hidden = nn.Linear(filters * self.pooled, hidden)
        self.output = nn.Linear(hidden, classes)

    def forward(self, x: Tensor) -> Tensor:
        joined = torch.cat([branch(x) for branch in self.branches], dim=-1).relu_()
        # avg_pool1d gives the same, several times slower on a CPU.
        even, odd = joined[..., : 2 * self.pooled].unflatten(-1, (-1, 2)).unbind(-1)
        logits: Tensor = self.output(self.hidden((even + odd).flatten(1).mul_(0.5)))
        return logits
