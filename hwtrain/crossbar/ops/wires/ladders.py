"""A row's wire and cells as a resistor ladder, solved in closed form for all rows at once, in plain torch.

No formula here divides by a resistance or a conductance, or subtracts. So zeros are exact, and nothing grows along a
row, however long and resistive the row is.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional


class Pattern(NamedTuple):
    """The constant matrices, (cells, cells), that every call of `Ladders.across_cells` needs."""

    identity: Tensor
    ones: Tensor
    is_further: Tensor  # whether the first cell is further from the driver than the second

    @classmethod
    def of(cls, g: Tensor) -> "Pattern":
        """Return the pattern for the rows of g, which is (..., cells)."""
        identity = torch.eye(g.shape[-1], dtype=g.dtype, device=g.device)
        return cls(identity, torch.ones_like(identity), torch.ones_like(identity, dtype=torch.bool).tril_(-1))


class Ladders(NamedTuple):
    """The solved ladders of some rows, with the column wires held at 0 V. All four fields are (..., cells, 1)."""

    g: Tensor
    dividers: Tensor  # the row wire's voltage at a cell over that at its left neighbour, for a drive from the left
    impedance_ohm: Tensor  # from the row wire at a cell to ground
    reach: Tensor  # the share of the driver's voltage that arrives at a cell

    @staticmethod
    def stacked(g: Tensor, left_ohm: Tensor) -> Tensor:
        """Return the four fields as one tensor, for g of (..., cells) and the resistance on the left of each cell."""
        own_divider = (g * left_ohm).add_(1).reciprocal_()
        shunt_s, series_ohm = g * own_divider, left_ohm * own_divider
        # Seen from its other end, a section's admittance and impedance change places. So one pass serves both ways.
        gain = own_divider.square()
        rightward, leftward = torch.stack([gain, shunt_s, series_ohm]), torch.stack([gain, series_ohm, shunt_s])
        from_here_s, mirrored_ohm = _joined_to_the_end(torch.stack([rightward, leftward.flip(-1)], dim=1))
        beyond_s, up_to_here_ohm = functional.pad(from_here_s, (-1, 1)), mirrored_ohm.flip(-1)
        dividers = (g + beyond_s).mul_(left_ohm).add_(1).reciprocal_()
        impedance_ohm = up_to_here_ohm / (up_to_here_ohm * beyond_s).add_(1)
        return torch.stack([g, dividers, impedance_ohm, dividers.cumprod(-1)]).unsqueeze(-1)

    def across_cells(self, pattern: Pattern) -> Tensor:
        """Return the matrices, (..., cells, cells), that turn the column wires' voltages into the cells' voltages."""
        # A current into the row wire at cell b raises it there, and that voltage is divided down to each later cell a.
        mutual_ohm = (
            torch.where(pattern.is_further, self.dividers, pattern.ones).cumprod_(-2).mul_(self.impedance_ohm.mT)
        )
        mutual_ohm = torch.where(pattern.is_further, mutual_ohm, mutual_ohm.mT)  # by reciprocity
        return torch.addcmul(pattern.identity, mutual_ohm, self.g.mT, value=-1)


def _joined_to_the_end(sections: Tensor) -> Tensor:
    """Return the admittance into each section with all later ones behind it. Each pass doubles the sections joined.

    A run of sections is three numbers, stacked on the first axis: the square of its voltage ratio, its admittance with
    the far end open, and its impedance from the far end with the near end shorted. Beyond the last cell all are 0.
    """
    gain, admittance, impedance = sections.unbind()
    for doubling in range((sections.shape[-1] - 1).bit_length()):
        if doubling:
            sections = torch.stack([gain, admittance, impedance])
        far_gain, far_admittance, far_impedance = functional.pad(sections, (-(1 << doubling), 1 << doubling))
        loading = (impedance * far_admittance).add_(1)
        gain, far_gain = gain / loading, far_gain.div_(loading)
        admittance = torch.addcmul(admittance, gain, far_admittance)
        gain, impedance = gain * far_gain, torch.addcmul(far_impedance, far_gain, impedance)
    return admittance
