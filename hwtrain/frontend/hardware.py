"""The description of the amplifiers and filters between the electrodes and a detector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from hwtrain.chips import Hardware
from hwtrain.errors import UserError, check_keys, check_number

_AMPLIFIER_SWEEPS = {
    "noise_v": (1e-6, 5e-6, 1e-5, 2e-5),
    "gain_sigma": (0.01, 0.05, 0.2),
    "offset_sigma_v": (1e-6, 1e-5, 1e-4),
    "clip_v": (1e-3, 2e-4, 5e-5),
}
_FILTER_SWEEPS = dict.fromkeys(("centre_sigma", "width_sigma", "band_gain_sigma"), (0.02, 0.05, 0.2))


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The faults of each channel's amplifier, and of the band-pass filters after it. By default there are none.

    Voltages are referred to the input. Relative spreads are log-normal. docs/front-end.md has the equations.

    Attributes:
        noise_v: The RMS of the amplifier's noise, which is white up to half of the sampling rate.
        gain_sigma: The standard deviation of the gain between amplifiers, as a share of it.
        offset_sigma_v: The standard deviation of the offset between amplifiers.
        clip_v: The largest swing about the signal's slow level that an amplifier passes. None is no limit.
        centre_sigma: The standard deviation of a band's centre frequency between filters, as a share of it.
        width_sigma: The standard deviation of a band's width between filters, as a share of it.
        band_gain_sigma: The standard deviation of a band's gain between filters, as a share of it.
    """

    noise_v: float = 0.0
    gain_sigma: float = 0.0
    offset_sigma_v: float = 0.0
    clip_v: float | None = None
    centre_sigma: float = 0.0
    width_sigma: float = 0.0
    band_gain_sigma: float = 0.0

    def __post_init__(self) -> None:
        for name in ("noise_v", "offset_sigma_v"):
            check_number(f"hardware.frontend.{name}", getattr(self, name), at_least=0, at_most=1e3)
        for name in ("gain_sigma", *_FILTER_SWEEPS):
            check_number(f"hardware.frontend.{name}", getattr(self, name), at_least=0, at_most=1)
        check_number("hardware.frontend.clip_v", self.clip_v, above=0, or_none=True)

    @property
    def amplifier_faults(self) -> list[str]:
        """The names of the amplifier's faults that are switched on."""
        return [name for name in _AMPLIFIER_SWEEPS if getattr(self, name)]

    @property
    def filter_faults(self) -> list[str]:
        """The names of the filters' faults that are switched on."""
        return [name for name in _FILTER_SWEEPS if getattr(self, name)]


@dataclass(frozen=True, kw_only=True)
class WithFrontEnd(Hardware):
    """The base class of hardware that has a front end. A subclass extends its checks and `chips_differ`.

    Attributes:
        frontend: The faults of the amplifiers and filters, as a `FrontEnd` or a mapping of its fields. The default, and
            None, is a perfect front end.
        has_filters: Whether band-pass filters follow the amplifiers.
    """

    frontend: FrontEnd = FrontEnd()
    has_filters: ClassVar[bool] = False

    def __post_init__(self) -> None:
        settings: Any = {} if self.frontend is None else self.frontend
        if isinstance(settings, Mapping):
            check_keys("hardware.frontend", settings, [field.name for field in fields(FrontEnd)])
            object.__setattr__(self, "frontend", FrontEnd(**settings))
        elif not isinstance(settings, FrontEnd):
            raise UserError(
                f"hardware.frontend={settings!r} is not valid: give keys such as hardware.frontend.noise_v, or null."
            )

    @property
    def chips_differ(self) -> bool:
        """Whether anything about the front end is random."""
        return bool(
            {*self.frontend.amplifier_faults} - {"clip_v"} or (self.has_filters and self.frontend.filter_faults)
        )

    def front_end_sweeps(self) -> Mapping[str, Sequence[float]]:
        """Return the values that an ablation tries for each fault of the front end, mildest first."""
        return _AMPLIFIER_SWEEPS | (_FILTER_SWEEPS if self.has_filters else {})


def front_end_of(hardware: Hardware) -> FrontEnd:
    """Return the hardware's front end. Hardware that has none gets a perfect one."""
    return hardware.frontend if isinstance(hardware, WithFrontEnd) else FrontEnd()
