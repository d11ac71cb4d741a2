"""What users measure on their own chip: write errors and stuck cells."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from hwtrain.errors import UserError

_MAX_TARGETS = 64
_QUANTILES = 256


class StuckCell(NamedTuple):
    """A cell stuck at the highest conductance (on) or the lowest. Positions count from 0."""

    tile: int
    row: int
    column: int
    on: bool


@dataclass(frozen=True)
class WriteTable:
    """The distribution of `measured - target` at each target. Build it with `from_samples`."""

    targets: tuple[float, ...] = field(repr=False)
    error_quantiles: tuple[tuple[float, ...], ...] = field(repr=False)  # equally likely errors at each target
    in_siemens: bool

    @classmethod
    def from_samples(cls, target: ArrayLike, measured: ArrayLike, *, in_siemens: bool = True) -> Self:
        """One pair of values per write. Values in another unit are scaled so that the targets span the cell's range."""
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
        """Refuse to stretch measurements far beyond the targets at which they were made."""
        low, high, slack = self.targets[0], self.targets[-1], 0.1 * (g_max_s - g_min_s)
        if self.in_siemens and (low > g_min_s + slack or not g_max_s - slack <= high <= 100 * g_max_s):
            raise UserError(
                f"hardware.write_table has targets from {low:g} to {high:g} S, but cells run from {g_min_s:g} to "
                f"{g_max_s:g} S. Set r_on_ohm and r_off_ohm to match it, or check the table's unit."
            )

    def errors(self, g_s: Tensor, luck: Tensor, g_min_s: float, g_max_s: float) -> Tensor:
        """Each cell's error in siemens: the quantile `luck`, in [0, 1), interpolated between the nearest targets."""
        targets, quantiles = g_s.new_tensor(self.targets), g_s.new_tensor(self.error_quantiles)
        if not self.in_siemens:
            siemens_per_unit = (g_max_s - g_min_s) / (self.targets[-1] - self.targets[0])
            targets, quantiles = g_min_s + (targets - targets[0]) * siemens_per_unit, quantiles * siemens_per_unit
        upper = torch.bucketize(g_s.detach().contiguous(), targets).clamp(1, len(targets) - 1)
        between = ((g_s.detach() - targets[upper - 1]) / (targets[upper] - targets[upper - 1])).clamp(0, 1)
        rank = (luck * quantiles.shape[1]).long()
        return torch.lerp(quantiles[upper - 1, rank], quantiles[upper, rank], between)
