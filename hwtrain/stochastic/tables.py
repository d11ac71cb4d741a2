"""Look-up tables from a feature's value to P(E|V) / (P(E|V) + P(E|not V)), and their values on a chip."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, PhysicalLayer
from hwtrain.errors import UserError, check_integer
from hwtrain.stochastic.counting import bin_edges, evidence
from hwtrain.stochastic.hardware import StochasticHardware

MOST_BINS, FEWEST_IN_A_BIN = 40, 5
_UNUSED_EDGE = 1e4  # beyond any compressed value
_SOFTNESS = 0.15  # the width of the sigmoid that replaces a bin's edge in the gradient
_MAX_LOG_ODDS = 12.0


class Levels(NamedTuple):
    """The tables' bin edges and log-odds on one chip. The leading dimensions are those of the copies, if any."""

    edges: Tensor  # (..., tables, bins - 1), rising
    log_odds: Tensor  # (..., outputs, tables, bins)


class LookUpTables(PhysicalLayer):
    """Look-up tables from a feature's value to the probability that it gives to an event.

    In each table a row of comparators picks a bin E. For each output's event V, the bin holds P(E|V) / (P(E|V) +
    P(E|not V)), whose log-odds are a parameter. Call `count` before the first use.

    Args:
        tables: The number of tables, one for each feature.
        outputs: The number of events to detect.
        bins: The most bins that a table may use.

    Attributes:
        scale: Each feature's median magnitude on the training data, as (tables,). The comparators see asinh(value /
            scale).
        edges: The comparators' rising thresholds, as (tables, bins - 1). Unused ones lie beyond every value.
    """

    scale: Tensor
    edges: Tensor

    def __init__(self, tables: int, outputs: int = 1, bins: int = MOST_BINS) -> None:
        super().__init__()
        check_integer("tables", tables, 1)
        check_integer("bins", bins, 2)
        self.log_odds = nn.Parameter(torch.zeros(outputs, tables, bins))
        self.register_buffer("scale", torch.ones(tables))
        self.register_buffer("edges", torch.full((tables, bins - 1), _UNUSED_EDGE))

    @property
    def sizes(self) -> Tensor:
        """The number of bins that each table uses, as (tables,)."""
        return (self.edges < _UNUSED_EDGE).sum(dim=-1) + 1

    @torch.no_grad()
    def count(self, values: Tensor, targets: Tensor, fewest: int = FEWEST_IN_A_BIN) -> None:
        """Set the scales, the bins and their probabilities by counting labelled training values.

        Args:
            values: The features, as (tables, windows).
            targets: Flags that say where each output's event holds, as (outputs, windows) or (windows,).
            fewest: The fewest values that a bin may hold, or half of all values if that is less.
        """
        values, targets = values.detach().cpu(), torch.atleast_2d(targets.cpu().bool())
        if values.shape != (len(self.scale), targets.shape[1]) or not values.isfinite().all():
            raise UserError(
                f"the values must be finite, and of ({len(self.scale)} tables, {targets.shape[1]} windows)."
            )
        medians = values.abs().median(dim=1).values
        self.scale.copy_(medians.where(medians > 0, values.abs().amax(dim=1)).clamp(min=1e-30))
        labels = targets[0].long() if len(targets) == 1 else targets.long().argmax(dim=0)
        self.edges.fill_(_UNUSED_EDGE)
        for row, compressed in zip(self.edges, self._compressed(values.to(self.scale)).cpu(), strict=True):
            edges = bin_edges(compressed, labels, len(row) + 1, fewest)
            row[: len(edges)] = edges
        bins = self.bins(values.to(self.scale)).cpu()
        self.log_odds.copy_(evidence(bins, targets, self.sizes.cpu(), self.log_odds.shape[-1]))

    def bins(self, values: Tensor) -> Tensor:
        """Return the number of the nominal bin that each value falls in. Both are (tables, windows)."""
        if not values.isfinite().all():
            raise UserError("the values hold NaN or infinity, which lie in no bin. Leave those windows out.")
        return torch.searchsorted(self.edges, self._compressed(values).contiguous())

    def forward(
        self, values: Tensor, hardware: StochasticHardware | None = None, chip: Chip | int | None = None
    ) -> Tensor:
        """Return the probability that each table gives for each value.

        Args:
            values: The features, as (tables, windows).
            hardware: The tables' resolution and the size of the comparators' offsets. None is `StochasticHardware()`
                on a chip, and otherwise perfect hardware.
            chip: The chip whose offsets apply, or its number. None is the chip that is chosen for the model. If none
                is, the edges are nominal.

        Returns:
            The probabilities, as (outputs, tables, windows). They are NaN for a value that is not finite.
        """
        chip = self.chip_in_use(chip)
        hardware = hardware or (StochasticHardware() if chip else StochasticHardware().without_faults())
        return self.look_up(values, self.levels(hardware, chip)).sigmoid()

    def streams(self) -> set[Hashable]:
        """Return a label for the comparators' random stream."""
        return {LookUpTables}

    def levels(self, hardware: StochasticHardware, chip: Chip | int | None, copies: Sequence[int] = ()) -> Levels:
        """Return the bin edges on a chip, with log-odds rounded to the hardware's resolution.

        The chip is given as to `forward`. `copies` is the leading shape of sets of tables with offsets of their own.
        """
        chip = self.chip_in_use(chip)
        edges, log_odds = self.edges.expand(*copies, -1, -1), programmed(self.log_odds, hardware)
        if chip is not None and hardware.comparator_offset:
            edges = (edges + hardware.comparator_offset * chip.normal("edges", edges.shape, edges)).sort(dim=-1).values
        return Levels(edges, log_odds.expand(*copies, -1, -1, -1))

    def look_up(self, values: Tensor, levels: Levels) -> Tensor:
        """Return log-odds of (..., outputs, tables, time) for values of (..., tables, time), on drawn `levels`.

        For the gradient with respect to the values, each edge is smoothed to a sigmoid.
        """
        compressed = self._compressed(values).expand(*levels.edges.shape[:-1], -1)
        bins = torch.searchsorted(levels.edges.contiguous(), compressed.detach().contiguous())
        log_odds = levels.log_odds.gather(-1, bins[..., None, :, :].expand(*levels.log_odds.shape[:-1], -1))
        log_odds = log_odds + 0 * compressed.detach()[..., None, :, :]  # NaN and infinity lie in no bin
        if not compressed.requires_grad:
            return log_odds
        passed = ((compressed[..., None] - levels.edges[..., None, :]) / _SOFTNESS).sigmoid()
        soft = (passed[..., None, :, :, :] * levels.log_odds.detach().diff()[..., None, :]).sum(dim=-1)
        return log_odds + (soft - soft.detach())

    def _compressed(self, values: Tensor) -> Tensor:
        return (values / self.scale[:, None]).asinh()


def programmed(log_odds: Tensor, hardware: StochasticHardware) -> Tensor:
    """Return the log-odds of the nearest of the probabilities (k + 1/2) / 2^bits. Gradients pass straight through."""
    nearest = log_odds.detach().clamp(-_MAX_LOG_ODDS, _MAX_LOG_ODDS)
    if hardware.level_bits is not None:
        count = 2**hardware.level_bits
        nearest = (((nearest.sigmoid() * count).floor().clamp(max=count - 1) + 0.5) / count).logit()
    return nearest + (log_odds - log_odds.detach())
