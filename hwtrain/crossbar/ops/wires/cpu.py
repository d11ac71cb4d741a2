"""The CPU kernel of `reference.torch_sweep`, with its own backward pass.

A row wire is a resistor ladder, solved in two passes that divide by no resistance and no conductance. The n solutions
of a sweep are independent, so they go through it in bundles that stay in the cache. As in the reference, the backward
pass undoes the sweep from its results.
"""

from typing import Any

import numpy as np
from numba import prange
from torch import Tensor

from hwtrain.crossbar.ops.simd import panels
from hwtrain.crossbar.ops.simd.lanes import LANES, chain, load, load_first, scratch, spread, store, store_first, total
from hwtrain.crossbar.ops.wires.reference import Ohms, Passes, Swept
from hwtrain.kernels.numba_support import Array, as_arrays, compiled, fresh, torch_threads


def compiled_sweep(g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float) -> Swept:
    """Compute `torch_sweep` for float32 or float64 tensors on the CPU, threaded over tiles."""
    return Passes(_descend, _climb).sweep(g, admittance, r_row_ohm, r_source_ohm, r_column_ohm)


def _descend(g: Tensor, admittance: Tensor, ohms: Ohms) -> Swept:
    results = fresh(admittance.shape, g), fresh(admittance.shape, g), fresh(g.shape, g)
    arrays = as_arrays(g, admittance, *results)
    with torch_threads():
        _forward(np.array(ohms, arrays[0].dtype), *arrays)
    return results


def _climb(saved: tuple[Tensor, ...], d_results: Swept, ohms: Ohms) -> tuple[Tensor, Tensor]:
    g, voltages, _ = saved
    gradients = fresh(g.shape, g, zeroed=True), fresh(voltages.shape, g)
    arrays = as_arrays(*saved, *d_results, *gradients)
    with torch_threads():
        _backward(np.array(ohms, arrays[0].dtype), *arrays)
    return gradients


@compiled(parallel=True)
def _forward(ohms: Array, g: Array, admittance: Array, voltages: Array, currents: Array, drivers: Array) -> None:
    for tile in prange(len(g)):
        _forward_tile(ohms, g[tile], admittance[tile], voltages[tile], currents[tile], drivers[tile])


@compiled(parallel=True)
def _backward(
    ohms: Array, g: Array, v: Array, i: Array, d_v: Array, d_i: Array, d_drivers: Array, d_g: Array, d_admittance: Array
) -> None:
    for tile in prange(len(g)):
        d_results = d_v[tile], d_i[tile], d_drivers[tile]
        _backward_tile(ohms, g[tile], (v[tile], i[tile]), d_results, d_g[tile], d_admittance[tile])


@compiled()
def _forward_tile(ohms: Array, g: Array, admittance: Array, voltages: Array, currents: Array, drivers: Array) -> None:
    (rows, n), dividers = g.shape, _ladder_dividers(ohms, g)
    r_row, r_source, r_column, zero = ohms[0], ohms[1], ohms[2], spread(g.dtype.type(0))
    leftward = scratch(n, LANES, g)  # the current that would leave each node if its left neighbour were at 0 V
    for first in range(0, n, LANES):
        bundle_v, bundle_i = scratch(n, LANES, g), _get_bundle(admittance, first)
        for k in range(min(LANES, n - first)):
            bundle_v[first + k, k] = 1.0
        for row in range(rows):
            flow, row_g, row_dividers = zero, g[row], dividers[row]
            for done in range(n):
                cell: Any = np.uint64(n - 1 - done)  # unsigned, so numba skips its check for negative indices
                flow = chain(row_dividers[cell], flow, row_dividers[cell] * row_g[cell] * load(bundle_v, cell))
                store(leftward, cell, flow)
            store_first(drivers, row * n + first, n - first, flow)
            wire, r_left = zero, r_source
            for cell in range(n):
                wire, r_left = chain(row_dividers[cell], wire, r_left * load(leftward, cell)), r_row
                current = load(bundle_i, cell) + row_g[cell] * (load(bundle_v, cell) - wire)
                store(bundle_i, cell, current)
                store(bundle_v, cell, load(bundle_v, cell) + r_column * current)
        _put_bundle(bundle_v, voltages, first)
        _put_bundle(bundle_i, currents, first)


