"""The compiled CPU twin of `wires.torch_sweep`, with its own backward pass.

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

from hwtrain.crossbar.lanes import LANES, load, spread, store, total
from hwtrain.kernels import as_arrays, compiled, torch_threads

Array = NDArray[np.float64]
Ohms = tuple[float, float, float]  # row segment, source, column segment


def compiled_sweep(
    g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Compute `wires.torch_sweep` for float64 tensors on the CPU, threaded over tiles."""
    result: tuple[Tensor, Tensor, Tensor] = _Sweep.apply(g, admittance, (r_row_ohm, r_source_ohm, r_column_ohm))
    return result


class _Sweep(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, g: Tensor, admittance: Tensor, ohms: Ohms) -> tuple[Tensor, ...]:
        ctx.save_for_backward(g, admittance)
        ctx.ohms = ohms
        outputs = g.new_empty(admittance.shape), g.new_empty(admittance.shape), g.new_empty(g.shape)
        with torch_threads():
            _forward(ohms, *as_arrays(g, admittance, *outputs))
        return outputs

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *output_grads: Tensor) -> tuple[Tensor, Tensor, None]:
        g, admittance = ctx.saved_tensors
        grads = g.new_zeros(g.shape), g.new_empty(admittance.shape)
        with torch_threads():
            _backward(ctx.ohms, *as_arrays(g, admittance, *output_grads, *grads))
        return *grads, None


@compiled(parallel=True)
def _forward(ohms: Ohms, g: Array, admittance: Array, voltages: Array, currents: Array, drivers: Array) -> None:
    for tile in prange(len(g)):
        _forward_tile(ohms, g[tile], admittance[tile], voltages[tile], currents[tile], drivers[tile])


@compiled(parallel=True)
def _backward(
    ohms: Ohms, g: Array, admittance: Array, d_v: Array, d_i: Array, d_drivers: Array, d_g: Array, d_admittance: Array
) -> None:
    for tile in prange(len(g)):
        _backward_tile(
            ohms, g[tile], admittance[tile], d_v[tile], d_i[tile], d_drivers[tile], d_g[tile], d_admittance[tile]
        )


@compiled()
def _forward_tile(ohms: Ohms, g: Array, admittance: Array, voltages: Array, currents: Array, drivers: Array) -> None:
    n = g.shape[1]
    dividers = _ladder_dividers(ohms, g)
    no_record = np.empty((0, LANES))
    for first in range(0, n, LANES):
        bundle_v, bundle_i, bundle_drivers = _sweep_bundle(ohms, g, dividers, admittance, first, no_record)
        _put_bundle(bundle_v, voltages, first)
        _put_bundle(bundle_i, currents, first)
        _put_bundle(bundle_drivers, drivers, first)


@compiled()
def _sweep_bundle(
    ohms: Ohms, g: Array, dividers: Array, admittance: Array, first: int, record: Array
) -> tuple[Array, Array, Array]:
    """Sweep the solutions from `first` on. Unless it is empty, `record` gets the voltage across every cell."""
    rows, n = g.shape
    r_row, r_source, r_column = ohms
    voltages, currents, drivers = np.zeros((n, LANES)), _get_bundle(admittance, first), np.empty((rows, LANES))
    for k in range(min(LANES, n - first)):
        voltages[first + k, k] = 1.0
    leftward = np.empty((n, LANES))  # the current that would leave each node if its left neighbour were at 0 V
    for row in range(rows):
        flow = spread(0.0)
        for cell in range(n - 1, -1, -1):
            flow = dividers[row, cell] * (g[row, cell] * load(voltages, cell) + flow)
            store(leftward, cell, flow)
        store(drivers, row, flow)
        wire, r_left = spread(0.0), r_source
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
    ohms: Ohms, g: Array, admittance: Array, d_v: Array, d_i: Array, d_drivers: Array, d_g: Array, d_admittance: Array
) -> None:
    """A row's response is symmetric, so the adjoint climbs the rows through the same ladders as the sweep."""
    rows, n = g.shape
    r_row, r_source, r_column = ohms
    dividers = _ladder_dividers(ohms, g)
    record, leftward = np.empty((rows * n, LANES)), np.empty((n, LANES))
    for first in range(0, n, LANES):
        _sweep_bundle(ohms, g, dividers, admittance, first, record)
        adjoint_v, adjoint_i = _get_bundle(d_v, first), _get_bundle(d_i, first)
        adjoint_drivers = _get_bundle(d_drivers, first)
        for row in range(rows - 1, -1, -1):
            flow, driver = spread(0.0), load(adjoint_drivers, row)
            for cell in range(n - 1, -1, -1):
                drive = load(adjoint_i, cell) + r_column * load(adjoint_v, cell)
                store(adjoint_i, cell, drive)
                flow = dividers[row, cell] * (g[row, cell] * (drive + driver) + flow)
                store(leftward, cell, flow)
            wire, r_left = spread(0.0), r_source
            for cell in range(n):
                wire = dividers[row, cell] * wire + r_left * load(leftward, cell)
                r_left = r_row
                across = load(adjoint_i, cell) + driver - wire
                store(adjoint_v, cell, load(adjoint_v, cell) + g[row, cell] * across)
                d_g[row, cell] += total(across * load(record, row * n + cell))
        _put_bundle(adjoint_i, d_admittance, first)


@compiled()
def _ladder_dividers(ohms: Ohms, g: Array) -> Array:
    """1 / (1 + r y) at each cell, for the resistor r on its left and the admittance y from it to the open end."""
    rows, n = g.shape
    dividers, beyond = np.empty((rows, n)), np.zeros(rows)
    for cell in range(n - 1, -1, -1):
        r = ohms[1] if cell == 0 else ohms[0]
        for row in range(rows):
            admittance = g[row, cell] + beyond[row]
            dividers[row, cell] = 1.0 / (1.0 + r * admittance)
            beyond[row] = admittance * dividers[row, cell]
    return dividers


@compiled()
def _get_bundle(matrix: Array, first: int) -> Array:
    bundle = np.zeros((len(matrix), LANES))
    for row in range(len(matrix)):
        for k in range(min(LANES, matrix.shape[1] - first)):
            bundle[row, k] = matrix[row, first + k]
    return bundle


@compiled()
def _put_bundle(bundle: Array, matrix: Array, first: int) -> None:
    for row in range(len(matrix)):
        for k in range(min(LANES, matrix.shape[1] - first)):
            matrix[row, first + k] = bundle[row, k]
