"""The exact effective conductance of a tile whose wires have resistance.

Row i is driven at column 0 through the source resistance. Column j is sensed at the last row through the sense
resistance, into a virtual ground. Line resistance joins neighbouring cells, and the far ends are open.

By reciprocity we may drive the columns and read the rows. A sweep down the rows carries n solutions at once, one for
each column that starts at 1 V at the open end. Dividing by the voltages that they reach at the sensed end gives the
answer for unit drives.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from hwtrain.crossbar.ops.wires import cuda, division_cpu
from hwtrain.crossbar.ops.wires.cpu import compiled_sweep
from hwtrain.crossbar.ops.wires.reference import torch_sweep
from hwtrain.errors import UserError, check_number
from hwtrain.kernels import triton_support
from hwtrain.kernels.numba_support import has_kernels
from hwtrain.utils.memory import check_fits
from hwtrain.utils.precision import full_precision

Sweep = Callable[[Tensor, Tensor, float, float, float], tuple[Tensor, Tensor, Tensor]]

# Rounding errors grow with the solutions. Renormalising after this growth keeps about 5 or 12 digits.
_LOG_GROWTH_LIMIT = {torch.float32: 2.0, torch.float64: 8.0}
_MAX_FLOAT32_LOAD = 16.0  # a wire's resistance over that of all its cells in parallel; the default tile has 0.54
_BYTES_PER_COLUMN_PAIR = 16  # a solve holds at least four float32 matrices of columns x columns for each tile
_ALWAYS_FITS = 1 << 27  # bytes; asking for the machine's limit takes longer than a small solve


@dataclass(frozen=True)
class Wires:
    """The four resistances of a tile: a row's segment and its driver, and a column's segment and its sense resistor."""

    r_row_ohm: float
    r_source_ohm: float
    r_column_ohm: float
    r_sense_ohm: float

    @classmethod
    def of(
        cls, r_line_ohm: float, r_source_ohm: float, r_column_ohm: float | None, r_sense_ohm: float | None
    ) -> "Wires":
        """Return the wires in which columns are like rows, unless they are given resistances of their own."""
        return cls(
            float(r_line_ohm),
            float(r_source_ohm),
            float(r_line_ohm if r_column_ohm is None else r_column_ohm),
            float(r_source_ohm if r_sense_ohm is None else r_sense_ohm),
        )

    @property
    def perfect(self) -> bool:
        """Whether all four resistances are 0."""
        return not (self.r_row_ohm or self.r_source_ohm or self.r_column_ohm or self.r_sense_ohm)


def effective_conductance(
    g: Tensor,
    *,
    r_line_ohm: float,
    r_source_ohm: float,
    r_column_ohm: float | None = None,
    r_sense_ohm: float | None = None,
) -> Tensor:
    """Return the matrix for which `column_currents = row_voltages @ matrix` on a tile with resistive wires.

    The result is exact and differentiable, and is computed in float64. Rows are driven at column 0, and columns are
    sensed at the last row into a virtual ground.

    Args:
        g: The cells' conductances in siemens, as (..., rows, columns).
        r_line_ohm: The resistance of the wire between neighbouring cells.
        r_source_ohm: The resistance at the driven end of each row and at the sensed end of each column.
        r_column_ohm: The columns' own value of `r_line_ohm`. With None they are like the rows.
        r_sense_ohm: The columns' own value of `r_source_ohm`. With None they are like the rows.

    Returns:
        The matrix in siemens, with the shape, dtype and device of g.
    """
    g = torch.as_tensor(g)
    wires, g_max_s = checked_wires(g, r_line_ohm, r_source_ohm, r_column_ohm, r_sense_ohm)
    is_trivial = g.numel() == 0 or g.is_meta or wires.perfect
    return g.clone() if is_trivial else solve(g.double(), wires, g_max_s).to(g.dtype)


def checked_wires(
    g: Tensor, r_line_ohm: float, r_source_ohm: float, r_column_ohm: float | None, r_sense_ohm: float | None
) -> tuple[Wires, float]:
    """Return the wires and the highest conductance, or raise a `UserError` if they are not valid."""
    check_number("r_line_ohm", r_line_ohm, at_least=0)
    check_number("r_source_ohm", r_source_ohm, at_least=0)
    check_number("r_column_ohm", r_column_ohm, at_least=0, or_none=True)
    check_number("r_sense_ohm", r_sense_ohm, at_least=0, or_none=True)
    if g.dim() < 2 or not g.is_floating_point():
        raise UserError(f"g is {g.dtype} of shape {tuple(g.shape)}: give floats of shape (..., rows, columns).")
    lowest, highest = (0.0, 0.0) if g.numel() == 0 or g.is_meta else map(float, torch.aminmax(g.detach()))
    if not (lowest >= 0 and math.isfinite(highest)):
        raise UserError(f"g runs from {lowest:g} to {highest:g}: conductances must be finite and at least 0.")
    wires = Wires.of(r_line_ohm, r_source_ohm, r_column_ohm, r_sense_ohm)
    if not g.is_meta:
        check_solvable(g.shape, wires, "Give fewer columns, or fewer tiles at once.")
    return wires, highest


def check_solvable(shape: Sequence[int], wires: Wires, remedy: str) -> None:
    """Raise a `UserError` if the solve of tiles of (..., rows, columns) does not fit in memory."""
    tiles, columns = math.prod(shape[:-2]), shape[-1]
    if not wires.perfect and (least_bytes := _BYTES_PER_COLUMN_PAIR * tiles * columns**2) > _ALWAYS_FITS:
        what = "a tile" if tiles == 1 else f"{tiles:,} tiles"
        check_fits(least_bytes, f"the wires of {what} with {columns:,} columns", remedy)


def solve(g: Tensor, wires: Wires, g_max_s: float, sweep: Sweep | None = None) -> Tensor:
    """Compute `effective_conductance` with no checks, in float32 if g is not float64 and that is precise enough.

    g_max_s is a rough bound of g, so g need not be read on the host. With perfect wires the result is g itself.
    """
    if wires.perfect:
        return g
    rows, columns = g.shape[-2:]
    is_single = g.dtype != torch.float64 and _is_float32_enough(wires, rows, columns, g_max_s)
    tiles = g.reshape(-1, rows, columns).to(torch.float32 if is_single else torch.float64)
    with full_precision(g):
        effective = _solve_tiles(tiles, wires, g_max_s, sweep or _sweep_for(tiles))
    return effective.to(g.dtype).contiguous().view(g.shape)


def _sweep_for(tiles: Tensor) -> Sweep:
    if triton_support.serves(tiles) and cuda.can_sweep(tiles):
        return cuda.triton_sweep
    return compiled_sweep if tiles.is_cpu else torch_sweep


def _solve_tiles(tiles: Tensor, wires: Wires, g_max_s: float, sweep: Sweep) -> Tensor:
    (_, rows, columns), limit = tiles.shape, _LOG_GROWTH_LIMIT[tiles.dtype]
    log_growth_per_row = math.acosh(1 + wires.r_column_ohm * g_max_s / 2)
    segment_rows = rows if log_growth_per_row * rows <= limit else int(limit / log_growth_per_row)
    *upper_segments, last_segment = tiles.split(max(segment_rows, 1), dim=1)

    ohms = wires.r_row_ohm, wires.r_source_ohm, wires.r_column_ohm
    admittance = tiles.new_zeros(len(tiles), columns, columns)  # of the rows above, as the column wires see it
    driver_currents = tiles.new_zeros(len(tiles), 0, columns)
    for segment in upper_segments:
        voltages, currents, drivers = sweep(segment, admittance, *ohms)
        unit_drive = _divide(torch.cat([currents, driver_currents, drivers], dim=1), voltages)
        admittance, driver_currents = unit_drive[:, :columns], unit_drive[:, columns:]
    voltages, currents, drivers = sweep(last_segment, admittance, *ohms)
    # The sweep ends with a line resistor, where the circuit has the sense resistor.
    voltages = torch.add(voltages, currents, alpha=wires.r_sense_ohm - wires.r_column_ohm)
    return _divide(torch.cat([driver_currents, drivers], dim=1) if upper_segments else drivers, voltages)


def _is_float32_enough(wires: Wires, rows: int, columns: int, g_max_s: float) -> bool:
    """Return False where the wires take nearly all of the voltage, so that a cell's is a small difference."""
    row_ohm = wires.r_source_ohm + wires.r_row_ohm * columns / 2
    column_ohm = wires.r_sense_ohm + wires.r_column_ohm * rows / 2
    return g_max_s * max(row_ohm * columns, column_ohm * rows) <= _MAX_FLOAT32_LOAD


def _divide(currents: Tensor, voltages: Tensor) -> Tensor:
    """Return currents @ inverse(voltages). The _ex form does not wait for a GPU to report errors."""
    # Even so, some versions of torch hand more than 16 matrices to MAGMA, which does wait.
    if triton_support.serves(voltages) and cuda.can_divide(voltages):
        return cuda.triton_divide(currents, voltages)
    if has_kernels(voltages) and voltages.shape[-1] <= division_cpu.WIDEST:
        return division_cpu.compiled_divide(currents, voltages)
    quotient: Tensor = torch.linalg.solve_ex(voltages.mT, currents.mT).result.mT
    return quotient
