"""The sweep down a tile's rows in plain torch, for any device.

The rows' ladders are solved beforehand, all at once, which leaves only products in the loop. The backward pass keeps no
history: it runs the sweep in reverse from its results. That is stable since `dispatch` limits the growth in a sweep.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hwtrain.crossbar.ops.wires.ladders import Ladders, Pattern
from hwtrain.utils.precision import full_precision

Swept = tuple[Tensor, Tensor, Tensor]  # voltages, currents and driver currents, or their gradients

_VALUES_AT_ONCE = 1 << 25  # in the rows' matrices; the backward pass briefly holds three times as many


class Ohms(NamedTuple):
    """The resistances in a sweep: a row's segment, a row's driver and a column's segment."""

    row: float
    source: float
    column: float

    def left_of_cells(self, g: Tensor) -> Tensor:
        """Return the resistance on the left of each cell in a row of g, with no copy from the host."""
        left_ohm = g.new_full(g.shape[-1:], self.row)
        left_ohm[:1].fill_(self.source)
        return left_ohm


class Passes(NamedTuple):
    """The forward and backward passes of one implementation of the sweep."""

    # From g and the admittance to the results, followed by any extras that the backward pass needs.
    forward: Callable[[Tensor, Tensor, Ohms], tuple[Tensor, ...]]
    # From g, the final voltages and currents and those extras, and from the results' gradients, to the inputs'.
    backward: Callable[[tuple[Tensor, ...], Swept, Ohms], tuple[Tensor, Tensor]]

    def sweep(self, g: Tensor, admittance: Tensor, *ohms: float) -> Swept:
        """Compute `torch_sweep` with these passes."""
        results: Swept = _Sweep.apply(g, admittance, Ohms(*ohms), self)
        return results


def torch_sweep(g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float) -> Swept:
    """Carry the column wires' voltages V and currents I down the rows of g, from V = 1 and I = admittance.

    In each row the cell currents D solve D = g (V - R D), where R[a, b] is the resistance that cells a and b share on
    their way to the driver. Then I += D and V += r_column I. g is (tiles, rows, n) and admittance (tiles, n, n).
    Returns V and I, (tiles, n, n), and each row's driver current, (tiles, rows, n).
    """
    sweep = Passes(_forward, _backward).sweep
    if torch.compiler.is_compiling():  # tracing would unroll the rows, and copy a buffer for each write into it
        sweep = torch.compiler.disable(sweep)
    return sweep(g, admittance, r_row_ohm, r_source_ohm, r_column_ohm)


def literal_sweep(g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float) -> Swept:
    """Compute `torch_sweep` just as it is defined, with a solve for each row. It is slow, but has all derivatives."""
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


class _Sweep(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, g: Tensor, admittance: Tensor, ohms: Ohms, passes: Passes) -> Swept:
        with full_precision(g):
            voltages, currents, drivers, *extras = passes.forward(g, admittance, ohms)
        ctx.save_for_backward(admittance, g, voltages, currents, *extras)
        ctx.ohms, ctx.passes = ohms, passes
        return voltages, currents, drivers

    @staticmethod
    def backward(ctx: Any, *d_results: Tensor) -> tuple[Tensor | None, ...]:
        admittance, g, *others = ctx.saved_tensors
        with full_precision(g):
            if not torch.is_grad_enabled():
                return *ctx.passes.backward((g, *others), d_results, ctx.ohms), None, None
            # The views leave out any path from g to the admittance before this sweep.
            g, admittance = (tensor.view_as(tensor).requires_grad_() for tensor in (g, admittance))
            results = literal_sweep(g, admittance, *ctx.ohms)
            return *torch.autograd.grad(results, (g, admittance), d_results, create_graph=True), None, None


