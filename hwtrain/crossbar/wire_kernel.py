"""The compiled CPU twin of `wire_twin.torch_sweep`, with its own backward pass.

A row wire is a resistor ladder, solved in two passes that divide by no resistance and no conductance. The n solutions
of a sweep are independent, so they go through it in bundles that stay in the cache. The backward pass repeats the
sweep one bundle at a time, and so never holds all rows x n x n cell voltages.
"""

from typing import Any

import numpy as np
import torch
from numba import prange
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.function import once_differentiable

from hwtrain.crossbar.lanes import LANES, load, scratch, spread, store, total
from hwtrain.kernels import as_arrays, compiled, fresh, torch_threads

Array = NDArray[Any]


def compiled_sweep(
    g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Compute `torch_sweep` for float32 or float64 tensors on the CPU, threaded over tiles."""
    ohms = g.new_tensor([r_row_ohm, r_source_ohm, r_column_ohm])
    result: tuple[Tensor, Tensor, Tensor] = _Sweep.apply(g, admittance, ohms)
    return result


class _Sweep(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, g: Tensor, admittance: Tensor, ohms: Tensor) -> tuple[Tensor, ...]:
        ctx.save_for_backward(ohms, g, admittance)
        outputs = fresh(admittance.shape, g), fresh(admittance.shape, g), fresh(g.shape, g)
        with torch_threads():
            _forward(*as_arrays(ohms, g, admittance, *outputs))
        return outputs

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *output_grads: Tensor) -> tuple[Tensor, Tensor, None]:
        ohms, g, admittance = ctx.saved_tensors
        grads = fresh(g.shape, g, zeroed=True), fresh(admittance.shape, g)
        with torch_threads():
            _backward(*as_arrays(ohms, g, admittance, *output_grads, *grads))
        return *grads, None


@compiled(parallel=True)
def _forward(ohms: Array, g: Array, admittance: Array, voltages: Array, currents: Array, drivers: Array) -> None:
    for tile in prange(len(g)):
        _forward_tile(ohms, g[tile], admittance[tile], voltages[tile], currents[tile], drivers[tile])


@compiled(parallel=True)
def _backward(
    ohms: Array, g: Array, admittance: Array, d_v: Array, d_i: Array, d_drivers: Array, d_g: Array, d_admittance: Array
) -> None:
    for tile in prange(len(g)):
        _backward_tile(
            ohms, g[tile], admittance[tile], d_v[tile], d_i[tile], d_drivers[tile], d_g[tile], d_admittance[tile]
        )


@compiled()
def _forward_tile(ohms: Array, g: Array, admittance: Array, voltages: Array, currents: Array, drivers: Array) -> None:
    n = g.shape[1]
    dividers = _ladder_dividers(ohms, g)
    no_record = scratch(0, LANES, g)
    for first in range(0, n, LANES):
        bundle_v, bundle_i, bundle_drivers = _sweep_bundle(ohms, g, dividers, admittance, first, no_record)
        _put_bundle(bundle_v, voltages, first)
        _put_bundle(bundle_i, currents, first)
        _put_bundle(bundle_drivers, drivers, first)


@compiled()
def _sweep_bundle(
    ohms: Array, g: Array, dividers: Array, admittance: Array, first: int, record: Array
) -> tuple[Array, Array, Array]:
    """Sweep the solutions from `first` on. Unless it is empty, `record` gets the voltage across every cell."""
    rows, n = g.shape
    r_row, r_source, r_column, nothing = ohms[0], ohms[1], ohms[2], spread(g.dtype.type(0))
    voltages, currents, drivers = scratch(n, LANES, g), _get_bundle(admittance, first), scratch(rows, LANES, g)
    for k in range(min(LANES, n - first)):
        voltages[first + k, k] = 1.0
    leftward = scratch(n, LANES, g)  # the current that would leave each node if its left neighbour were at 0 V
    for row in range(rows):
        flow = nothing
        for cell in range(n - 1, -1, -1):
            divider = dividers[row, cell]
            flow = divider * flow + divider * g[row, cell] * load(voltages, cell)
            store(leftward, cell, flow)
        store(drivers, row, flow)
        wire, r_left = nothing, r_source
        for cell in range(n):
            wire = dividers[row, cell] * wire + r_left * load(leftward, cell)
            r_left = r_row
            across = load(voltages, cell) - wire
            current = load(currents, cell) + g[row, cell] * across
            store(currents, cell, current)
            store(voltages, cell, load(voltages, cell) + r_column * current)
            if len(record):
                store(record, row * n + cell, across)
    return voltages, currents, drivers


@compiled()
def _backward_tile(
    ohms: Array, g: Array, admittance: Array, d_v: Array, d_i: Array, d_drivers: Array, d_g: Array, d_admittance: Array
) -> None:
    """A row's response is symmetric, so the adjoint climbs the rows through the same ladders as the sweep."""
    rows, n = g.shape
    r_row, r_source, r_column, nothing = ohms[0], ohms[1], ohms[2], spread(g.dtype.type(0))
    dividers = _ladder_dividers(ohms, g)
    record, leftward = scratch(rows * n, LANES, g), scratch(n, LANES, g)
    for first in range(0, n, LANES):
        _sweep_bundle(ohms, g, dividers, admittance, first, record)
        adjoint_v, adjoint_i = _get_bundle(d_v, first), _get_bundle(d_i, first)
        adjoint_drivers = _get_bundle(d_drivers, first)
        for row in range(rows - 1, -1, -1):
            flow, driver = nothing, load(adjoint_drivers, row)
            for cell in range(n - 1, -1, -1):
                drive = load(adjoint_i, cell) + r_column * load(adjoint_v, cell)
                store(adjoint_i, cell, drive)
                divider = dividers[row, cell]
                flow = divider * flow + divider * g[row, cell] * (drive + driver)
                store(leftward, cell, flow)
            wire, r_left = nothing, r_source
            for cell in range(n):
                wire = dividers[row, cell] * wire + r_left * load(leftward, cell)
                r_left = r_row
                across = load(adjoint_i, cell) + driver - wire
                store(adjoint_v, cell, load(adjoint_v, cell) + g[row, cell] * across)
                d_g[row, cell] += total(across * load(record, row * n + cell))
        _put_bundle(adjoint_i, d_admittance, first)


@compiled()
def _ladder_dividers(ohms: Array, g: Array) -> Array:
    """1 / (1 + r y) at each cell, for the resistor r on its left and the admittance y from it to the open end."""
    rows, n = g.shape
    dividers, beyond = np.empty_like(g), np.zeros(rows)
    for cell in range(n - 1, -1, -1):
        r = ohms[1] if cell == 0 else ohms[0]
        for row in range(rows):
            admittance = g[row, cell] + beyond[row]
            divider = 1.0 / (1.0 + r * admittance)
            dividers[row, cell], beyond[row] = divider, admittance * divider
    return dividers


@compiled()
def _get_bundle(matrix: Array, first: int) -> Array:
    bundle = scratch(len(matrix), LANES, matrix)
    for row in range(len(matrix)):
        for k in range(min(LANES, matrix.shape[1] - first)):
            bundle[row, k] = matrix[row, np.uint64(first + k)]
    return bundle


@compiled()
def _put_bundle(bundle: Array, matrix: Array, first: int) -> None:
    for row in range(len(matrix)):
        for k in range(min(LANES, matrix.shape[1] - first)):
            matrix[row, np.uint64(first + k)] = bundle[row, k]
