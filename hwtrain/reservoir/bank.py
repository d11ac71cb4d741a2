"""Charge-trap devices, each behind its own band-pass, amplifier and rectifier."""

import copy
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip
from hwtrain.errors import UserError
from hwtrain.frontend.bandpass import FilterState, Section, band_pass_step, sections, settled
from hwtrain.frontend.spread import Bands, draw_bands, filter_streams
from hwtrain.reservoir.charge_trap import (
    Filling,
    Traps,
    at_rest,
    current_at_a,
    drain_current_a,
    draw_traps,
    held,
    shifted_threshold_v,
    trap_step,
)
from hwtrain.reservoir.charge_trap_hardware import ChargeTrapHardware
from hwtrain.reservoir.reads import ReadLayer
from hwtrain.scans import scan

_TRIED_SWINGS_V = (0.125, 32.0, 17)  # the RMS gate swings that `calibrate` tries: the lowest, the highest, how many
BANK_DRIVE, GENTLE_DRIVE = 0.6, 0.3  # the `drive` of `calibrate` for a bank, and for the published pair of devices


class _Amplifier(NamedTuple):
    gain: Tensor
    level_v: Tensor
    lowest_v: Tensor
    highest_v: Tensor
    reset_v: Tensor
    rectifies: bool


class Circuit(NamedTuple):
    """A bank's filters and devices on one chip, or on several stacked chips."""

    bands: Bands
    traps: Traps


class BankState(NamedTuple):
    """The state from which `ChargeTrapBank.read_on` continues with the next chunk of a signal."""

    filters: FilterState
    filling: Filling
    rest_a: Tensor  # the read currents with no signal


