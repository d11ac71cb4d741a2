"""Two models of a non-volatile TiOx device, whose resistance changes under pulses beyond a threshold.

Each model's equation is solved exactly over a pulse.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.chips import Chip, values_of
from hwtrain.reservoir.reads import ReadLayer
from hwtrain.reservoir.rram_hardware import RramHardware
from hwtrain.scans import scan

_LARGEST_EXPONENT = 60.0


class Exponential(NamedTuple):
    """Devices that follow the model of Messaris et al. 2018, with parameters named as in `RramHardware`."""

    r_rest_ohm: Tensor
    r_min_ohm: Tensor
    r_max_ohm: Tensor
    rise_threshold_v: Tensor
    fall_threshold_v: Tensor
    rise_ohm_per_v: Tensor
    fall_ohm_per_v: Tensor
    rise_ohm_per_s: Tensor
    fall_ohm_per_s: Tensor
    speedup_per_v: Tensor
    speedup_per_ohm: Tensor

    def pulsed(self, r_ohm: Tensor, v: Tensor, dt_s: Tensor) -> Tensor:
        """Return the resistance after a pulse of v volts that lasts `dt_s`.

        With u the gap to a boundary that moves with v: du/dt = -rate (exp(t |v|) - 1) (exp(k u) - 1).
        """
        rises, k = v > 0, self.speedup_per_ohm
        highest = torch.minimum(self.r_rest_ohm + self.rise_ohm_per_v * (v - self.rise_threshold_v), self.r_max_ohm)
        lowest = torch.maximum(self.r_rest_ohm + self.fall_ohm_per_v * (v + self.fall_threshold_v), self.r_min_ohm)
        gap = k * torch.where(rises, highest - r_ohm, r_ohm - lowest).relu()
        speedup = (self.speedup_per_v * v.abs()).clamp(max=_LARGEST_EXPONENT / 2).expm1()
        share = -(-k * torch.where(rises, self.rise_ohm_per_s, self.fall_ohm_per_s) * speedup * dt_s).expm1()
        # exp would overflow beyond the largest exponent, so any part of the gap beyond that closes at once.
        bounded = gap.clamp(max=_LARGEST_EXPONENT)
        moved_ohm = ((share * bounded.expm1()).log1p() + (gap - bounded) * (share > 0)) / k
        return r_ohm + torch.where(rises, moved_ohm, -moved_ohm)


class Vteam(NamedTuple):
    """Devices that follow the VTEAM model of Kvatinsky et al. 2015, without a window function."""

    r_rest_ohm: Tensor
    r_min_ohm: Tensor
    r_max_ohm: Tensor
    rise_threshold_v: Tensor
    fall_threshold_v: Tensor
    vteam_rise_per_s: Tensor
    vteam_fall_per_s: Tensor
    vteam_rise_power: Tensor
    vteam_fall_power: Tensor

    def pulsed(self, r_ohm: Tensor, v: Tensor, dt_s: Tensor) -> Tensor:
        """Return the resistance after a pulse: dR/dt = range x rate (|v| / threshold - 1)^power past the threshold."""
        rises = v > 0
        excess = v / torch.where(rises, self.rise_threshold_v, -self.fall_threshold_v) - 1
        power = torch.where(rises, self.vteam_rise_power, self.vteam_fall_power)
        drive = (power * excess.clamp(min=1e-20).log()).clamp(max=_LARGEST_EXPONENT).exp()
        drive = torch.where(excess <= 0, 0, drive)  # a pulse of NaN gives NaN
        rate_per_s = torch.where(rises, self.vteam_rise_per_s, -self.vteam_fall_per_s)
        r_ohm = r_ohm + (self.r_max_ohm - self.r_min_ohm) * rate_per_s * drive * dt_s
        return torch.minimum(torch.maximum(r_ohm, self.r_min_ohm), self.r_max_ohm)


Cells = Exponential | Vteam
DEVICE_MODELS: dict[str, type[Cells]] = {"exponential": Exponential, "vteam": Vteam}


class RramDevice(ReadLayer):
    """Non-volatile RRAM devices under a train of voltage pulses, which move their resistance past a threshold.

    A positive pulse v raises the resistance R with the `rise_` constants, and a negative one lowers it with the `fall_`
    ones. The "exponential" device closes its gap u to a boundary, which lies `ohm_per_v` x (|v| - `threshold_v`) from
    `r_rest_ohm`. The "vteam" device moves only while |v| is above the threshold:

        exponential: du/dt = -ohm_per_s (exp(speedup_per_v |v|) - 1) (exp(speedup_per_ohm u) - 1)
        vteam: |dR/dt| = (r_max_ohm - r_min_ohm) per_s (|v| / threshold_v - 1)^power

    R stays within its range, and reads do not disturb it.

    Args:
        hardware: The device model, its constants and the length of a pulse. None is `RramHardware()`.
        noisy_reads: Whether `forward` adds `hardware.read_noise` on a chip. None is False, with a warning on a chip
            that was chosen for the model.
    """

    hardware: RramHardware

    def __init__(self, hardware: RramHardware | None = None, *, noisy_reads: bool | None = None) -> None:
        super().__init__(noisy_reads)
        self.hardware = hardware or RramHardware()

    def forward(
        self, pulses_v: Tensor, state: Tensor | None = None, chip: Chip | int | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the resistance after each pulse, and the last of them, which is the state.

        Args:
            pulses_v: The pulses' heights, as (..., devices, time). Each lasts `hardware.pulse_s`, and is not clipped.
            state: The resistances to start from, in ohms, as (..., devices). With None the devices start at rest.
            chip: The chip whose devices are used, or its number. None is the chip that is chosen for the
                model. If none is, they are all nominal.

        Returns:
            The resistances in ohms, as (..., devices, time), and the state, which never has read noise.
        """
        chip = self._chip_to_read(chip)
        cells = draw_cells(self.hardware, chip, pulses_v.shape[-2:-1], pulses_v)
        r_ohm, last_ohm = resistances_ohm(self.hardware, cells, pulses_v, state)
        return self._read(r_ohm, chip), last_ohm

    def streams(self) -> set[Hashable]:
        """Return a label for the devices' random streams."""
        return {RramDevice}


