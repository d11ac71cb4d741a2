"""A step function, and the smooth slopes that stand in for its gradient."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, cast

import torch
from torch import Tensor


class Surrogate(Protocol):
    """Any hashable function from the distance past the threshold to a slope."""

    def __call__(self, excess: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class ArcTan:
    sharpness: float = 2.0

    def __call__(self, excess: Tensor) -> Tensor:
        scaled = math.pi / 2 * self.sharpness * excess
        return self.sharpness / 2 / (1 + scaled * scaled)


@dataclass(frozen=True)
class FastSigmoid:
    sharpness: float = 5.0

    def __call__(self, excess: Tensor) -> Tensor:
        return (1 + self.sharpness * excess.abs()).square().reciprocal()


@dataclass(frozen=True)
class Triangle:
    sharpness: float = 1.0

    def __call__(self, excess: Tensor) -> Tensor:
        return self.sharpness * (1 - self.sharpness * excess.abs()).relu()


SURROGATES: dict[str, Surrogate] = {"arctan": ArcTan(), "fast_sigmoid": FastSigmoid(), "triangle": Triangle()}


def spike(excess: Tensor, surrogate: Surrogate) -> Tensor:
    """1 where the excess is above 0."""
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