class ChargeTrapBank(ReadLayer):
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
        resets: Whether a window begins with the reset pulse, during which its signal is lost.
        shares_filter: Whether all devices are behind one filter, and so have one draw of its spread.
        noisy_reads: Whether `forward` adds the read noise and the ADC on a chip. None is False, with a warning on a
            chip that was chosen for the model.
    """

    hardware: ChargeTrapHardware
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
        shares_filter: bool = False,
        noisy_reads: bool | None = None,
    ) -> None:
        super().__init__(noisy_reads)
        if len(signs) != len(bands_hz) or not all(0 < low < high < sample_rate_hz / 2 for low, high in bands_hz):
            raise UserError("a bank needs a sign for each band, and bands that rise and lie below half of the rate.")
        self.hardware, self.sample_rate_hz, self.rectifies, self.resets = hardware, sample_rate_hz, rectifies, resets
        self.shares_filter = shares_filter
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
    def calibrate(self, signals_v: Tensor, drive: float = BANK_DRIVE) -> None:
        """Set the gains so that the median training window potentiates each device part of the way.

        Args:
            signals_v: Training windows, as (windows, time).
            drive: The share of the way from rest to full potentiation, on a logarithmic scale of the current.
        """
        if not signals_v.isfinite().all():
            raise UserError("the signals to calibrate on hold NaN or infinity. Leave those windows out.")
        centred_v = signals_v - signals_v.mean(dim=-1, keepdim=True)
        self.scale_v.fill_(float(centred_v.double().square().mean(dim=-1).sqrt().median()) or 1.0)
        cascade = sections(*self.bands_hz, self.sample_rate_hz)
        filtered, _ = scan(
            band_pass_step, settled(self.scale_v.new_zeros(())), centred_v[:, None] / self.scale_v, cascade
        )
        rms = filtered.square().mean(dim=-1).sqrt().median(dim=0).values.clamp(min=1e-6)
        traps = draw_traps(self.hardware, None, (), self.scale_v)
        rest_a = drain_current_a(self.hardware.read_v, at_rest(traps, self.hardware.read_v), traps)
        wanted_a = rest_a * (self.hardware.potentiated_a / rest_a) ** drive
        low, high, count = _TRIED_SWINGS_V
        tried = torch.linspace(math.log(low), math.log(high), count, device=rms.device)[:, None] - rms.log()
        errors, nominal = [], self._drawn(None)
        for log_gain in tried:
            self.log_gain.copy_(log_gain)
            errors.append((self.read_alone(signals_v, nominal)[..., 1].median(dim=0).values / wanted_a).log().abs())
        self.log_gain.copy_(tried.gather(0, torch.stack(errors).argmin(dim=0, keepdim=True))[0])

    def forward(self, signals_v: Tensor, chip: Chip | int | None = None) -> tuple[Tensor, Tensor]:
        """Return each device's read current before and after each window.

        Args:
            signals_v: The windows, as (..., time). Each starts with the devices at rest and the filters settled on its
                mean, which no chip could do. `read_on` is causal.
            chip: The chip whose filters and devices are used, or its number. None is the chip that is chosen for the
                model. If none is, they are all nominal.

        Returns:
            The currents before and the currents after, in amperes, each as (..., devices).
        """
        chip = self._chip_to_read(chip)
        currents_a = self.read_alone(signals_v, self._drawn(chip))
        if chip and self.noisy_reads:
            currents_a = digitised_a(currents_a, torch.randn_like(currents_a), self.hardware)
        before_a, after_a = currents_a.unbind(dim=-1)
        return before_a, after_a

    def currents_a(self, signals_v: Tensor, traps: Traps) -> tuple[Tensor, Tensor]:
        """Return what `forward` does, for nominal filters and devices that `draw_traps` has already drawn."""
        before_a, after_a = self.read_alone(signals_v, self._drawn(None)._replace(traps=traps)).unbind(dim=-1)
        return before_a, after_a

    def streams(self) -> set[Hashable]:
        """Return labels for the random streams of the devices and the filters."""
        return {Traps} | filter_streams(self.hardware.frontend)

    def circuit(
        self, chip: Chip | int | None = None, copies: Sequence[int] = (), devices: int | None = None
    ) -> Circuit:
        """Return the filters and devices of a chip.

        Args:
            chip: The chip to draw from, which is given as to `forward`.
            copies: The leading shape of banks with draws of their own, such as (channels,).
            devices: The number of devices to draw. With 1, a single device takes each of the gains in turn.
        """
        return self._drawn(self.chip_in_use(chip), copies, devices)

    def _drawn(self, chip: Chip | None, copies: Sequence[int] = (), devices: int | None = None) -> Circuit:
        low_hz, high_hz = (edge_hz[:1] if self.shares_filter else edge_hz for edge_hz in self.bands_hz)
        bands = draw_bands(self.hardware.frontend, chip, low_hz, high_hz, self.sample_rate_hz, copies)
        return Circuit(bands, draw_traps(self.hardware, chip, (*copies, devices or len(self.signs)), self.scale_v))

    def read_alone(self, signals_v: Tensor, circuit: Circuit, reads: int = 1) -> Tensor:
        """Return the currents of `forward`, as (..., devices, 1 + reads): one before, and the rest evenly spaced."""
        hardware, traps, start = self.hardware, circuit.traps, at_rest(circuit.traps, self.hardware.read_v)
        steps_s = self.scale_v.new_full(signals_v.shape[-1:], 1 / self.sample_rate_hz)
        if self.resets:
            start = held(traps, start, hardware.reset_v, hardware.reset_s)
            steps_s[: round(hardware.reset_s * self.sample_rate_hz)] = 0
        centred_v, state = signals_v - signals_v.mean(dim=-1, keepdim=True), (settled(steps_s.new_zeros(())), start)
        thresholds_v, _ = self._simulate(centred_v, steps_s, None, circuit, state)
        after_a = current_at_a(hardware.read_v - thresholds_v[_read_at(steps_s, 0, reads)], traps)
        before_a = drain_current_a(hardware.read_v, start, traps)
        return torch.cat([before_a.expand_as(after_a[:1]), after_a]).movedim(0, -1)

    def read_on(
        self, signal_v: Tensor, circuit: Circuit, state: BankState | None = None, *, windows: int = 1, reads: int = 1
    ) -> tuple[Tensor, BankState]:
        """Return the read currents of a bank that runs continuously, and the state that continues them.

        Args:
            signal_v: Windows end to end, as (..., time).
            circuit: What `circuit` returned.
            state: What the call on the previous chunk returned. None starts after a long time at a signal of 0.
            windows: The number of windows in the signal.
            reads: The number of evenly spaced reads in a window, of which the last is at its end.

        Returns:
            Currents in amperes, without read noise or the ADC, as (windows, ..., devices, 1 + reads), and the state.
            A window's first current is its reference: the one after its reset or, without resets, the one at rest.
        """
        hardware, traps, state = self.hardware, circuit.traps, state or self.rest(circuit)
        steps_s = self.scale_v.new_full((windows, signal_v.shape[-1] // windows), 1 / self.sample_rate_hz)
        lost = self.lost_samples if self.resets else 0
        if lost + reads > steps_s.shape[1]:
            raise UserError(
                f"a window of {steps_s.shape[1]} samples is too short for a reset of {lost} samples and {reads} reads. "
                "Lower hardware.reset_s."
            )
        resetting = (torch.arange(steps_s.shape[1], device=steps_s.device) < lost).repeat(windows) if lost else None
        thresholds_v, new_state = self._simulate(signal_v, steps_s.flatten(), resetting, circuit, state[:2])
        by_sample_v = torch.unflatten(thresholds_v, 0, (windows, -1)).transpose(0, 1)
        after_a = current_at_a(hardware.read_v - by_sample_v[_read_at(steps_s, lost, reads)], traps)
        before_a = current_at_a(hardware.read_v - by_sample_v[lost - 1], traps) if lost else state.rest_a
        return torch.cat([before_a.expand_as(after_a[:1]), after_a]).movedim(0, -1), BankState(*new_state, state.rest_a)

    def rest(self, circuit: Circuit) -> BankState:
        """Return the state after a long time at a signal of 0."""
        hardware = self.hardware
        filling = at_rest(
            circuit.traps, (hardware.read_v + self.bias_v).clamp(hardware.gate_min_v, hardware.gate_max_v)
        )
        rest_a = drain_current_a(hardware.read_v, filling, circuit.traps)
        return BankState(settled(self.scale_v.new_zeros(())), filling, rest_a)

    @property
    def lost_samples(self) -> int:
        """The number of samples that a reset takes in `read_on`: its length, rounded up."""
        return math.ceil(self.hardware.reset_s * self.sample_rate_hz - 1e-9)

    def _simulate(
        self,
        signal_v: Tensor,
        steps_s: Tensor,
        resetting: Tensor | None,
        circuit: Circuit,
        state: tuple[FilterState, Filling],
    ) -> tuple[Tensor, tuple[FilterState, Filling]]:
        """Drive the devices with a signal. Return their thresholds as (time, ..., devices), and the last state."""
        hardware, (bands, traps) = self.hardware, circuit
        gate_v = (self.scale_v.new_full((), v) for v in (hardware.gate_min_v, hardware.gate_max_v, hardware.reset_v))
        lowest_v, highest_v, reset_v = gate_v
        gain, level_v = self.signs * self.log_gain.exp() * bands.gain, hardware.read_v + self.bias_v
        amplifier = _Amplifier(gain, level_v, lowest_v, highest_v, reset_v, self.rectifies)
        inputs = (signal_v / self.scale_v)[..., None, :], steps_s, resetting
        constants = sections(bands.low_hz, bands.high_hz, self.sample_rate_hz), amplifier, traps
        thresholds_v, new_state = scan(_chain_step, state, inputs, constants)
        return thresholds_v.movedim(-1, 0), new_state


def digitised_a(current_a: Tensor, noise: Tensor, hardware: ChargeTrapHardware) -> Tensor:
    """Return the current that the ADC reads, given standard normal noise. Gradients pass straight through rounding."""
    current_a = (current_a * (1 + hardware.read_noise * noise)).clamp(min=0)
    if hardware.adc_bits is None:
        return current_a
    step_a: float = (hardware.adc_full_scale_a or hardware.potentiated_a) / (2**hardware.adc_bits - 1)
    codes = (current_a / step_a).clamp(max=2**hardware.adc_bits - 1)
    return step_a * (codes + (codes.round() - codes).detach())


def _read_at(steps_s: Tensor, lost: int, reads: int) -> Tensor:
    """Return the indices of a window's samples after which the devices are read."""
    return lost + (torch.arange(1, reads + 1, device=steps_s.device) * (steps_s.shape[-1] - lost) - 1) // reads


def _chain_step(
    state: tuple[FilterState, Filling],
    inputs: tuple[Tensor, Tensor, Tensor | None],
    constants: tuple[tuple[Section, ...], _Amplifier, Traps],
) -> tuple[Tensor, tuple[FilterState, Filling]]:
    """Take one sample through the band-pass, the amplifier and the traps, and return the threshold and the state."""
    (x, dt_s, resetting), (cascade, amplifier, traps) = inputs, constants
    filtered, filter_state = band_pass_step(state[0], x, cascade)
    swing_v = amplifier.gain * filtered
    gate_v = amplifier.level_v + (swing_v.clamp(max=0) if amplifier.rectifies else swing_v)
    gate_v = torch.minimum(torch.maximum(gate_v, amplifier.lowest_v), amplifier.highest_v)
    gate_v = gate_v if resetting is None else torch.where(resetting > 0, amplifier.reset_v, gate_v)
    _, filling = trap_step(state[1], (gate_v, dt_s), traps)
    return shifted_threshold_v(filling, traps), (filter_state, filling)