def draw_cells(hardware: RramHardware, chip: Chip | None, shape: Sequence[int], like: Tensor) -> Cells:
    """Return the parameters of a chip's devices, with thresholds of this shape, or the nominal ones without a chip."""
    cells = values_of(DEVICE_MODELS[hardware.device], hardware, like)
    if chip is None:
        return cells
    moved_v = hardware.threshold_spread_v * (2 * chip.uniform("threshold_v", shape, cells.r_rest_ohm) - 1)
    return cells._replace(
        rise_threshold_v=cells.rise_threshold_v + moved_v, fall_threshold_v=cells.fall_threshold_v + moved_v
    )


def resistances_ohm(
    hardware: RramHardware, cells: Cells, pulses_v: Tensor, state: Tensor | None = None, widths_s: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the resistance after each pulse of (..., time), and the last, for devices that are already drawn.

    `widths_s` gives the pulses widths of their own.
    """
    if widths_s is None:
        widths_s = cells.r_rest_ohm.new_full(pulses_v.shape[-1:], hardware.pulse_s)
    return scan(_step, cells.r_rest_ohm if state is None else state, (pulses_v, widths_s), (cells, hardware.flipped))


def current_a(v: Tensor, r_ohm: Tensor, nonlinearity_per_v: Tensor | float, read_v: float) -> Tensor:
    """Return the current at v, which goes with sinh(nonlinearity v), of a device that reads `r_ohm` at `read_v`."""
    return read_v / r_ohm * (nonlinearity_per_v * v).sinh() / (nonlinearity_per_v * v.new_tensor(read_v)).sinh()


def _step(r_ohm: Tensor, inputs: tuple[Tensor, Tensor], constants: tuple[Cells, bool]) -> tuple[Tensor, Tensor]:
    (v, dt_s), (cells, flipped) = inputs, constants
    r_ohm = cells.pulsed(r_ohm, -v if flipped else v, dt_s)
    return r_ohm, r_ohm
