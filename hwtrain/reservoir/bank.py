"""Charge-trap devices, each behind its own band-pass, amplifier and rectifier."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.errors import UserError
from hwtrain.frontend.bandpass import FilterState, Section, band_pass_step, sections, settled
from hwtrain.reservoir.charge_trap import Filling, Traps, at_rest, drain_current_a, draw_traps, held, trap_step
from hwtrain.reservoir.charge_trap_hardware import ChargeTrapHardware
from hwtrain.scans import scan

_TRIED_SWINGS_V = (0.125, 32.0, 17)  # the RMS at the gate: from, to, and how many
_MEDIAN_RISE = 0.3  # of the way from rest to full potentiation, on a logarithmic scale


class _Amplifier(NamedTuple):
    gain: Tensor
    level_v: Tensor
    lowest_v: Tensor
    highest_v: Tensor
    rectifies: bool


class ChargeTrapBank(nn.Module):
    """A bank of charge-trap devices that all see one signal, each through its own band-pass and amplifier.

    A device's gate is at V_G = read_v + bias + gain x band-pass(signal), within the gate's limits. Bands, gains and
    biases are parameters. A gate below its resting level empties traps and so raises the current: it potentiates the
    device. Call `calibrate` before the first use.

    Args:
        hardware: The devices, and their spread.
        bands_hz: The initial lower and upper edge of each device's band, below half of the rate.
        signs: The sign of each device's gain, 1 or -1.
        sample_rate_hz: The rate of the signal.
        rectifies: Whether only the half-waves that potentiate pass, so that a device's sign chooses the polarity that
            it sees.
        resets: Whether a window begins with the reset pulse, during which its signal is lost. Otherwise it begins at
            rest.
    """

    signs: Tensor
    scale_v: Tensor

    def __init__(
        self,
        hardware: ChargeTrapHardware,
        bands_hz: Sequence[tuple[float, float]],
        signs: Sequence[float],
        sample_rate_hz: float,
        *,
        rectifies: bool = True,
        resets: bool = False,
    ) -> None:
        super().__init__()
        if len(signs) != len(bands_hz) or not all(0 < low < high < sample_rate_hz / 2 for low, high in bands_hz):
            raise UserError("a bank needs a sign for each band, and bands that rise and lie below half of the rate.")
        self.hardware, self.sample_rate_hz, self.rectifies, self.resets = hardware, sample_rate_hz, rectifies, resets
        low_hz, high_hz = torch.tensor(bands_hz, dtype=torch.float32).T
        # Whatever values these take, the edges stay in order and below half of the rate.
        self.high_logit = nn.Parameter((2 * high_hz / sample_rate_hz).logit())
        self.low_logit = nn.Parameter((low_hz / high_hz).logit())
        self.log_gain = nn.Parameter(torch.zeros(len(signs)))
        self.bias_v = nn.Parameter(torch.zeros(len(signs)))
        self.register_buffer("signs", torch.tensor(signs, dtype=torch.float32))
        self.register_buffer("scale_v", torch.ones(()))

    @property
    def bands_hz(self) -> tuple[Tensor, Tensor]:
        """The present lower edges and upper edges of the bands, each as (devices,)."""
        high_hz = self.high_logit.clamp(max=6).sigmoid() * self.sample_rate_hz / 2
        return high_hz * self.low_logit.clamp(max=6).sigmoid(), high_hz

    @property
    def gains(self) -> Tensor:
        """The present signed voltage gains from the filtered signal to the gates, as (devices,)."""
        return self.signs * self.log_gain.exp() / self.scale_v

    def moved_to(self, hardware: ChargeTrapHardware) -> Self:
        """Return a bank with other devices, which shares this one's parameters."""
        moved = copy.copy(self)
        moved.hardware = hardware
        return moved

    @torch.no_grad()
    def calibrate(self, signals_v: Tensor) -> None:
        """Set the gains so that the median training window potentiates each device a little.

        Args:
            signals_v: Training windows, as (windows, time).
        """
        centred_v = signals_v - signals_v.mean(dim=-1, keepdim=True)
        self.scale_v.fill_(float(centred_v.double().square().mean(dim=-1).sqrt().median()) or 1.0)
        cascade = sections(*self.bands_hz, self.sample_rate_hz)
        filtered, _ = scan(
            band_pass_step, settled(self.scale_v.new_zeros(())), centred_v[:, None] / self.scale_v, cascade
        )
        sizes = filtered.square().mean(dim=-1).sqrt().median(dim=0).values.clamp(min=1e-6)
        traps = draw_traps(self.hardware, None, (), self.scale_v)
        rest_a = drain_current_a(self.hardware.read_v, at_rest(traps, self.hardware.read_v), traps)
        wanted_a = rest_a * (self.hardware.potentiated_a / rest_a) ** _MEDIAN_RISE
        low, high, count = _TRIED_SWINGS_V
        tried = torch.linspace(math.log(low), math.log(high), count, device=sizes.device)[:, None] - sizes.log()
        misses = []
        for log_gain in tried:
            self.log_gain.copy_(log_gain)
            misses.append((self(signals_v)[1].median(dim=0).values / wanted_a).log().abs())
        self.log_gain.copy_(tried.gather(0, torch.stack(misses).argmin(dim=0, keepdim=True))[0])

    def forward(self, signals_v: Tensor, chip: Chip | None = None) -> tuple[Tensor, Tensor]:
        """Return each device's read current before and after each window, without read noise or the ADC.

        Args:
            signals_v: The windows, as (..., time). The filters start settled on each window's mean.
            chip: The chip whose devices are used. With None they are all nominal.

        Returns:
            The currents before and the currents after, in amperes, each as (..., devices).
        """
        return self.currents_a(signals_v, draw_traps(self.hardware, chip, self.signs.shape, self.scale_v))

    def currents_a(self, signals_v: Tensor, traps: Traps) -> tuple[Tensor, Tensor]:
        """Return what `forward` does, for devices whose parameters `draw_traps` has already drawn."""
        hardware, start = self.hardware, at_rest(traps, self.hardware.read_v)
        x = ((signals_v - signals_v.mean(dim=-1, keepdim=True)) / self.scale_v)[..., None, :]
        steps_s = self.scale_v.new_full(x.shape[-1:], 1 / self.sample_rate_hz)
        if self.resets:
            start = held(traps, start, hardware.reset_v, hardware.reset_s)
            steps_s[: round(hardware.reset_s * self.sample_rate_hz)] = 0
        lowest_v, highest_v = (
            self.scale_v.new_full((), limit_v) for limit_v in (hardware.gate_min_v, hardware.gate_max_v)
        )
        amplifier = _Amplifier(
            self.signs * self.log_gain.exp(), hardware.read_v + self.bias_v, lowest_v, highest_v, self.rectifies
        )
        constants = sections(*self.bands_hz, self.sample_rate_hz), amplifier, traps
        _, (_, end) = scan(_chain_step, (settled(self.scale_v.new_zeros(())), start), (x, steps_s), constants)
        end_a = drain_current_a(hardware.read_v, end, traps)
        return drain_current_a(hardware.read_v, start, traps).expand_as(end_a), end_a


