"""The base class for a user's own model of a cell."""

from torch import Tensor

from hwtrain.chips import Chip


class CellModel:
    """A model of a cell's write errors and ageing. Subclass it, and give an instance as `CrossbarHardware(cell=...)`.

    Write the methods in torch, so that gradients pass through them. Draw with `chip.normal` and `chip.uniform`, under
    names of your own, so that a chip is the same at every call. Stuck cells, ranges and wires apply as to any cell.
    """

    def write(self, target_s: Tensor, chip: Chip) -> Tensor:
        """Return the conductances just after programming, for targets in siemens of (tiles, rows, columns)."""
        return target_s

    def age(self, written_s: Tensor, age_s: float, chip: Chip) -> Tensor:
        """Return the conductances `age_s` after programming. It is called only if the hardware's `age_s` is above 0."""
        return written_s
