"""The digital preprocessing before a network, which is fitted to the training data and then fixed."""

import torch
from torch import Tensor, nn

from hwtrain.training.corpus import Task

_FARTHEST_SIGMAS = 5.0  # an artefact's features would otherwise swamp every component
_OPERATIONS_FOR_FEATURES = 50  # for each sample: the moments, two medians and a logarithm


class RawInputs(nn.Module):
    """The step that divides a window's samples by the training data's RMS."""

    scale_v: Tensor

    def __init__(self, remove_mean: bool) -> None:
        super().__init__()
        self.remove_mean = remove_mean
        self.register_buffer("scale_v", torch.ones(()))

    def fit(self, signals_v: Tensor) -> None:
        """Set the scale from training windows."""
        self.scale_v.fill_(float(self._centred(signals_v).double().square().mean().sqrt()) or 1.0)

    def forward(self, signals_v: Tensor) -> Tensor:
        """Return the scaled windows, in the same shape."""
        return self._centred(signals_v) / self.scale_v

    def operations(self, samples: int) -> int:
        """Return the digital operations for a window with so many samples in all."""
        return samples * (1 + self.remove_mean)

    def _centred(self, signals_v: Tensor) -> Tensor:
        return signals_v - signals_v.mean(dim=-1, keepdim=True) if self.remove_mean else signals_v


class PrincipalInputs(nn.Module):
    """The step that standardises a window's features and projects them on their principal axes."""

    mean: Tensor
    deviation: Tensor
    axes: Tensor

    def __init__(self, task: Task, components: int) -> None:
        super().__init__()
        count = len(task.channels) * len(task.features)
        self.register_buffer("mean", torch.zeros(count))
        self.register_buffer("deviation", torch.ones(count))
        self.register_buffer("axes", torch.zeros(count, components))  # columns beyond the data's rank stay 0

    def fit(self, features: Tensor) -> None:
        """Set the means, the deviations and the axes from training windows."""
        flat = features.flatten(1).double()
        deviation = flat.std(dim=0, correction=0)
        self.mean.copy_(flat.mean(dim=0))
        self.deviation.copy_(deviation.where(deviation > 1e-6 * flat.abs().amax(dim=0), torch.inf))
        standard = self._standard(features.to(self.mean.device)).double().cpu()
        _, sizes, axes = torch.linalg.svd(standard - standard.mean(dim=0), full_matrices=False)
        axes = axes[sizes > 1e-6 * sizes[0]][: self.axes.shape[1]].T
        axes = axes * axes.gather(0, axes.abs().argmax(dim=0, keepdim=True)).sign()  # an SVD's signs are arbitrary
        rms = float(((standard @ axes).square().sum(dim=1).mean() / self.axes.shape[1]).sqrt()) or 1.0
        self.axes.zero_()[:, : axes.shape[1]] = axes / rms

    def forward(self, features: Tensor) -> Tensor:
        """Return (windows, 1, components) for features of (windows, channels, features)."""
        return (self._standard(features) @ self.axes)[:, None]

    def operations(self, samples: int) -> int:
        """Return the digital operations for a window with so many samples in all, with those for its features."""
        return samples * _OPERATIONS_FOR_FEATURES + self.mean.numel() + self.axes.numel()

    def _standard(self, features: Tensor) -> Tensor:
        return ((features.flatten(1) - self.mean) / self.deviation).clamp(-_FARTHEST_SIGMAS, _FARTHEST_SIGMAS)
