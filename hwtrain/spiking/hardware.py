"""The description of a mixed-signal neuromorphic chip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from hwtrain.errors import check_choice, check_flag, check_integer, check_number
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd

REPAIRS = ("none", "switch_off")
_SWEEPS = {
    "mismatch": (0.05, 0.1, 0.2, 0.3, 0.4),
    "weight_bits": (8, 6, 4, 3, 2),
    "dead_fraction": (0.02, 0.05, 0.1, 0.2),
    "firing_fraction": (0.01, 0.02, 0.05, 0.1),
}


@dataclass(frozen=True, kw_only=True)
class SpikingHardware(WithFrontEnd):
    """The design of a mixed-signal neuromorphic chip, with its faults. docs/spiking.md has the equations.

    Attributes:
        mismatch: The coefficient of variation of each weight, time constant and threshold, which are log-normal.
        filter_share: The share of that mismatch that a filter's centre and width have, beside the front end's spread.
        weight_bits: The resolution of a weight, with its sign. None leaves weights unrounded.
        dead_fraction: The probability that a neuron never fires.
        firing_fraction: The probability that a neuron fires at every step.
        repair: "switch_off" silences the neurons that fire continuously, and "none" leaves them on.
        outlier_share: In a published network, "switch_off" also silences a neuron that fires in more than this share of
            the 15 ms snippets of a quiet signal.
        trim_bias: Whether the bias of a trained HFO detector's digital read-out is recalibrated on each chip.
        refractory_s: The time after a spike in which the delta modulator cannot spike again.
    """

    mismatch: float = 0.2
    filter_share: float = 0.0
    weight_bits: int | None = 4
    dead_fraction: float = 0.0
    firing_fraction: float = 0.0
    repair: str = "switch_off"
    outlier_share: float = 0.02
    trim_bias: bool = True
    refractory_s: float = 300e-6

    has_filters: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("mismatch", "filter_share", "dead_fraction", "outlier_share"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0, at_most=1)
        check_number("hardware.firing_fraction", self.firing_fraction, at_least=0, at_most=1 - self.dead_fraction)
        check_integer("hardware.weight_bits", self.weight_bits, 2, 16, or_none=True)
        check_choice("hardware.repair", self.repair, REPAIRS)
        check_flag("hardware.trim_bias", self.trim_bias)
        check_number("hardware.refractory_s", self.refractory_s, at_least=0)

    def without_faults(self) -> Self:
        """Return the same design with a perfect front end, no mismatch, no faulty neurons and unrounded weights."""
        return replace(
            self, frontend=FrontEnd(), mismatch=0.0, weight_bits=None, dead_fraction=0.0, firing_fraction=0.0
        )

    @property
    def chips_differ(self) -> bool:
        """Whether this hardware has mismatch, faulty neurons or a random front end, which are drawn for each chip."""
        return any((self.mismatch, self.dead_fraction, self.firing_fraction)) or super().chips_differ

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each non-ideality, by field name, mildest first."""
        return _SWEEPS

    def repairs(self) -> Sequence[str]:
        """Return every value of `repair` if neurons can fire continuously, and none otherwise."""
        return REPAIRS if self.firing_fraction else ()
