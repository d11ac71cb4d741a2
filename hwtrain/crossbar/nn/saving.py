"""Modules that put an array's own state into its model's state dict."""

from typing import Any

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.crossbar.nn.array import Array, TunedChip


class Tuning(nn.Module):
    """A module that saves `Array.tuned`, since retrained weights are of no use without their chip and placement."""

    def __init__(self, array: Array) -> None:
        super().__init__()
        self.array = array

    def get_extra_state(self) -> Tensor:
        """Return the tuned chip and its placement as one tensor, which is empty if the model was not retrained."""
        if self.array.tuned is None:
            return torch.zeros(0, dtype=torch.long, device="cpu")
        chip, cells = self.array.tuned
        header = torch.tensor([chip.index, chip.seed, chip.for_training], device="cpu")
        return torch.cat([header, cells.flatten().cpu()])

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the tuned chip and its placement from what `get_extra_state` returned."""
        self.array.tuned = None
        if len(state):
            index, seed, for_training = state[:3].long().tolist()
            self.array.tuned = TunedChip(Chip(index, seed, bool(for_training)), state[3:].long().view(2, -1).clone())
        self.array.forget_layout()


class ColumnGains(nn.Module):
    """A module that saves whether the weights were trained with the digital gain that undoes the wires' loss.

    A state dict without this entry holds weights that were trained without the gain, so loading it turns the gain off.
    """

    def __init__(self, array: Array, is_on: bool) -> None:
        super().__init__()
        self.array = array
        self.set_extra_state(torch.tensor(is_on, device="cpu"))

    def get_extra_state(self) -> Tensor:
        """Return 1 if the gain is on, and 0 if it is off."""
        return torch.tensor(int(self.is_on), device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        hardware, self.is_on = self.array.hardware, bool(state)
        self.array.undoes_wire_loss = self.is_on and not (hardware.wires.perfect or hardware.compensate_wires)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any) -> None:
        state_dict.setdefault(f"{prefix}_extra_state", torch.tensor(0))
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)
