"""The description of a stochastic inference chip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from hwtrain.errors import check_integer, check_number
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd

_SWEEPS = {
    "bit_rate_hz": (4000.0, 1000.0, 250.0, 60.0, 15.0),
    "level_bits": (8, 6, 4, 3, 2),
    "comparator_offset": (0.02, 0.05, 0.1, 0.2, 0.4),
    "threshold_offset": (0.01, 0.02, 0.05, 0.1, 0.2),
    "tau_spread": (0.1, 0.2, 0.4),
    "source_bias": (0.05, 0.1, 0.2, 0.5, 1.0),
    "source_coupling": (0.05, 0.2, 0.5, 0.9),
    "source_memory": (0.2, 0.5, 0.9, 0.99),
}


@dataclass(frozen=True, kw_only=True)
class StochasticHardware(WithFrontEnd):
    """The design of a chip that infers with random bitstreams, with its faults. docs/bayes.md has the equations.

    Attributes:
        bit_rate_hz: The bits a second of each stream. None is the closed form: the limit of an infinite rate.
        filter_tau_s: The time constant of the low-pass after the C-element.
        level_bits: The resolution of the probabilities in a table, which are (k + 1/2) / 2^bits. None leaves them
            unrounded.
        comparator_offset: The standard deviation of a bin's edge, as a share of the edge or, near 0, of the feature's
            median magnitude.
        threshold_offset: The standard deviation of the last comparator's threshold, as a share of the supply.
        tau_spread: The standard deviation of the logarithm of a feature's time constant.
        source_bias: The standard deviation of a random source's error, in log-odds.
        source_coupling: The share of ticks at which all sources use one random number.
        source_memory: The chance that a source repeats its last bit instead of drawing one.
    """

    has_filters: ClassVar[bool] = True  # in front of the features that use a band

    bit_rate_hz: float | None = 1000.0
    filter_tau_s: float = 0.25
    level_bits: int | None = 6
    comparator_offset: float = 0.05
    threshold_offset: float = 0.02
    tau_spread: float = 0.1
    source_bias: float = 0.1
    source_coupling: float = 0.0
    source_memory: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("hardware.bit_rate_hz", self.bit_rate_hz, above=0, at_most=1e6, or_none=True)
        check_number("hardware.filter_tau_s", self.filter_tau_s, above=0)
        check_integer("hardware.level_bits", self.level_bits, 1, 16, or_none=True)
        for name in ("comparator_offset", "threshold_offset", "tau_spread", "source_bias"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0)
        check_number("hardware.source_coupling", self.source_coupling, at_least=0, at_most=1)
        check_number("hardware.source_memory", self.source_memory, at_least=0, below=1)

    def without_faults(self) -> Self:
        """Return the same design in closed form, with a perfect front end and exact tables, comparators and sources."""
        perfect = replace(self, bit_rate_hz=None, level_bits=None, comparator_offset=0.0, threshold_offset=0.0)
        return replace(
            perfect, frontend=FrontEnd(), tau_spread=0.0, source_bias=0.0, source_coupling=0.0, source_memory=0.0
        )

    @property
    def chips_differ(self) -> bool:
        """Whether the bitstreams are simulated, or any offset or spread is drawn for each chip."""
        spreads = self.comparator_offset, self.threshold_offset, self.tau_spread, self.source_bias
        return any((self.bit_rate_hz, *spreads)) or super().chips_differ

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each non-ideality, by field name, mildest first."""
        return _SWEEPS
