"""The description of a chip of TiOx RRAM devices that integrate a signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

from hwtrain.chips import Hardware
from hwtrain.errors import UserError, check_choice, check_flag, check_number

_SWEEPS = {"threshold_spread_v": (0.05, 0.1, 0.2, 0.3, 0.5), "read_noise": (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02)}


@dataclass(frozen=True, kw_only=True)
class RramHardware(Hardware):
    """The protocol of Sbandati et al., with a behavioural device. docs/rram-sensor.md has the equations."""

    device: str = "exponential"  # or "vteam"
    r_rest_ohm: float = 5250.0  # where a device starts
    r_min_ohm: float = 4500.0
    r_max_ohm: float = 6000.0
    rise_threshold_v: float = 3.0  # a positive pulse above this raises the resistance from rest
    fall_threshold_v: float = 3.0  # the size of a negative pulse that lowers it
    flipped: bool = False  # the terminals are swapped, so that positive pulses lower it

    rise_ohm_per_v: float = 1862.0  # the exponential device: how far beyond rest a pulse can take it
    fall_ohm_per_v: float = 1862.0
    rise_ohm_per_s: float = 79.0
    fall_ohm_per_s: float = 79.0
    speedup_per_v: float = 1.12
    speedup_per_ohm: float = 9.43e-3

    vteam_rise_per_s: float = 1e4  # of the whole range, at twice the threshold
    vteam_fall_per_s: float = 1e4
    vteam_rise_power: float = 2.0
    vteam_fall_power: float = 2.0

    nonlinearity_per_v: float = 0.5  # b in a current that goes with sinh(b v)
    pulse_rate_hz: float = 500.0
    pulse_s: float = 400e-6
    max_pulse_v: float = 4.0
    read_v: float = 0.5
    read_s: float = 1.5e-3

    threshold_spread_v: float = 0.2  # both thresholds of a device move together, uniformly up to this far
    read_noise: float = 0.001  # relative, fresh at every read

    def __post_init__(self) -> None:
        check_choice("hardware.device", self.device, ("exponential", "vteam"))
        check_flag("hardware.flipped", self.flipped)
        for name in (each.name for each in fields(self) if each.name not in ("device", "flipped", *_SWEEPS)):
            check_number(f"hardware.{name}", getattr(self, name), above=0)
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
        return replace(self, threshold_spread_v=0.0, read_noise=0.0)

    @property
    def chips_differ(self) -> bool:
        return bool(self.threshold_spread_v or self.read_noise)

    def sweeps(self) -> Mapping[str, Sequence[float]]:
        lowest_v = min(self.rise_threshold_v, self.fall_threshold_v)
        return _SWEEPS | {"threshold_spread_v": [each for each in _SWEEPS["threshold_spread_v"] if each < lowest_v / 2]}
