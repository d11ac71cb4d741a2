"""Choosing the chip of a model's other physical layers, such as spiking neurons and charge traps."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, cast

import torch
from torch import nn

from hwtrain.chips import CHOOSERS, Chip, PhysicalLayer, part_of
from hwtrain.crossbar.nn import checkpointing


class _Call(NamedTuple):
    """What a checkpoint needs to repeat a call on the same chip."""

    random_key: int
    sequence: int
    had_gradients: bool
    chip: Chip | None
    drew_chip: bool


class Chooser:
    """The chip of one physical layer that is given none: the chosen one, or else that of a converted model's pass."""

    def __init__(self) -> None:
        self.part = 0  # its number among the layers that would share random streams with it
        self.chosen: Chip | None = None
        self.of_pass: Callable[[bool], Chip | None] | None = None
        self._calls = checkpointing.CallHistory[_Call]()

    def __call__(self, is_training: bool) -> Chip | None:
        """Return the chip with the layer's own random streams, or None for nominal devices."""
        if (earlier := self._calls.repeated("")) is not None:
            if earlier.drew_chip:
                Chip.fresh()  # so that dropout after this layer repeats too
            return earlier.chip
        key = checkpointing.random_key() if checkpointing.may_be_repeated(is_training) else None
        chip = self.chosen or (self.of_pass(is_training) if self.of_pass else None)
        chip = chip and part_of(chip, self.part)
        if key is not None:
            sequence, drew_chip = checkpointing.sequence_number(), key != checkpointing.random_key()
            self._calls.add("", _Call(key, sequence, torch.is_grad_enabled(), chip, drew_chip))
        return chip


def choosers_of(modules: Iterable[nn.Module]) -> list[Chooser]:
    """Return the choosers of the physical layers among these modules, numbered so that no two share their draws."""
    choosers, taken = [], set[tuple[Hashable, int]]()
    for layer in modules:
        if isinstance(layer, PhysicalLayer):
            if layer not in CHOOSERS:
                CHOOSERS[layer] = Chooser()
            chooser, streams = cast(Chooser, CHOOSERS[layer]), layer.streams()
            while any((stream, chooser.part) in taken for stream in streams):
                chooser.part += 1
            taken |= {(stream, chooser.part) for stream in streams}
            choosers.append(chooser)
    return choosers


@contextmanager
def choosing(choosers: Sequence[Chooser], chip: Chip | None) -> Iterator[None]:
    """Run the choosers' layers on this chip inside the block."""
    before = [chooser.chosen for chooser in choosers]
    try:
        for chooser in choosers:
            chooser.chosen = chip
        yield
    finally:
        for chooser, earlier in zip(choosers, before, strict=True):
            chooser.chosen = earlier