@compiled()
def _backward_tile(ohms: Array, g: Array, results: Any, d_results: Any, d_g: Array, d_admittance: Array) -> None:
    """Undo the sweep together with its adjoint, which uses the same ladders since a row's response is symmetric."""
    (rows, n), dividers = g.shape, _ladder_dividers(ohms, g)
    r_row, r_source, r_column, zero = ohms[0], ohms[1], ohms[2], spread(g.dtype.type(0))
    leftward, d_leftward = scratch(n, LANES, g), scratch(n, LANES, g)
    for first in range(0, n, LANES):
        voltages, currents = _get_bundle(results[0], first), _get_bundle(results[1], first)
        d_voltages, d_currents = _get_bundle(d_results[0], first), _get_bundle(d_results[1], first)
        for row in range(rows - 1, -1, -1):
            flow, d_flow, row_g, row_dividers, row_d_g = zero, zero, g[row], dividers[row], d_g[row]
            d_driver = load_first(d_results[2], row * n + first, n - first)
            for done in range(n):
                cell: Any = np.uint64(n - 1 - done)
                voltage = load(voltages, cell) - r_column * load(currents, cell)
                d_current = load(d_currents, cell) + r_column * load(d_voltages, cell)
                store(voltages, cell, voltage)
                store(d_currents, cell, d_current)
                divider, shunt = row_dividers[cell], row_dividers[cell] * row_g[cell]
                flow, d_flow = (
                    chain(divider, flow, shunt * voltage),
                    chain(divider, d_flow, shunt * (d_current + d_driver)),
                )
                store(leftward, cell, flow)
                store(d_leftward, cell, d_flow)
            wire, d_wire, r_left = zero, zero, r_source
            for cell in range(n):
                wire = chain(row_dividers[cell], wire, r_left * load(leftward, cell))
                d_wire, r_left = chain(row_dividers[cell], d_wire, r_left * load(d_leftward, cell)), r_row
                across, d_across = load(voltages, cell) - wire, load(d_currents, cell) + d_driver - d_wire
                store(currents, cell, load(currents, cell) - row_g[cell] * across)
                store(d_voltages, cell, load(d_voltages, cell) + row_g[cell] * d_across)
                row_d_g[cell] += total(across * d_across)
        _put_bundle(d_currents, d_admittance, first)


@compiled()
def _ladder_dividers(ohms: Array, g: Array) -> Array:
    """Return 1 / (1 + r y) at each cell, for the resistor r on its left and the admittance y towards the open end."""
    by_cell, beyond = panels.transposed(g), np.zeros(len(g))
    for cell in range(len(by_cell) - 1, -1, -1):
        r, of_rows = ohms[1] if cell == 0 else ohms[0], by_cell[cell]
        for row in range(len(of_rows)):
            admittance = of_rows[row] + beyond[row]
            divider = 1.0 / (1.0 + r * admittance)
            of_rows[row], beyond[row] = divider, admittance * divider
    return panels.transposed(by_cell)


@compiled()
def _get_bundle(matrix: Array, first: int) -> Array:
    bundle, n = scratch(len(matrix), LANES, matrix), matrix.shape[1]
    for row in range(len(matrix)):
        store(bundle, row, load_first(matrix, row * n + first, n - first))
    return bundle


@compiled()
def _put_bundle(bundle: Array, matrix: Array, first: int) -> None:
    n = matrix.shape[1]
    for row in range(len(matrix)):
        store_first(matrix, row * n + first, n - first, load(bundle, row))
