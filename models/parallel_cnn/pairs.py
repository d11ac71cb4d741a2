"""The ReLU and the pooling of the paper's network. In plain torch they take a third of a float training step."""

from typing import Any, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.function import once_differentiable

from hwtrain.kernels.numba_support import as_arrays, compiled

_ZERO, _HALF = np.float32(0), np.float32(0.5)


def rectified_pairs(x: Tensor, training: bool) -> Tensor:
    """Return the mean of each pair of `relu(x)` along time, as (..., time // 2). It may overwrite x.

    In training on a CPU, a kernel gives the same values and gradients to the last bit.
    """
    if training and not torch.compiler.is_compiling() and _suits_the_kernel(x):
        return cast(Tensor, _InOnePass.apply(x))
    # avg_pool1d gives the same, several times slower on a CPU.
    even, odd = x.relu_()[..., : x.shape[-1] // 2 * 2].unflatten(-1, (-1, 2)).unbind(-1)
    return cast(Tensor, (even + odd).mul_(0.5))


def _suits_the_kernel(x: Tensor) -> bool:
    return type(x) is Tensor and x.is_cpu and x.dtype == torch.float32 and x.is_contiguous() and x.shape[-1] % 2 == 0


class _InOnePass(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        ctx.save_for_backward(x)
        means = x.new_empty(*x.shape[:-1], x.shape[-1] // 2)
        _forward(*as_arrays(x.view(-1), means.view(-1)))
        return means

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_means: Tensor) -> Tensor:
        d_x = torch.empty_like(x := ctx.saved_tensors[0])
        _backward(*as_arrays(x.view(-1), d_means.reshape(-1), d_x.view(-1)))
        return d_x


@compiled()
def _forward(x: NDArray[Any], means: NDArray[Any]) -> None:
    for pair in range(len(means)):
        even, odd = x[2 * pair], x[2 * pair + 1]
        means[pair] = ((_ZERO if even < 0 else even) + (_ZERO if odd < 0 else odd)) * _HALF


@compiled()
def _backward(x: NDArray[Any], d_means: NDArray[Any], d_x: NDArray[Any]) -> None:
    for pair in range(len(d_means)):
        share = d_means[pair] * _HALF
        d_x[2 * pair] = _ZERO if x[2 * pair] <= 0 else share
        d_x[2 * pair + 1] = _ZERO if x[2 * pair + 1] <= 0 else share
