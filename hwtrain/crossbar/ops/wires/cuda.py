"""The wire solve on a GPU: the sweep down the rows, and the division that follows it.

Neither waits for the host, and neither adds with atomics, so a run repeats exactly.
"""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from hwtrain.crossbar.ops.wires.reference import Ohms, Passes, Swept, exact_dtype, torch_sweep
from hwtrain.kernels.triton_support import WARP, launch, passes_check, power_of_two
from hwtrain.utils.precision import full_precision

WIDEST_SWEEP, WIDEST_DIVISION = 1024, 128  # columns; any more would not fit in a program's registers

_BYTES_IN_A_WARP = 1024  # of each of a sweep's matrices
_ENOUGH_PROGRAMS = 4096  # of one warp, to fill a large GPU
_COPIED_VALUES = 1 << 25  # in the programs' copies of the gradient


def can_sweep(g: Tensor) -> bool:
    """Return whether these tiles fit `triton_sweep`, and it has passed its check for their width."""
    n = g.shape[-1]
    return 0 < n <= WIDEST_SWEEP and passes_check("the wire sweep", n, g, partial(_try_sweep, g))


def can_divide(voltages: Tensor) -> bool:
    """Return whether these matrices fit `triton_divide`, and it has passed its check for their size."""
    n = voltages.shape[-1]
    return 0 < n <= WIDEST_DIVISION and passes_check("the wire division", n, voltages, partial(_try_division, voltages))


def triton_sweep(g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float) -> Swept:
    """Compute `torch_sweep` for float32 or float64 tensors on a GPU."""
    return Passes(_forward, _backward).sweep(g, admittance, r_row_ohm, r_source_ohm, r_column_ohm)


def triton_divide(currents: Tensor, voltages: Tensor) -> Tensor:
    """Return currents @ inverse(voltages), for (tiles, rows, n) and (tiles, n, n), with derivatives of any order."""
    quotient: Tensor = _Divide.apply(currents, voltages)
    return quotient


def _forward(g: Tensor, admittance: Tensor, ohms: Ohms) -> tuple[Tensor, ...]:
    from hwtrain.crossbar.ops.wires import triton_kernels

    (tiles, rows, n), g, sizes = g.shape, g.contiguous(), _sweep_sizes(g)
    left_ohm, column_ohm, dividers = ohms.left_of_cells(g), g.new_full((1,), ohms.column), torch.empty_like(g)
    programs = math.ceil(tiles * rows / WARP)
    launch(triton_kernels.find_dividers, programs, g, left_ohm, dividers, tiles * rows, n, LADDERS=WARP, num_warps=1)
    voltages, currents, drivers = g.new_empty(tiles, n, n), g.new_empty(tiles, n, n), torch.empty_like(g)
    tensors = g, dividers, left_ohm, column_ohm, admittance.mT.contiguous(), voltages, currents, drivers
    launch(triton_kernels.descend, tiles * math.ceil(n / sizes["BUNDLE"]), *tensors, rows, n, **sizes)
    return voltages.mT, currents.mT, drivers, dividers, left_ohm, column_ohm


def _backward(saved: tuple[Tensor, ...], d_results: Swept, ohms: Ohms) -> tuple[Tensor, Tensor]:
    from hwtrain.crossbar.ops.wires import triton_kernels

    (g, voltages, currents, *ladders), (d_voltages, d_currents, d_drivers) = saved, d_results
    (tiles, rows, n), sizes = g.shape, _sweep_sizes(g)
    affordable = min(_ENOUGH_PROGRAMS // max(1, tiles), _COPIED_VALUES // max(1, g.numel()))
    copies = max(1, min(math.ceil(n / sizes["BUNDLE"]), affordable))
    d_g, d_admittance = g.new_zeros(tiles, copies, rows, n), g.new_empty(tiles, n, n)
    inputs = g, *ladders, voltages.mT, currents.mT, d_voltages.mT, d_currents.mT, d_drivers
    tensors = *(tensor.contiguous() for tensor in inputs), d_g, d_admittance
    launch(triton_kernels.climb, tiles * copies, *tensors, copies, rows, n, **sizes)
    return d_g.sum(1), d_admittance.mT


def _sweep_sizes(g: Tensor) -> dict[str, int]:
    """Return a sweep's launch sizes. A program is one warp if a row fits in one, so that a scan needs no barrier."""
    cells, in_a_warp = power_of_two(g.shape[-1]), _BYTES_IN_A_WARP // g.element_size()
    bundle = max(1, WARP // cells, min(cells, in_a_warp // cells))
    return {"BUNDLE": bundle, "CELLS": cells, "num_warps": max(1, cells // in_a_warp)}


class _Divide(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, currents: Tensor, voltages: Tensor) -> Tensor:
        from hwtrain.crossbar.ops.wires import triton_kernels

        (tiles, rows, n), quotient = currents.shape, currents.new_empty(currents.shape)
        cells = power_of_two(n)
        at_once, warps = 64 if cells <= 64 else 32, max(1, min(8, cells * voltages.element_size() // 64))
        tensors, programs = (currents.contiguous(), voltages.contiguous(), quotient), tiles * math.ceil(rows / at_once)
        launch(triton_kernels.divide, programs, *tensors, rows, n, ROWS=at_once, CELLS=cells, num_warps=warps)
        ctx.save_for_backward(voltages, quotient)
        return quotient

    @staticmethod
    def backward(ctx: Any, d_quotient: Tensor) -> tuple[Tensor, Tensor]:
        voltages, quotient = ctx.saved_tensors
        d_currents, dtype = triton_divide(d_quotient, voltages.mT), exact_dtype(voltages)
        with full_precision(voltages):
            return d_currents, -(quotient.mT.to(dtype) @ d_currents.to(dtype)).to(voltages.dtype)


def _try_sweep(like: Tensor, in_triton: bool) -> list[Tensor]:
    n = like.shape[-1]
    g, admittance = (_sample(like, in_triton, rows, n).mul(1 / n).requires_grad_() for rows in (3, n))
    results = (triton_sweep if in_triton else torch_sweep)(g, admittance, 1 / n, 0.5, 0.25)
    return [*results, *torch.autograd.grad(results, (g, admittance), [result.detach().cos() for result in results])]


def _try_division(like: Tensor, in_triton: bool) -> list[Tensor]:
    n = like.shape[-1]
    currents, voltages = _sample(like, in_triton, 3, n).requires_grad_(), _sample(like, in_triton, n, n)
    voltages.diagonal(dim1=1, dim2=2).add_(n)
    voltages = voltages.flip(1).requires_grad_()  # so that it needs pivoting
    quotient = triton_divide(currents, voltages) if in_triton else currents @ voltages.inverse()
    return [quotient, *torch.autograd.grad(quotient, (currents, voltages), currents.detach())]


def _sample(like: Tensor, in_triton: bool, rows: int, n: int) -> Tensor:
    """Return test values from a private generator: like `like` for a kernel, and in float64 for the reference."""
    values = torch.rand(2, rows, n, generator=torch.Generator().manual_seed(rows), dtype=torch.float64, device="cpu")
    return values.to(like) if in_triton else values
