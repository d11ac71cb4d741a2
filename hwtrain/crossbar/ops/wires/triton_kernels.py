"""The Triton kernels of the wire solve, which `cuda` launches.

The n solutions of a sweep are independent, so a program takes a bundle of them through all rows and keeps them in
registers. Matrices are stored transposed, as (solutions, cells), so that neighbouring cells share a thread.
"""

import triton
import triton.language as tl


@triton.jit(do_not_specialize=["ladders"])
def find_dividers(
    g: tl.tensor, left_ohm: tl.tensor, dividers: tl.tensor, ladders: tl.tensor, n: tl.tensor, LADDERS: tl.constexpr
) -> None:
    """Write 1 / (1 + r y) at each cell, for the resistor r on its left and the admittance y from it to the open end."""
    ladder = tl.program_id(0).to(tl.int64) * LADDERS + tl.arange(0, LADDERS)
    # In float64, since Triton's float32 division is approximate and its errors would add up.
    beyond_s = tl.full([LADDERS], 0, tl.float64)
    for step in range(n):
        cell = n - 1 - step
        admittance_s = beyond_s + tl.load(g + ladder * n + cell, ladder < ladders, 0.0)
        divider = 1 / (1 + admittance_s * tl.load(left_ohm + cell))
        tl.store(dividers + ladder * n + cell, divider, ladder < ladders)
        beyond_s = admittance_s * divider


