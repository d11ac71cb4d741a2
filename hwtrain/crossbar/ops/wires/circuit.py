"""The currents of a tile that has no effective matrix, since its cells are not ohmic or some rows are switched off.

The unknowns are the cells' voltages U. Each cell passes I = g V0 sinh(U / V0), and U = v - Z I, where Z adds up the
drops along the cell's row and column. Newton's method solves that. Z is symmetric and positive, so conjugate gradients
solve each step, and the gradient is one more such solve at the solution.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from hwtrain.crossbar.ops.wires.dispatch import Wires, checked_wires, solve
from hwtrain.errors import UserError, check_number

_TOLERANCE = 1e-10  # the largest residual of a cell's equation, relative to the largest drive
_STEP_TOLERANCE = 1e-3  # of a Newton step's own linear solve
_MOST_NEWTON_STEPS, _MOST_LINEAR_STEPS = 100, 5000
_CELLS_AT_ONCE = 1 << 17  # so that the iteration stays in a processor's cache
_LARGEST_EXPONENT = 300.0


class Circuit(NamedTuple):
    """The wires and the cell model of a tile: what a solve needs apart from conductances and drives.

    `row_ohm`, as (columns, columns), is the resistance that two cells of a row share on the way to its driver.
    `column_ohm`, as (rows, rows), is the same for a column and its sense node. `iv_scale_v` is V0, or None for ohmic
    cells. With `is_switched`, a row at 0 V is cut off, as by the transistors of a 1T1R array.
    """

    row_ohm: Tensor
    column_ohm: Tensor
    iv_scale_v: float | None
    is_switched: bool = False

    @classmethod
    def of(cls, wires: Wires, g: Tensor, iv_scale_v: float | None, is_switched: bool = False) -> "Circuit":
        """Return the circuit of tiles with the shape and the device of g."""
        rows, columns = (torch.arange(size, dtype=torch.float64, device=g.device) for size in g.shape[-2:])
        row_ohm = wires.r_source_ohm + wires.r_row_ohm * torch.minimum(columns[:, None], columns)
        column_ohm = wires.r_sense_ohm + wires.r_column_ohm * (len(rows) - 1 - torch.maximum(rows[:, None], rows))
        return cls(row_ohm, column_ohm, iv_scale_v, is_switched)

    def drops(self, currents: Tensor) -> Tensor:
        """Return Z I for the cells' currents of (reads, rows, columns)."""
        return (currents @ self.row_ohm).add_(self.column_ohm @ currents)

    def iv_curve(self, cells_v: Tensor) -> tuple[Tensor, Tensor]:
        """Return a cell's current and dI/dV at these voltages, each for a conductance of one siemens."""
        if self.iv_scale_v is None:
            return cells_v, torch.ones_like(cells_v)
        sinh = (cells_v / self.iv_scale_v).sinh_()
        return self.iv_scale_v * sinh, sinh.square().add_(1).sqrt_()


def tile_currents(
    g: Tensor,
    v: Tensor,
    *,
    r_line_ohm: float,
    r_source_ohm: float,
    iv_scale_v: float | None = None,
    r_column_ohm: float | None = None,
    r_sense_ohm: float | None = None,
) -> Tensor:
    """Return the column currents of tiles with resistive wires, whose cells pass I = g V0 sinh(V / V0).

    The result is exact, has exact first derivatives in g and v, and is computed in float64. Rows are driven at column
    0, and columns are sensed at the last row into a virtual ground.

    Args:
        g: The cells' conductances at 0 V in siemens, as (..., rows, columns).
        v: The rows' voltages, as (..., reads, rows). Its leading axes broadcast with those of g.
        r_line_ohm: The resistance of the wire between neighbouring cells.
        r_source_ohm: The resistance at the driven end of each row and at the sensed end of each column.
        iv_scale_v: V0. With None the cells are ohmic, and the result is `v @ effective_conductance(g)`.
        r_column_ohm: The columns' own value of `r_line_ohm`. With None they are like the rows.
        r_sense_ohm: The columns' own value of `r_source_ohm`. With None they are like the rows.

    Returns:
        The currents in amperes, as (..., reads, columns).

    Raises:
        UserError: If the solve does not converge.
    """
    g, v = torch.as_tensor(g), torch.as_tensor(v)
    wires, g_max_s = checked_wires(g, r_line_ohm, r_source_ohm, r_column_ohm, r_sense_ohm)
    check_number("iv_scale_v", iv_scale_v, above=0, or_none=True)
    if v.dim() < 2 or v.shape[-1] != g.shape[-2]:
        raise UserError(f"v has the shape {tuple(v.shape)}: give (..., reads, {g.shape[-2]}) to match the rows of g.")
    dtype = torch.promote_types(g.dtype, v.dtype)
    if iv_scale_v is None or not (g.numel() and v.numel()) or g.is_meta:
        return (v.double() @ (solve(g.double(), wires, g_max_s) if g_max_s else g.double())).to(dtype)
    leading = torch.broadcast_shapes(g.shape[:-2], v.shape[:-2])
    tiles, drives = (x.expand(*leading, -1, -1).reshape(-1, *x.shape[-2:]) for x in (g, v))
    circuit = Circuit.of(wires, g, iv_scale_v)
    currents = [solved_currents(tile, drive, circuit) for tile, drive in zip(tiles, drives, strict=True)]
    return torch.stack(currents).view(*leading, v.shape[-2], g.shape[-1]).to(dtype)


