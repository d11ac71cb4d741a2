"""The description of a chip of MoS2 charge-trap transistors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from hwtrain.chips import Hardware
from hwtrain.errors import UserError, check_flag, check_integer, check_number
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd, front_end_of

_POSITIVE = (
    *("fast_shift_v", "slow_shift_v", "fast_rate_per_s", "slow_rate_per_s", "fast_slope_v", "slow_slope_v"),
    *("current_a", "swing_v", "drain_v", "reset_s"),
)
_SWEEPS = {
    "threshold_sigma_v": (0.1, 0.25, 0.5, 1.0, 1.5),
    "density_sigma": (0.02, 0.05, 0.1, 0.2, 0.3),
    "rate_sigma": (0.05, 0.1, 0.2, 0.3, 0.5),
    "read_noise": (0.005, 0.01, 0.02, 0.05, 0.1),
    "adc_bits": (16, 12, 10, 8, 6, 4),
}


@dataclass(frozen=True, kw_only=True)
class ChargeTrapHardware(WithFrontEnd):
    """The design of a chip of MoS2 charge-trap transistors, with their spread and their read-out.

    The defaults are behavioural: Farronato et al. 2025 publish no fit. `ChargeTrap` has the equations, and `fit_device`
    fits their constants to a measured device.

    Attributes:
        threshold_v: The transistor's threshold with half of the traps filled.
        balance_v: The gate voltage less the threshold at which the rates of capture and emission are equal.
        fast_shift_v: How far the threshold rises from all fast traps empty to all filled.
        slow_shift_v: How far the threshold rises from all slow traps empty to all filled.
        fast_rate_per_s: The fast traps' rate of capture, and of emission, at the balance.
        slow_rate_per_s: The slow traps' rate of capture, and of emission, at the balance.
        fast_slope_v: The change of gate voltage that changes the fast traps' rates e-fold.
        slow_slope_v: The change of gate voltage that changes the slow traps' rates e-fold.
        current_a: The scale of the drain current, at `drain_v`.
        swing_v: The gate voltage over which the drain current turns from exponential to quadratic.
        read_v: The gate voltage during a read, and at rest.
        drain_v: The drain voltage. It sets only the power.
        gate_min_v: The lowest voltage that the amplifier puts on a gate.
        gate_max_v: The highest voltage that the amplifier puts on a gate.
        reset_v: The gate voltage of the reset pulse.
        reset_s: The length of the reset pulse.
        threshold_sigma_v: The standard deviation of the threshold between devices.
        density_sigma: The standard deviation between devices of the logarithm of each population's shift.
        rate_sigma: The standard deviation between devices of the logarithm of each population's rate.
        read_noise: The standard deviation of a read, as a share of its current. It is fresh at every read.
        adc_bits: The resolution of a read. None is a perfect converter.
        adc_full_scale_a: The current at the ADC's highest code. None is the read current with all traps empty.
        crossbar: The `CrossbarHardware` that a dense read-out runs on. With None the read-out is digital.
        trim: Whether a detector calibrates each chip with test signals, and maps its features to the nominal ones.
    """

    threshold_v: float = -5.0
    balance_v: float = -2.0
    fast_shift_v: float = 1.4
    slow_shift_v: float = 2.8
    fast_rate_per_s: float = 0.2
    slow_rate_per_s: float = 0.05
    fast_slope_v: float = 1.2
    slow_slope_v: float = 0.9
    current_a: float = 20e-9
    swing_v: float = 0.9

    read_v: float = -7.0
    drain_v: float = 0.1
    gate_min_v: float = -14.0
    gate_max_v: float = 10.0
    reset_v: float = 10.0
    reset_s: float = 0.04

    threshold_sigma_v: float = 0.5
    density_sigma: float = 0.1
    rate_sigma: float = 0.1
    read_noise: float = 0.01
    adc_bits: int | None = 12
    adc_full_scale_a: float | None = None
    crossbar: Hardware | None = None
    trim: bool = True

    has_filters: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("threshold_v", "balance_v", "read_v", "gate_min_v", "gate_max_v", "reset_v"):
            check_number(f"hardware.{name}", getattr(self, name))
        for name in _POSITIVE:
            check_number(f"hardware.{name}", getattr(self, name), above=0)
        check_number("hardware.threshold_sigma_v", self.threshold_sigma_v, at_least=0)
        for name in ("density_sigma", "rate_sigma", "read_noise"):
            check_number(f"hardware.{name}", getattr(self, name), at_least=0, at_most=1)
        check_integer("hardware.adc_bits", self.adc_bits, 1, 32, or_none=True)
        check_number("hardware.adc_full_scale_a", self.adc_full_scale_a, above=0, or_none=True)
        check_flag("hardware.trim", self.trim)
        if self.crossbar is not None and not isinstance(self.crossbar, Hardware):
            raise UserError("hardware.crossbar is not valid: give a CrossbarHardware, or None.")
        if self.crossbar is not None and front_end_of(self.crossbar) != FrontEnd():
            raise UserError("hardware.crossbar.frontend is given, but the read-out has none. Use hardware.frontend.")
        for name in ("read_v", "reset_v"):
            if not self.gate_min_v < getattr(self, name) <= self.gate_max_v:
                raise UserError(
                    f"hardware.{name}={getattr(self, name):g} is outside the gate's limits of {self.gate_min_v:g} to "
                    f"{self.gate_max_v:g} V. Change it, hardware.gate_min_v or hardware.gate_max_v."
                )

    def without_faults(self) -> Self:
        """Return the same design with a perfect front end, identical devices, perfect reads and a digital read-out."""
        identical = replace(self, frontend=FrontEnd(), threshold_sigma_v=0.0, density_sigma=0.0, rate_sigma=0.0)
        return replace(identical, read_noise=0.0, adc_bits=None, crossbar=None)

    @property
    def chips_differ(self) -> bool:
        """Whether the devices have a spread or read noise, or the front end or a crossbar has random faults."""
        spreads = self.threshold_sigma_v, self.density_sigma, self.rate_sigma, self.read_noise
        return any(spreads) or bool(self.crossbar and self.crossbar.chips_differ) or super().chips_differ

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each non-ideality, by field name, mildest first."""
        return _SWEEPS

    @property
    def potentiated_a(self) -> float:
        """The highest read current of a nominal device, which flows with all traps empty, in amperes."""
        overdrive = (self.read_v - self.threshold_v + (self.fast_shift_v + self.slow_shift_v) / 2) / self.swing_v
        return self.current_a * (max(overdrive, 0) + math.log1p(math.exp(-abs(overdrive)))) ** 2
