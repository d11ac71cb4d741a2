"""The parallel convolutions as a bank of filters that all channels share, for long windows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np
import torch
from scipy.signal import firwin
from torch import Tensor, nn

from hwtrain.cost.usage import OPERATIONS_IN_A_FUNCTION
from hwtrain.training.corpus import Task
from hwtrain.training.montage import Montage, fit_dense
from hwtrain.training.pooling import live_channels

FLOOR = 0.02  # of a window's RMS. Below it, quantisation error would dominate the level.
_LOWEST_EDGE, _HIGHEST_EDGE = 0.016, 0.99  # of half the rate


class LevelNetwork(nn.Module):
    """Convolutions side by side on each channel, ReLU, the logarithm of the mean over time, then dense layers.

        level = ln(mean(ReLU(kernel * x / rms)) + FLOOR) + ln(rms)

    Dividing each channel's window by its RMS keeps quiet and loud ones within the converters' range. (batch, channels,
    samples) to (batch, classes).
    """

    centre: Tensor

    def __init__(
        self,
        task: Task,
        kernel_sizes: Sequence[int],
        filters: int,
        hidden: Sequence[int],
        stride: int,
        by_channel: bool,
    ) -> None:
        super().__init__()
        self.branches = nn.ModuleList(nn.Conv1d(1, filters, size, stride, bias=False) for size in kernel_sizes)
        self.montage = Montage(task, filters * len(kernel_sizes), by_channel)
        self.register_buffer("centre", torch.zeros(self.montage.width))
        widths = [self.montage.width, *hidden]
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.output = nn.Linear(widths[-1], len(task.classes))
        if not self.centre.is_meta:
            self._start_as_band_passes(filters)

    def has_signed_input(self, layer: str) -> bool:
        """Return whether the layer of this name can get negative inputs, since no ReLU comes before it."""
        return not layer.startswith("hidden") or layer == "hidden.0"

    def forward(self, x: Tensor) -> Tensor:
        """Return logits of (batch, classes) for inputs of (batch, channels, samples)."""
        return self.montage.classify(self._read_out, self.levels(x), live_channels(x))

    def levels(self, x: Tensor) -> Tensor:
        """Return each filter's level on each channel, as (batch, channels, filters)."""
        rms = x.square().mean(dim=-1, keepdim=True).clamp(min=1e-12).sqrt()
        rows = (x / rms).flatten(0, 1)[:, None]
        means = torch.cat([branch(rows).relu().mean(dim=-1) for branch in self.branches], dim=-1)
        return torch.unflatten((means + FLOOR).log(), 0, x.shape[:2]) + rms.log()

    @torch.no_grad()
    def fit(self, x: Tensor, labels: Tensor, penalty: float) -> None:
        """Centre the levels on these training windows, and start a lone dense layer as a logistic regression."""
        levels, live = self.levels(x), live_channels(x)
        self.montage.fit(levels, live)
        self.centre.copy_((inputs := self.montage(levels, live)).mean(dim=0))
        if not self.hidden:
            fit_dense(self.output, inputs - self.centre, labels, penalty)

    def operations(self, channels: int) -> int:
        """Return the digital operations of a window beside its multiplications: logarithms, roots and sums."""
        filters = sum(len(cast(nn.Conv1d, branch).weight) for branch in self.branches)
        return channels * (filters + 2) * (OPERATIONS_IN_A_FUNCTION + 3)

    def _read_out(self, inputs: Tensor) -> Tensor:
        x = inputs - self.centre
        for index, layer in enumerate(self.hidden):
            x = layer(x.relu() if index else x)
        logits: Tensor = self.output(x)
        return logits

    @torch.no_grad()
    def _start_as_band_passes(self, filters: int) -> None:
        """Initialise the kernels as band-pass filters, from the lowest band in the first branch to the highest.

        The bands are equally wide on a logarithmic scale. A short kernel leaks slow waves, which are by far the
        strongest, so the taps of all kernels but the lowest are made to sum to 0.
        """
        bands = enumerate(pairwise(np.geomspace(_LOWEST_EDGE, _HIGHEST_EDGE, filters * len(self.branches) + 1)))
        for branch in self.branches:
            for kernel in cast(nn.Conv1d, branch).weight[:, 0]:
                (number, band), taper = next(bands), np.hanning(len(kernel) + 2)[1:-1]
                taps = taper * firwin(len(kernel), band, pass_zero=False, window="boxcar", scale=False)
                if number and len(kernel) > 2:
                    taps -= taper * taps.sum() / taper.sum()
                kernel.copy_(torch.from_numpy(taps / np.linalg.norm(taps)))