def solved_currents(g: Tensor, v: Tensor, circuit: Circuit) -> Tensor:
    """Return one tile's currents in float64, as (reads, columns), for g of (rows, columns) and v of (reads, rows)."""
    if not v.isfinite().all():
        raise UserError("a row's voltage is not finite, so the tile has no solution. Check the inputs for NaN.")
    currents: Tensor = _Solved.apply(g.double(), v.double(), circuit)
    return currents


class _Solved(torch.autograd.Function):
    """A solve whose backward pass solves again, since keeping all cells' voltages would take too much memory."""

    @staticmethod
    def forward(ctx: Any, g: Tensor, v: Tensor, circuit: Circuit) -> Tensor:
        ctx.save_for_backward(g, v)
        ctx.circuit, currents = circuit, v.new_empty(len(v), g.shape[1])
        for reads, is_on, cells_v in _solutions(g, v, circuit):
            currents[reads] = (is_on * g * circuit.iv_curve(cells_v)[0]).sum(dim=1)
        return currents

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        (g, v), circuit = ctx.saved_tensors, ctx.circuit
        d_g, d_v = torch.zeros_like(g), torch.empty_like(v)
        for reads, is_on, cells_v in _solutions(g, v, circuit):
            per_siemens, slope = circuit.iv_curve(cells_v)
            small_signal_s = is_on * g * slope
            adjoint = _linear_solve(circuit, small_signal_s, grad[reads, None].expand_as(cells_v), _TOLERANCE)
            d_g += (adjoint * is_on * per_siemens).sum(dim=0)
            d_v[reads] = (adjoint * small_signal_s).sum(dim=2)
        return d_g, d_v, None


def _solutions(g: Tensor, v: Tensor, circuit: Circuit) -> Iterator[tuple[slice, Tensor | float, Tensor]]:
    """Yield for a few reads at a time their slice, which rows are on, and the cells' voltages."""
    at_once = math.ceil(_CELLS_AT_ONCE / g.numel())
    for reads in (slice(first, first + at_once) for first in range(0, len(v), at_once)):
        drives_v = v[reads, :, None]
        is_on = (drives_v != 0).double() if circuit.is_switched else 1.0
        yield reads, is_on, _newton(circuit, is_on * g, drives_v)


def _newton(circuit: Circuit, g: Tensor, drives_v: Tensor) -> Tensor:
    cells_v, scale_v = drives_v.new_zeros(*drives_v.shape[:2], g.shape[-1]), circuit.iv_scale_v
    limit_v = _TOLERANCE * drives_v.abs().amax(dim=(1, 2), keepdim=True)
    for _ in range(_MOST_NEWTON_STEPS):
        per_siemens, slope = circuit.iv_curve(cells_v)
        residual_v = drives_v - cells_v - circuit.drops(g * per_siemens)
        if (residual_v.abs() <= limit_v).all():
            return cells_v
        if not residual_v.isfinite().all():
            break
        step_v = _linear_solve(circuit, g * slope, residual_v, _STEP_TOLERANCE if scale_v else _TOLERANCE)
        stepped_v = cells_v + step_v
        if scale_v is not None and (step_v.abs() > scale_v).any():
            # A long step up the sinh would overshoot by far. It goes only as far as the current that it predicts.
            by_current_v = scale_v * ((per_siemens + slope * step_v) / scale_v).asinh()
            overshoots = (step_v.abs() > scale_v) & (by_current_v.abs() < stepped_v.abs())
            stepped_v = by_current_v.where(overshoots, stepped_v).clamp(
                *(scale_v * _LARGEST_EXPONENT * s for s in (-1, 1))
            )
        cells_v = stepped_v
    raise UserError(
        f"the tile's solve did not converge for drives up to {float(drives_v.abs().max()):.3g} V at "
        f"iv_scale_v={scale_v}. Raise iv_scale_v, or lower the read voltage or the wires' resistance."
    )


def _linear_solve(circuit: Circuit, small_signal_s: Tensor, given: Tensor, tolerance: float) -> Tensor:
    """Solve (1 + Z D) x = given by conjugate gradients, in the inner product that D weights."""

    def inner(one: Tensor, other: Tensor) -> Tensor:
        return (one * other).sum(dim=(1, 2), keepdim=True)

    x, residual = torch.zeros_like(given), given.clone()
    direction, size = given.clone(), inner(small_signal_s * given, given)
    limit, tiny = tolerance**2 * size, torch.finfo(size.dtype).tiny
    for _ in range(_MOST_LINEAR_STEPS):
        if not (size > limit).any():
            # A cell that conducts nothing has no weight in that product, and follows from the others.
            return x + residual * (small_signal_s == 0)
        currents = small_signal_s * direction
        applied = circuit.drops(currents).add_(direction)
        length = size / (inner(currents, applied) + tiny)
        x.addcmul_(direction, length)
        residual.addcmul_(applied, length, value=-1)
        before, size = size, inner(small_signal_s * residual, residual)
        direction = torch.addcmul(residual, direction, size / (before + tiny))
    raise UserError("the tile's solve did not converge: its wires have too much resistance for its cells. Lower it.")
