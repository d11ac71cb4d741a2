"""The description of a mixed-signal neuromorphic chip."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from hwtrain.chips import Chip, Hardware
from hwtrain.errors import check_choice, check_flag, check_integer, check_number

REPAIRS = ("none", "switch_off")
_SWEEPS = {
    "mismatch": (0.05, 0.1, 0.2, 0.3, 0.4),
    "weight_bits": (8, 6, 4, 3, 2),
    "dead_fraction": (0.02, 0.05, 0.1, 0.2),
    "firing_fraction": (0.01, 0.02, 0.05, 0.1),
}


@dataclass(frozen=True, kw_only=True)
class SpikingHardware(Hardware):
    """docs/spiking.md has the equations."""

    mismatch: float = 0.2  # the coefficient of variation of every analog parameter
    filter_share: float = 0.25  # of that mismatch, which is left in a filter's centre and width after it is tuned
    weight_bits: int | None = 4  # with the sign; None is any weight
    dead_fraction: float = 0.0  # of the neurons
    firing_fraction: float = 0.0  # of the neurons, which fire at every step
    repair: str = "switch_off"  # the neurons that fire continuously, or none
    outlier_share: float = 0.02  # of quiet 15 ms snippets, in which a neuron of a published network may fire
    trim_bias: bool = True  # of a trained HFO detector's digital read-out, on each chip
    refractory_s: float = 300e-6  # of the modulator

    def __post_init__(self) -> None:
        for name in ("mismatch", "filter_share", "dead_fraction", "outlier_share"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0, at_most=1)
        check_number("hardware.firing_fraction", self.firing_fraction, at_least=0, at_most=1 - self.dead_fraction)
        check_integer("hardware.weight_bits", self.weight_bits, 2, 16, or_none=True)
        check_choice("hardware.repair", self.repair, REPAIRS)
        check_flag("hardware.trim_bias", self.trim_bias)
        check_number("hardware.refractory_s", self.refractory_s, at_least=0)

    def without_faults(self) -> Self:
        return replace(self, mismatch=0.0, weight_bits=None, dead_fraction=0.0, firing_fraction=0.0)

    @property
    def chips_differ(self) -> bool:
        return any((self.mismatch, self.dead_fraction, self.firing_fraction))

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        return _SWEEPS

    def repairs(self) -> Sequence[str]:
        return REPAIRS if self.firing_fraction else ()


def mismatched(nominal: Tensor, variation: float, chip: Chip | None, name: str, copies: Sequence[int] = ()) -> Tensor:
    """Log-normal about the nominal value, with that mean and coefficient of variation. It is (*copies, ...)."""
    if chip is None or not variation:
        return nominal.expand(*copies, *nominal.shape)
    variance = math.log1p(variation**2)
    return nominal * (math.sqrt(variance) * chip.normal(name, (*copies, *nominal.shape), nominal) - variance / 2).exp()