def digitised_a(current_a: Tensor, noise: Tensor, hardware: ChargeTrapHardware) -> Tensor:
    """Return the current that the ADC reads, given standard normal noise. Gradients pass straight through rounding."""
    current_a = (current_a * (1 + hardware.read_noise * noise)).clamp(min=0)
    if hardware.adc_bits is None:
        return current_a
    step_a: float = (hardware.adc_full_scale_a or hardware.potentiated_a) / (2**hardware.adc_bits - 1)
    codes = (current_a / step_a).clamp(max=2**hardware.adc_bits - 1)
    return step_a * (codes + (codes.round() - codes).detach())


def _chain_step(
    state: tuple[FilterState, Filling],
    inputs: tuple[Tensor, Tensor],
    constants: tuple[tuple[Section, ...], _Amplifier, Traps],
) -> tuple[tuple[()], tuple[FilterState, Filling]]:
    (x, dt_s), (cascade, amplifier, traps) = inputs, constants
    filtered, filter_state = band_pass_step(state[0], x, cascade)
    swing_v = amplifier.gain * filtered
    gate_v = amplifier.level_v + (swing_v.clamp(max=0) if amplifier.rectifies else swing_v)
    gate_v = torch.minimum(torch.maximum(gate_v, amplifier.lowest_v), amplifier.highest_v)
    return (), (filter_state, trap_step(state[1], (gate_v, dt_s), traps)[1])
