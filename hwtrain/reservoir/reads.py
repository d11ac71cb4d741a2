"""The base class of layers whose devices are read, and which add the noise of those reads on request."""

import warnings

import torch
from torch import Tensor

from hwtrain.chips import Chip, PhysicalLayer
from hwtrain.reservoir.charge_trap_hardware import ChargeTrapHardware
from hwtrain.reservoir.rram_hardware import RramHardware


class ReadLayer(PhysicalLayer):
    """A layer that returns its devices' true values, or with `noisy_reads` what a read on a chip gives.

    The noise is not the default, since a model may read only a few of the values, and add their noise itself.
    """

    hardware: ChargeTrapHardware | RramHardware

    def __init__(self, noisy_reads: bool | None) -> None:
        super().__init__()
        self.noisy_reads = noisy_reads

    def _chip_to_read(self, given: Chip | int | None) -> Chip | None:
        """Return `chip_in_use`. If it is the model's, warn of read noise that is left out without having been asked."""
        chip = self.chip_in_use(given)
        if chip and given is None and self.noisy_reads is None and self.hardware.read_noise:
            warnings.warn(
                f"{type(self).__name__} leaves out its hardware's read noise, which flatters a yield. Give it "
                "noisy_reads=True, or False if your model adds that noise.",
                stacklevel=1,
            )
        return chip

    def _read(self, values: Tensor, chip: Chip | None) -> Tensor:
        """Return the values with fresh noise from torch's generator, if the layer has noisy reads and is on a chip."""
        if not (chip and self.noisy_reads):
            return values
        return values * (1 + self.hardware.read_noise * torch.randn_like(values))