@triton.jit
def descend(
    g: tl.tensor,
    dividers: tl.tensor,
    left_ohm: tl.tensor,
    column_ohm: tl.tensor,
    admittance: tl.tensor,
    voltages: tl.tensor,
    currents: tl.tensor,
    drivers: tl.tensor,
    rows: tl.tensor,
    n: tl.tensor,
    BUNDLE: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """Write the voltages, currents and driver currents of one bundle of one tile."""
    bundles = tl.cdiv(n, BUNDLE)
    tile = (tl.program_id(0) // bundles).to(tl.int64)
    solution, cell = tl.program_id(0) % bundles * BUNDLE + tl.arange(0, BUNDLE), tl.arange(0, CELLS)[None, :]
    entry, is_entry = (tile * n + solution[:, None]) * n + cell, (solution[:, None] < n) & (cell < n)
    r_left, r_column = tl.load(left_ohm + cell, cell < n, 0.0), tl.load(column_ohm)
    current = tl.load(admittance + entry, is_entry, 0.0)
    voltage = (solution[:, None] == cell).to(current.dtype)
    for row in range(rows):
        start = (tile * rows + row) * n
        row_g, divider = tl.load(g + start + cell, cell < n, 0.0), tl.load(dividers + start + cell, cell < n, 0.0)
        across, leftward = _solve_row(voltage, row_g, divider, r_left)
        tl.store(drivers + start + solution, tl.sum(tl.where(cell == 0, leftward, 0.0), 1), solution < n)
        current += row_g * across
        voltage += r_column * current
    tl.store(voltages + entry, voltage, is_entry)
    tl.store(currents + entry, current, is_entry)


@triton.jit(do_not_specialize=["copies"])
def climb(
    g: tl.tensor,
    dividers: tl.tensor,
    left_ohm: tl.tensor,
    column_ohm: tl.tensor,
    voltages: tl.tensor,
    currents: tl.tensor,
    d_voltages: tl.tensor,
    d_currents: tl.tensor,
    d_drivers: tl.tensor,
    d_g: tl.tensor,
    d_admittance: tl.tensor,
    copies: tl.tensor,
    rows: tl.tensor,
    n: tl.tensor,
    BUNDLE: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """Undo the sweep row by row beside its adjoint. Each program adds to its own copy in d_g, which starts at 0."""
    program = tl.program_id(0).to(tl.int64)
    tile, cell = program // copies, tl.arange(0, CELLS)[None, :]
    r_left, r_column = tl.load(left_ohm + cell, cell < n, 0.0), tl.load(column_ohm)
    for first in range(tl.program_id(0) % copies * BUNDLE, n, copies * BUNDLE):
        solution = first + tl.arange(0, BUNDLE)[:, None]
        entry, is_entry = (tile * n + solution) * n + cell, (solution < n) & (cell < n)
        voltage, current = tl.load(voltages + entry, is_entry, 0.0), tl.load(currents + entry, is_entry, 0.0)
        d_voltage, d_current = tl.load(d_voltages + entry, is_entry, 0.0), tl.load(d_currents + entry, is_entry, 0.0)
        for step in range(rows):
            row = rows - 1 - step
            start = (tile * rows + row) * n
            row_g, divider = tl.load(g + start + cell, cell < n, 0.0), tl.load(dividers + start + cell, cell < n, 0.0)
            voltage -= r_column * current
            across = _solve_row(voltage, row_g, divider, r_left)[0]
            current -= row_g * across
            d_current += r_column * d_voltage
            d_driver = tl.load(d_drivers + start + solution, solution < n, 0.0)
            d_across = _solve_row(d_current + d_driver, row_g, divider, r_left)[0]
            d_voltage += row_g * d_across
            d_row = d_g + (program * rows + row) * n + cell
            tl.store(d_row, tl.load(d_row, cell < n, 0.0) + tl.sum(across * d_across, 0)[None, :], cell < n)
        tl.store(d_admittance + entry, d_current, is_entry)
        tl.debug_barrier()  # the next bundle reads what other threads have stored


@triton.jit
def _solve_row(voltage: tl.tensor, g: tl.tensor, divider: tl.tensor, r_left: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    """Return the cells' voltages, and the current that would leave each node if its left neighbour were at 0 V."""
    dividers = tl.broadcast_to(divider, voltage.shape)
    leftward = tl.associative_scan((dividers, divider * g * voltage), 1, _chain, reverse=True)[1]
    wire = tl.associative_scan((dividers, r_left * leftward), 1, _chain)[1]
    return voltage - wire, leftward


@triton.jit
def _chain(
    gain: tl.tensor, offset: tl.tensor, next_gain: tl.tensor, next_offset: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Join two steps of the form x -> gain x + offset."""
    return gain * next_gain, offset * next_gain + next_offset


@triton.jit
def divide(
    currents: tl.tensor,
    voltages: tl.tensor,
    quotient: tl.tensor,
    rows: tl.tensor,
    n: tl.tensor,
    ROWS: tl.constexpr,
    CELLS: tl.constexpr,
) -> None:
    """Write some rows of currents @ inverse(voltages), by Gauss-Jordan elimination on columns with partial pivoting."""
    parts = tl.cdiv(rows, ROWS)
    tile = (tl.program_id(0) // parts).to(tl.int64)
    row, column = tl.program_id(0) % parts * ROWS + tl.arange(0, ROWS)[:, None], tl.arange(0, CELLS)
    cell, is_column = column[:, None], column[None, :] < n
    voltage = tl.load(voltages + (tile * n + cell) * n + column[None, :], (cell < n) & is_column, 0.0)
    current = tl.load(currents + (tile * rows + row) * n + column[None, :], (row < rows) & is_column, 0.0)
    destination = tl.where(column < n, -1, n)  # columns are not swapped, but stored where they belong at the end
    for step in range(n):
        leading = tl.sum(tl.where(cell == step, voltage, 0.0), 0)
        size = tl.where(leading == leading, tl.abs(leading), 0.0)  # despite a NaN, each column is the pivot once
        is_pivot = column == tl.argmax(tl.where(destination < 0, size, -1.0), 0)
        scale = 1 / tl.sum(tl.where(is_pivot, leading, 0.0), 0)
        voltage = _eliminate(voltage, leading[None, :], is_pivot[None, :], scale)
        current = _eliminate(current, leading[None, :], is_pivot[None, :], scale)
        destination = tl.where(is_pivot, step, destination)
    tl.store(quotient + (tile * rows + row) * n + destination[None, :], current, (row < rows) & is_column)


@triton.jit
def _eliminate(matrix: tl.tensor, leading: tl.tensor, is_pivot: tl.tensor, scale: tl.tensor) -> tl.tensor:
    pivot_column = scale * tl.sum(tl.where(is_pivot, matrix, 0.0), 1)[:, None]
    return tl.where(is_pivot, pivot_column, matrix - pivot_column * leading)