def _forward(g: Tensor, admittance: Tensor, ohms: Ohms) -> tuple[Tensor, ...]:
    by_row = g.transpose(0, 1).to(exact_dtype(g)).contiguous()
    ladders, pattern = Ladders.stacked(by_row, ohms.left_of_cells(by_row)), Pattern.of(by_row)
    currents = admittance.to(by_row.dtype, memory_format=torch.contiguous_format, copy=True)
    voltages, drivers = pattern.identity, []
    for some_rows in ladders.split(_rows_at_once(g), dim=1):
        voltages, chunk_drivers = _descend(Ladders(*some_rows), pattern, voltages, currents, ohms.column)
        drivers.append(chunk_drivers)
    return voltages.to(g.dtype), currents.to(g.dtype), torch.cat(drivers).transpose(0, 1).to(g.dtype), ladders


def _descend(
    ladders: Ladders, pattern: Pattern, voltages: Tensor, currents: Tensor, r_column_ohm: float
) -> tuple[Tensor, Tensor]:
    """Return the voltages below these rows, and the rows' driver currents. `currents` changes in place."""
    responses_s = ladders.across_cells(pattern).mul_(ladders.g)
    history, last = torch.empty_like(responses_s), torch.empty_like(currents)
    levels = (*history.unbind(), last)
    levels[0].copy_(voltages)
    for response_s, above, below in zip(responses_s.unbind(), levels, levels[1:], strict=False):
        currents.baddbmm_(response_s, above)
        torch.add(above, currents, alpha=r_column_ohm, out=below)
    return last, history.mul_(ladders.g * ladders.reach).sum(-2)


def _backward(saved: tuple[Tensor, ...], d_results: Swept, ohms: Ohms) -> tuple[Tensor, Tensor]:
    """Undo the sweep together with its adjoint, which has the same recurrence since a row's response is symmetric."""
    (g, voltages, currents, ladders), (d_voltages, d_currents, d_drivers) = saved, d_results
    dtype, at_once = exact_dtype(g), _rows_at_once(g)
    potentials = torch.cat([voltages, d_currents], dim=-1).to(dtype)
    flows = torch.cat([-currents, d_voltages], dim=-1).to(dtype)
    drives = torch.cat([torch.zeros_like(d_drivers), d_drivers], dim=-1).to(dtype).transpose(0, 1).unsqueeze(-2)
    chunks = zip(ladders.to(dtype).split(at_once, dim=1), drives.contiguous().split(at_once), strict=True)
    pattern, upwards = Pattern.of(voltages.to(dtype)), reversed(list(chunks))
    d_g = [_climb(Ladders(*rows), pattern, drive, potentials, flows, ohms.column) for rows, drive in upwards]
    return torch.cat(d_g[::-1]).transpose(0, 1).to(g.dtype), potentials[..., g.shape[-1] :].to(g.dtype)


def _climb(
    ladders: Ladders, pattern: Pattern, drives: Tensor, potentials: Tensor, flows: Tensor, r_column_ohm: float
) -> Tensor:
    """Return the gradient of these rows' conductances. `potentials` and `flows` move above the rows, in place."""
    matrices, across = ladders.across_cells(pattern), ladders.reach * drives
    rows = zip(matrices, across, ladders.g, strict=True)
    for matrix, row_across, g in reversed(list(rows)):
        potentials.add_(flows, alpha=r_column_ohm)
        flows.addcmul_(g, row_across.baddbmm_(matrix, potentials))
    of_sweep, of_adjoint = across.chunk(2, dim=-1)
    return of_sweep.mul_(of_adjoint).sum(-1)


def _rows_at_once(g: Tensor) -> int:
    return max(1, _VALUES_AT_ONCE // max(1, len(g) * g.shape[-1] ** 2))


def exact_dtype(g: Tensor) -> torch.dtype:
    """Return the dtype for full-precision products: g's, or float64 if TF32 is allowed. Apple's GPUs have no TF32."""
    try:
        is_exact = torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # torch raises this if a backend has a setting of its own
        is_exact = False
    return g.dtype if is_exact or g.is_mps else torch.float64
