"""The exact effective conductance of a tile whose wires have resistance.

Row i is driven at column 0 through the source resistance. Column j is sensed at the last row through the sense
resistance, into a virtual ground. Line resistance joins neighbouring cells, and the far ends are open.

By reciprocity we may drive the columns and read the rows. A sweep down the rows carries n solutions at once, one for
each column that starts at 1 V at the open end. Dividing by the voltages that they reach at the sensed end gives the
answer for unit drives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from hwtrain.crossbar.wire_kernel import compiled_sweep
from hwtrain.errors import UserError, check_number

Sweep = Callable[[Tensor, Tensor, float, float, float], tuple[Tensor, Tensor, Tensor]]

# Rounding errors grow with the solutions. Renormalising after a growth of e^8 keeps about 12 digits of float64.
_LOG_GROWTH_LIMIT = 8.0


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
    return g.clone() if g.numel() == 0 or g.is_meta else solve(g, wires, g_max_s)


def checked_wires(
    g: Tensor, r_line_ohm: float, r_source_ohm: float, r_column_ohm: float | None, r_sense_ohm: float | None
) -> tuple[Wires, float]:
    """Return the wires and the highest conductance, or raise a `UserError` if they make no tile."""
    check_number("r_line_ohm", r_line_ohm, at_least=0)
    check_number("r_source_ohm", r_source_ohm, at_least=0)
    check_number("r_column_ohm", r_column_ohm, at_least=0, or_none=True)
    check_number("r_sense_ohm", r_sense_ohm, at_least=0, or_none=True)
    if g.dim() < 2 or not g.is_floating_point():
        raise UserError(f"g is {g.dtype} of shape {tuple(g.shape)}: give floats of shape (..., rows, columns).")
    lowest, highest = (0.0, 0.0) if g.numel() == 0 or g.is_meta else map(float, torch.aminmax(g.detach()))
    if not (lowest >= 0 and math.isfinite(highest)):
        raise UserError(f"g runs from {lowest:g} to {highest:g}: conductances must be finite and at least 0.")
    return Wires.of(r_line_ohm, r_source_ohm, r_column_ohm, r_sense_ohm), highest


def solve(g: Tensor, wires: Wires, g_max_s: float, sweep: Sweep | None = None) -> Tensor:
    """Compute `effective_conductance` with no checks. g_max_s roughly bounds g, which spares reading g on the host."""
    if wires.perfect:
        return g.clone()
    sweep = sweep or (compiled_sweep if g.device.type == "cpu" else torch_sweep)
    rows, columns = g.shape[-2:]
    tiles = g.reshape(-1, rows, columns).double()
    log_growth_per_row = math.acosh(1 + wires.r_column_ohm * g_max_s / 2)
    stretch = rows if log_growth_per_row * rows <= _LOG_GROWTH_LIMIT else int(_LOG_GROWTH_LIMIT / log_growth_per_row)
    *upper_parts, last_part = tiles.split(max(stretch, 1), dim=1)

    admittance = tiles.new_zeros(len(tiles), columns, columns)  # of the rows above, as the column wires see it
    driver_currents = tiles.new_zeros(len(tiles), 0, columns)
    for part in upper_parts:
        voltages, currents, drivers = sweep(part, admittance, wires.r_row_ohm, wires.r_source_ohm, wires.r_column_ohm)
        unit_drive = _divide(torch.cat([currents, driver_currents, drivers], dim=1), voltages)
        admittance, driver_currents = unit_drive[:, :columns], unit_drive[:, columns:]
    voltages, currents, drivers = sweep(last_part, admittance, wires.r_row_ohm, wires.r_source_ohm, wires.r_column_ohm)
    # The sweep ends on a line segment, where the circuit has the sense resistor.
    voltages = torch.add(voltages, currents, alpha=wires.r_sense_ohm - wires.r_column_ohm)
    effective = _divide(torch.cat([driver_currents, drivers], dim=1), voltages)
    return effective.to(g.dtype).contiguous().view(g.shape)


def torch_sweep(
    g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Carry the column wires' voltages V and currents I down the rows of g, from V = 1 and I = admittance.

    In each row the cell currents D solve D = g (V - R D), where R[a, b] is the resistance that cells a and b share on
    their way to the driver. Then I += D and V += r_column I. g is (tiles, rows, n) and admittance (tiles, n, n).
    Returns V and I, (tiles, n, n), and each row's driver current, (tiles, rows, n).
    """
    position = torch.arange(g.shape[-1], dtype=g.dtype, device=g.device)
    shared_ohm = r_source_ohm + r_row_ohm * torch.minimum(position[:, None], position)
    identity = torch.eye(len(position), dtype=g.dtype, device=g.device)
    voltages, currents, drivers = identity, admittance, []
    for row in g.unsqueeze(-1).unbind(1):
        cell_currents = torch.linalg.solve_ex(identity + row * shared_ohm, row * voltages).result
        drivers.append(cell_currents.sum(1))
        currents = currents + cell_currents
        voltages = voltages + r_column_ohm * currents
    return voltages, currents, torch.stack(drivers, dim=1)


def _divide(currents: Tensor, voltages: Tensor) -> Tensor:
    """currents @ inverse(voltages). The _ex form does not wait for a GPU to report errors."""
    quotient: Tensor = torch.linalg.solve_ex(voltages.mT, currents.mT).result.mT
    return quotient
