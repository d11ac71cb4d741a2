"""Reading a layer's blocks: column currents, an ADC on every column, the subtraction and the sum over blocks.

One form serves dense layers and convolutions. x is (batch, features). `taps`, (positions, groups, rows), says which
feature drives each row at each position. g is (2, groups, rows, pairs), for the positive and negative columns, and
every `height` rows are one block. Only x and g are kept for the backward pass, which computes the currents again.
"""

from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from hwtrain.crossbar.ops.readout import cpu, cuda, reference
from hwtrain.crossbar.ops.readout.reference import Read
from hwtrain.kernels import triton_support
from hwtrain.utils.precision import full_precision


def read(x: Tensor, g: Tensor, this_read: Read, kernels: ModuleType | None = None) -> Tensor:
    """Return ADC(positive) - ADC(negative), summed over blocks, as (batch, groups x pairs, positions).

    With an `adc`, x or g is scaled so that the currents are in ADC steps. `kernels` is one of the modules `reference`,
    `cpu` and `cuda`, and by default the device's own.
    """
    if torch.compiler.is_compiling():
        return reference.torch_read(x, g, this_read)
    y: Tensor = _Read.apply(x, g, this_read, kernels or _kernels_for(x, g, this_read))
    return y


def _kernels_for(x: Tensor, g: Tensor, read: Read) -> ModuleType:
    if triton_support.serves(x) and cuda.can_read(x, g, read):
        return cuda
    return cpu if x.is_cpu else reference


class _Read(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, g: Tensor, read: Read, kernels: ModuleType) -> Any:
        ctx.save_for_backward(x, g)
        ctx.read, ctx.kernels = read, kernels
        return kernels.forward(x, g, read)

    @staticmethod
    def backward(ctx: Any, d_y: Tensor) -> tuple[Tensor | None, ...]:
        kernels = reference if torch.is_grad_enabled() else ctx.kernels  # only it has higher derivatives
        with full_precision(d_y):
            return *kernels.backward(*ctx.saved_tensors, ctx.read, d_y, ctx.needs_input_grad[0]), None, None
