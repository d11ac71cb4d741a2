"""The description of a chip of TiOx RRAM devices that integrate a signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

from hwtrain.errors import UserError, check_choice, check_flag, check_number
from hwtrain.frontend.hardware import FrontEnd, WithFrontEnd

_SWEEPS = {"threshold_spread_v": (0.05, 0.1, 0.2, 0.3, 0.5), "read_noise": (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02)}


@dataclass(frozen=True, kw_only=True)
class RramHardware(WithFrontEnd):
    """The design of a chip of TiOx RRAM devices that integrate a signal, with its pulses and its faults.

    The pulse protocol is that of Sbandati et al., and the device is behavioural. `RramDevice` has the equations, and
    `fit_device` fits their constants to a measured device.

    Attributes:
        device: The device model: "exponential" (Messaris et al. 2018) or "vteam" (Kvatinsky et al. 2015).
        r_rest_ohm: The resistance that a device starts at.
        r_min_ohm: The lowest resistance that pulses can bring it to.
        r_max_ohm: The highest resistance that pulses can bring it to.
        rise_threshold_v: The height above which a positive pulse raises the resistance from rest.
        fall_threshold_v: The size above which a negative pulse lowers the resistance from rest.
        flipped: Whether the terminals are swapped, so that positive pulses lower the resistance.
        rise_ohm_per_v: How far above rest pulses can take an exponential device, per volt past the threshold.
        fall_ohm_per_v: How far below rest pulses can take an exponential device, per volt past the threshold.
        rise_ohm_per_s: The scale of the speed at which an exponential device's resistance rises.
        fall_ohm_per_s: The scale of the speed at which an exponential device's resistance falls.
        speedup_per_v: The exponent by which that speed grows with the size of the pulse.
        speedup_per_ohm: The exponent by which that speed grows with the gap to the boundary.
        vteam_rise_per_s: A VTEAM device's speed of rising at twice the threshold, in whole ranges a second.
        vteam_fall_per_s: A VTEAM device's speed of falling at twice the threshold, in whole ranges a second.
        vteam_rise_power: The power of the excess over the threshold with which a VTEAM device rises.
        vteam_fall_power: The power of the excess over the threshold with which a VTEAM device falls.
        nonlinearity_per_v: The factor b in a current that goes with sinh(b v).
        pulse_rate_hz: The number of pulses a second. Each sample of the signal becomes one.
        pulse_s: The length of a pulse.
        max_pulse_v: The size, of either sign, at which the amplifier clips a pulse.
        read_v: The voltage of the read that follows each pulse.
        read_s: The length of a read. It sets only the power.
        threshold_spread_v: The most by which a device's thresholds are off. Both move together, by a uniform draw.
        read_noise: The standard deviation of a read, as a share of its value. It is fresh at every read.
    """

    device: str = "exponential"
    r_rest_ohm: float = 5250.0
    r_min_ohm: float = 4500.0
    r_max_ohm: float = 6000.0
    rise_threshold_v: float = 3.0
    fall_threshold_v: float = 3.0
    flipped: bool = False

    rise_ohm_per_v: float = 1862.0
    fall_ohm_per_v: float = 1862.0
    rise_ohm_per_s: float = 79.0
    fall_ohm_per_s: float = 79.0
    speedup_per_v: float = 1.12
    speedup_per_ohm: float = 9.43e-3

    vteam_rise_per_s: float = 1e4
    vteam_fall_per_s: float = 1e4
    vteam_rise_power: float = 2.0
    vteam_fall_power: float = 2.0

    nonlinearity_per_v: float = 0.5
    pulse_rate_hz: float = 500.0
    pulse_s: float = 400e-6
    max_pulse_v: float = 4.0
    read_v: float = 0.5
    read_s: float = 1.5e-3

    threshold_spread_v: float = 0.2
    read_noise: float = 0.001

    has_filters: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("hardware.device", self.device, ("exponential", "vteam"))
        check_flag("hardware.flipped", self.flipped)
        for field in fields(self):
            if field.name not in ("frontend", "device", "flipped", *_SWEEPS):
                check_number(f"hardware.{field.name}", getattr(self, field.name), above=0)
        check_number("hardware.read_noise", self.read_noise, at_least=0, at_most=0.2)
        lowest_v = min(self.rise_threshold_v, self.fall_threshold_v)
        check_number("hardware.threshold_spread_v", self.threshold_spread_v, at_least=0, below=lowest_v)
        if not self.r_min_ohm <= self.r_rest_ohm <= self.r_max_ohm or self.r_min_ohm == self.r_max_ohm:
            raise UserError(
                "hardware.r_min_ohm, r_rest_ohm and r_max_ohm must rise in that order. Change them together."
            )
        if self.pulse_s * self.pulse_rate_hz > 1:
            raise UserError(
                f"hardware.pulse_s={self.pulse_s:g} does not fit hardware.pulse_rate_hz. Lower one of them."
            )

    def without_faults(self) -> Self:
        """Return the same design with a perfect front end, identical devices and no read noise."""
        return replace(self, frontend=FrontEnd(), threshold_spread_v=0.0, read_noise=0.0)

    @property
    def chips_differ(self) -> bool:
        """Whether the devices have a spread of thresholds or read noise, or the front end is random."""
        return bool(self.threshold_spread_v or self.read_noise) or super().chips_differ

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each non-ideality, by field name, mildest first."""
        lowest_v = min(self.rise_threshold_v, self.fall_threshold_v)
        spreads_v = [spread_v for spread_v in _SWEEPS["threshold_spread_v"] if spread_v < lowest_v / 2]
        return _SWEEPS | {"threshold_spread_v": spreads_v}
