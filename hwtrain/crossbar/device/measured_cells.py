"""Measurements of a real chip: its write errors and its stuck cells."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from hwtrain.errors import UserError

_MAX_TARGETS = 64
_QUANTILES = 256


class StuckCell(NamedTuple):
    """A cell that was measured to be stuck, for `CrossbarHardware.stuck_map`.

    Attributes:
        tile: The cell's tile, counting from 0.
        row: Its row in the tile, counting from 0.
        column: Its physical column in the tile, counting from 0.
        on: True if it is stuck at the highest conductance, and False if at the lowest.
    """

    tile: int
    row: int
    column: int
    on: bool


@dataclass(frozen=True)
class WriteTable:
    """Measured write errors: the distribution of `measured - target` at each target conductance.

    Build it with `from_samples`, and give it as `CrossbarHardware.write_table`.

    Attributes:
        targets: The targets, in rising order.
        error_quantiles: For each target, 256 equally likely errors in rising order.
        in_siemens: Whether the values are in siemens. If not, they are scaled so that the targets span the cell's
            range.
    """

    targets: tuple[float, ...] = field(repr=False)
    error_quantiles: tuple[tuple[float, ...], ...] = field(repr=False)
    in_siemens: bool

    def __post_init__(self) -> None:
        # Copies, so that a list or a tensor that is changed later cannot leave a cached chip behind.
        object.__setattr__(self, "targets", tuple(map(float, self.targets)))
        object.__setattr__(self, "error_quantiles", tuple(tuple(map(float, row)) for row in self.error_quantiles))

    @classmethod
    def from_samples(cls, target: ArrayLike, measured: ArrayLike, *, in_siemens: bool = True) -> Self:
        """Return the table for a set of measured writes.

        Args:
            target: The conductance asked for in each write. At least two must differ. More than 64 different targets
                are pooled into 64 groups.
            measured: The conductance that each write gave, in the same unit.
            in_siemens: Whether that unit is siemens. Values in another are scaled so that the targets span the cell's
                range.
        """
        wanted, got = (np.asarray(values, dtype=np.float64).ravel() for values in (target, measured))
        if wanted.shape != got.shape or not (np.isfinite(wanted).all() and np.isfinite(got).all()):
            raise UserError("a write table needs one finite measured value for each finite target.")
        distinct, group = np.unique(wanted, return_inverse=True)
        if len(distinct) < 2:
            raise UserError("a write table needs at least two different targets.")
        if len(distinct) > _MAX_TARGETS:
            group = group * _MAX_TARGETS // len(distinct)
        members = [group == index for index in range(group.max() + 1)]
        centres = [float(wanted[member].mean()) for member in members]
        centres[0], centres[-1] = float(distinct[0]), float(distinct[-1])
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        errors = [np.quantile((got - wanted)[member], shares, method="inverted_cdf") for member in members]
        return cls(tuple(centres), tuple(tuple(row.tolist()) for row in errors), in_siemens)

    def check_covers(self, g_min_s: float, g_max_s: float) -> None:
        """Raise a `UserError` if targets in siemens do not suit cells that run from `g_min_s` to `g_max_s`.

        The targets must come within a tenth of that range of both ends. One above 100 times `g_max_s` suggests a wrong
        unit.
        """
        low, high, slack = self.targets[0], self.targets[-1], 0.1 * (g_max_s - g_min_s)
        if self.in_siemens and (low > g_min_s + slack or not g_max_s - slack <= high <= 100 * g_max_s):
            raise UserError(
                f"hardware.write_table has targets from {low:g} to {high:g} S, but cells run from {g_min_s:g} to "
                f"{g_max_s:g} S. Set r_on_ohm and r_off_ohm to match it, or check the table's unit."
            )

    def errors(self, g_s: Tensor, luck: Tensor, g_min_s: float, g_max_s: float) -> Tensor:
        """Return each cell's write error in siemens, interpolated between the two nearest targets.

        Args:
            g_s: The cells' target conductances, of any shape.
            luck: The quantile of the errors that each cell gets, in [0, 1), of the same shape.
            g_min_s: The lowest conductance of a cell, which scales a table that is not in siemens.
            g_max_s: The highest conductance of a cell, likewise.
        """
        targets, quantiles = (on_device(table, g_s.dtype, g_s.device) for table in (self.targets, self.error_quantiles))
        if not self.in_siemens:
            siemens_per_unit = (g_max_s - g_min_s) / (self.targets[-1] - self.targets[0])
            targets, quantiles = g_min_s + (targets - targets[0]) * siemens_per_unit, quantiles * siemens_per_unit
        upper = torch.bucketize(g_s.detach().contiguous(), targets).clamp(1, len(targets) - 1)
        between = ((g_s.detach() - targets[upper - 1]) / (targets[upper] - targets[upper - 1])).clamp(0, 1)
        rank = (luck * quantiles.shape[1]).long()
        return torch.lerp(quantiles[upper - 1, rank], quantiles[upper, rank], between)


@lru_cache(maxsize=8)
def on_device(measurements: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return measurements as a tensor that must not be changed. It is cached, since each copy would wait for a GPU."""
    with torch.inference_mode(False):
        return torch.tensor(measurements, dtype=dtype, device=device)
