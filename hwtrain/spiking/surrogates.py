"""The spike's step function, and its surrogate gradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import torch
from torch import Tensor

Surrogate = Callable[[Tensor], Tensor]  # from the distance past the threshold to a slope; it must be hashable


@dataclass(frozen=True)
class ArcTan:
    """The surrogate gradient (k / 2) / (1 + (pi k x / 2)^2) of a spike, at a distance x past the threshold.

    Attributes:
        sharpness: The factor k. A larger one makes the peak narrower and higher.
    """

    sharpness: float = 2.0

    def __call__(self, excess: Tensor) -> Tensor:
        """Return the slope at each distance past the threshold."""
        scaled = math.pi / 2 * self.sharpness * excess
        return self.sharpness / 2 / (1 + scaled * scaled)


@dataclass(frozen=True)
class FastSigmoid:
    """The surrogate gradient 1 / (1 + k |x|)^2 of a spike, at a distance x past the threshold.

    Attributes:
        sharpness: The factor k. A larger one makes the peak narrower.
    """

    sharpness: float = 5.0

    def __call__(self, excess: Tensor) -> Tensor:
        """Return the slope at each distance past the threshold."""
        return (1 + self.sharpness * excess.abs()).square().reciprocal()


@dataclass(frozen=True)
class Triangle:
    """The surrogate gradient k max(0, 1 - k |x|) of a spike, at a distance x past the threshold.

    Attributes:
        sharpness: The factor k. The gradient is 0 further than 1 / k from the threshold.
    """

    sharpness: float = 1.0

    def __call__(self, excess: Tensor) -> Tensor:
        """Return the slope at each distance past the threshold."""
        return self.sharpness * (1 - self.sharpness * excess.abs()).relu()


SURROGATES: dict[str, Surrogate] = {"arctan": ArcTan(), "fast_sigmoid": FastSigmoid(), "triangle": Triangle()}


def spike(excess: Tensor, surrogate: Surrogate) -> Tensor:
    """Return 1 where the excess is above 0 and 0 elsewhere, with the surrogate's slope as the gradient."""
    return cast(Tensor, _Spike.apply(excess, surrogate))


class _Spike(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, excess: Tensor, surrogate: Surrogate) -> Tensor:
        ctx.surrogate = surrogate
        ctx.save_for_backward(excess)
        return (excess > 0).to(excess.dtype)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * ctx.surrogate(*ctx.saved_tensors), None
