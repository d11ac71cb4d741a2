"""The CPU kernel of currents @ inverse(voltages), with its own backward pass.

On matrices as small as a tile's, LAPACK's triangular solves can take longer than the sweep that made them.
"""

from typing import Any

import numpy as np
import torch
from numba import prange
from torch import Tensor

from hwtrain.crossbar.ops.simd import panels
from hwtrain.crossbar.ops.simd.lanes import LANES, load, scratch, store
from hwtrain.kernels.numba_support import Array, as_arrays, compiled, fresh, torch_threads
from hwtrain.utils.precision import full_precision

WIDEST = 128  # columns; a larger matrix needs LAPACK's blocked algorithm to stay in the cache


def compiled_divide(currents: Tensor, voltages: Tensor) -> Tensor:
    """Return currents @ inverse(voltages), for (tiles, rows, n) and (tiles, n, n) of float32 or float64 on the CPU."""
    quotient: Tensor = _Divide.apply(currents, voltages)
    return quotient


class _Divide(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, currents: Tensor, voltages: Tensor) -> Tensor:
        quotient, inverse = fresh(currents.shape, currents), fresh(voltages.shape, voltages)
        with torch_threads():
            _forward(*as_arrays(currents, voltages, quotient, inverse))
        ctx.save_for_backward(voltages, quotient, inverse)
        return quotient

    @staticmethod
    def backward(ctx: Any, d_quotient: Tensor) -> tuple[Tensor, Tensor]:
        voltages, quotient, inverse = ctx.saved_tensors
        if torch.is_grad_enabled():  # this form has higher derivatives
            d_currents = compiled_divide(d_quotient, voltages.mT)
            with full_precision(voltages):
                return d_currents, -(quotient.mT @ d_currents)
        gradients = fresh(quotient.shape, quotient), fresh(inverse.shape, inverse)
        with torch_threads():
            _backward(*as_arrays(quotient, inverse, d_quotient, *gradients))
        return gradients


@compiled(parallel=True)
def _forward(currents: Array, voltages: Array, quotient: Array, inverse: Array) -> None:
    for tile in prange(len(voltages)):
        _forward_tile(currents[tile], voltages[tile], quotient[tile], inverse[tile])


@compiled(parallel=True)
def _backward(quotient: Array, inverse: Array, d_quotient: Array, d_currents: Array, d_voltages: Array) -> None:
    for tile in prange(len(inverse)):
        _backward_tile(quotient[tile], inverse[tile], d_quotient[tile], d_currents[tile], d_voltages[tile])


@compiled()
def _forward_tile(currents: Array, voltages: Array, quotient: Array, inverse: Array) -> None:
    (rows, n), matrix, product = currents.shape, _as_panel(voltages), _panel_for(currents)
    _invert(matrix, n)
    panels.multiply(product, _as_panel(currents), matrix, rows, n, n, False)
    _copy_rows(quotient, product, rows, n)
    _copy_rows(inverse, matrix, n, n)


@compiled()
def _backward_tile(quotient: Array, inverse: Array, d_quotient: Array, d_currents: Array, d_voltages: Array) -> None:
    """Set d_currents = d_quotient @ inverse.T, and d_voltages = -quotient.T @ d_currents."""
    (rows, n), transposed = quotient.shape, _panel_for(inverse)
    d_currents_panel, d_voltages_panel = _panel_for(quotient), _panel_for(inverse)
    panels.transpose(transposed, inverse, n, n)
    panels.multiply(d_currents_panel, _as_panel(d_quotient), transposed, rows, n, n, False)
    panels.multiply(d_voltages_panel, _as_panel(np.negative(quotient)), d_currents_panel, n, rows, n, True)
    _copy_rows(d_currents, d_currents_panel, rows, n)
    _copy_rows(d_voltages, d_voltages_panel, n, n)


@compiled()
def _invert(matrix: Array, n: int) -> None:
    """Invert matrix[:n, :n] in place, by Gauss-Jordan elimination with partial pivoting."""
    chunks, factors, pivots = matrix.shape[1] // LANES, np.empty(n, matrix.dtype), np.arange(n)
    for step in range(n):
        for row in range(n):
            factors[row], matrix[row, step] = matrix[row, step], 0
        pivot = pivots[step] = step + np.argmax(np.abs(factors[step:]))
        scale, factors[pivot], matrix[pivot, step] = matrix.dtype.type(1) / factors[pivot], factors[step], 1
        for chunk in range(chunks):
            pivot_row = scale * load(matrix, pivot * chunks + chunk)
            store(matrix, pivot * chunks + chunk, load(matrix, step * chunks + chunk))
            for row in range(n):
                store(matrix, row * chunks + chunk, load(matrix, row * chunks + chunk) - factors[row] * pivot_row)
            store(matrix, step * chunks + chunk, pivot_row)
    for step in range(n - 1, -1, -1):  # rows that were swapped in the matrix are swapped columns in its inverse
        for row in range(n if pivots[step] != step else 0):
            matrix[row, step], matrix[row, pivots[step]] = matrix[row, pivots[step]], matrix[row, step]


@compiled()
def _panel_for(matrix: Array) -> Array:
    return scratch(panels.padded(len(matrix), 4), panels.padded(matrix.shape[1], LANES), matrix)


@compiled()
def _as_panel(matrix: Array) -> Array:
    panel = _panel_for(matrix)
    _copy_rows(panel, matrix, len(matrix), matrix.shape[1])
    return panel


@compiled()
def _copy_rows(target: Array, source: Array, rows: int, columns: int) -> None:
    for row in range(rows):
        panels.copy(target, row * target.shape[1], source, row * source.shape[1], columns)
