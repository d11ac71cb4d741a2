"""A headstage: a band-pass and a delta modulator for each band."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, PhysicalLayer, mismatched
from hwtrain.errors import UserError, check_integer, check_number
from hwtrain.frontend.bandpass import FilterState, band_pass, settled
from hwtrain.frontend.spread import draw_bands, filter_streams
from hwtrain.spiking.baseline import BaselineRule
from hwtrain.spiking.hardware import SpikingHardware
from hwtrain.spiking.modulator import ModulatorState, at_rest, delta_modulate, sampled_modulate

HFO_BANDS_HZ = ((80.0, 250.0), (250.0, 500.0))
_GRID_HZ, _MICROVOLT = 35_000, 1e-6  # the time grid and the threshold step in the program of Sharifshazileh et al.
_ROUNDING = 1e-4  # of a step, so that a time on a step's border falls on the same side however the signal is cut
_RESET_S = 0.004


class Headstage(NamedTuple):
    """One chip's filter edges, and its factors on the UP and DOWN thresholds. Each is (..., bands)."""

    low_hz: Tensor
    high_hz: Tensor
    up: Tensor
    down: Tensor


class EncoderState(NamedTuple):
    """The state of a `DeltaEncoder`, from which the next chunk of a signal continues."""

    offset_v: Tensor  # the last sample of the reset
    filters: FilterState
    filtered_v: Tensor  # the last sample
    modulator: ModulatorState
    samples: int  # how many have been encoded so far


class Encoded(NamedTuple):
    """The result of `DeltaEncoder.run`: the spikes, the filtered signal and the state after them."""

    spikes: Tensor  # (..., 2 x bands, steps): UP and DOWN of the first band, then of the next
    filtered_v: Tensor  # (..., bands, samples)
    state: EncoderState


class DeltaEncoder(PhysicalLayer):
    """A headstage that turns a signal into spikes, with a band-pass and a delta modulator for each band.

    A band spikes UP or DOWN whenever its signal has moved by a threshold. That threshold is the band's baseline (its
    background level) times a factor, which is a parameter. The filters start from a short reset, so an offset makes no
    event.

    Args:
        sample_rate_hz: The rate of the signal.
        bands_hz: The lower and upper edge of each band, below half of the rate.
        factors: Each band's initial threshold over its baseline. None is 1 for all.
        hardware: The mismatch and the refractory period. None is `SpikingHardware()`.
        rule: How the baseline is measured. None is `BaselineRule()`.
        floor_share: The initial value, between 0 and 1, of a parameter s that makes a band's baseline own^(1 - s) x
            last^s. The last band is mostly the noise floor, so a channel that is busy in a lower band keeps a lower
            threshold there. With None, each band uses its own baseline.
        substeps: The number of steps of spikes for each sample.
        as_authors: Whether to round thresholds up to whole microvolts and test them at 35 kHz, as the program of
            Sharifshazileh et al. 2021 does. That form has no gradients.
    """

    bands_hz: Tensor

    def __init__(
        self,
        sample_rate_hz: float,
        bands_hz: Sequence[tuple[float, float]] = HFO_BANDS_HZ,
        factors: Sequence[float] | None = None,
        *,
        hardware: SpikingHardware | None = None,
        rule: BaselineRule | None = None,
        floor_share: float | None = None,
        substeps: int = 1,
        as_authors: bool = False,
    ) -> None:
        super().__init__()
        for low_hz, high_hz in bands_hz:
            if not 0 < low_hz < high_hz < sample_rate_hz / 2:
                raise UserError(f"a band of {low_hz:g} to {high_hz:g} Hz is not below half of {sample_rate_hz:g} Hz.")
        factors = [1.0] * len(bands_hz) if factors is None else factors
        if not bands_hz or len(factors) != len(bands_hz) or min(factors) <= 0:
            raise UserError("an encoder needs at least one band, and a factor above 0 for each.")
        check_integer("substeps", substeps, 1)
        check_number("floor_share", floor_share, above=0, below=1, or_none=True)
        self.sample_rate_hz, self.substeps, self.as_authors = sample_rate_hz, substeps, as_authors
        self.hardware, self.rule = hardware or SpikingHardware(), rule or BaselineRule()
        self.log_factor = nn.Parameter(torch.tensor(factors, dtype=torch.float32).log())
        self.floor_logit = None if floor_share is None else nn.Parameter(torch.tensor(floor_share).logit())
        self.register_buffer("bands_hz", torch.tensor(bands_hz, dtype=torch.float32))

    @property
    def dt_s(self) -> float:
        """The length of one step of the spikes, in seconds."""
        return 1 / (self.sample_rate_hz * self.substeps)

    def baseline_v(self, signal_v: Tensor) -> Tensor:
        """Return each band's baseline in volts, as (..., bands), for a signal of (..., time).

        As in the paper, the baseline is measured in software, through nominal filters.
        """
        first_v = signal_v[..., None, : math.ceil(self.rule.span_s * self.sample_rate_hz)]
        centred_v, _ = after_reset(first_v, self.sample_rate_hz)
        filtered_v, _ = band_pass(centred_v, self.bands_hz[:, 0], self.bands_hz[:, 1], self.sample_rate_hz)
        return self.rule(filtered_v, self.sample_rate_hz)

    def thresholds_v(self, baseline_v: Tensor) -> Tensor:
        """Return the nominal thresholds for these baselines. Both are in volts, as (..., bands)."""
        if self.floor_logit is not None:
            baseline_v = baseline_v * (baseline_v[..., -1:] / baseline_v) ** self.floor_logit.sigmoid()
        thresholds_v = baseline_v * self.log_factor.exp()
        return (thresholds_v / _MICROVOLT).ceil() * _MICROVOLT if self.as_authors else thresholds_v

    def forward(
        self,
        signal_v: Tensor,
        baseline_v: Tensor | None = None,
        *,
        chip: Chip | int | None = None,
        state: EncoderState | None = None,
    ) -> tuple[Tensor, EncoderState]:
        """Return the spikes for a signal, and the state that continues them.

        Args:
            signal_v: The signal, as (..., time).
            baseline_v: The baselines, as (..., bands). None measures them on this signal, and cannot go with a state.
            chip: The chip whose mismatch applies, or its number. None is the chip that is chosen for the model. If none
                is, all values are nominal.
            state: What the call on the previous chunk of the signal returned. None starts with the reset.

        Returns:
            Spike counts of (..., 2 x bands, time x substeps), with UP and DOWN of the first band first, and the state.
        """
        headstage = self.headstage(self.hardware, chip)
        if state is not None and baseline_v is None:
            raise UserError("state is given without baseline_v. Give the baseline_v of the signal's first chunk too.")
        baseline_v = self.baseline_v(signal_v) if baseline_v is None else baseline_v
        encoded = self.run(signal_v, baseline_v, headstage, self.hardware, state)
        return encoded.spikes, encoded.state

    def streams(self) -> set[Hashable]:
        """Return labels for the random streams of the modulators and the filters."""
        return {DeltaEncoder} | filter_streams(self.hardware.frontend)

    def headstage(self, hardware: SpikingHardware, chip: Chip | int | None, copies: Sequence[int] = ()) -> Headstage:
        """Return the filter edges and threshold factors on a chip, which is given as to `forward`.

        `copies` is the leading shape of headstages with mismatch of their own, such as (channels,).
        """
        chip = self.chip_in_use(chip)
        (low_hz, high_hz), filter_mismatch = self.bands_hz.T, hardware.mismatch * hardware.filter_share
        bands = draw_bands(hardware.frontend, chip, low_hz, high_hz, self.sample_rate_hz, copies, filter_mismatch)
        up, down = (
            mismatched(torch.ones_like(self.log_factor), hardware.mismatch, chip, direction, copies)
            for direction in "ud"
        )
        return Headstage(bands.low_hz, bands.high_hz, up / bands.gain, down / bands.gain)

    def run(
        self,
        signal_v: Tensor,
        baseline_v: Tensor,
        headstage: Headstage,
        hardware: SpikingHardware,
        state: EncoderState | None = None,
    ) -> Encoded:
        """Return the spikes, the filtered signal and the state, for values that `headstage` has already drawn.

        The other arguments are those of `forward`. Of `hardware`, only the refractory period is used.
        """
        zero = signal_v.new_zeros(())
        state = state or EncoderState(zero, settled(zero), zero, at_rest(zero), 0)
        centred_v, offset_v = after_reset(signal_v, self.sample_rate_hz, state.samples, state.offset_v)
        filtered_v, filters = band_pass(centred_v[..., None, :], *headstage[:2], self.sample_rate_hz, state.filters)
        thresholds_v = self.thresholds_v(baseline_v)
        levels_v, samples = (thresholds_v * headstage.up, thresholds_v * headstage.down), signal_v.shape[-1]
        if self.as_authors:
            # The grid counts from the signal's start, so that chunks give the same result as one pass.
            per_sample = _GRID_HZ / self.sample_rate_hz
            first, last = (math.floor(sample * per_sample) + 1 for sample in (state.samples, state.samples + samples))
            positions = torch.arange(first, last, dtype=torch.float64, device=zero.device) / per_sample - state.samples
            fine_v = _interpolate(state.filtered_v, filtered_v, positions)
            up, down, modulator = sampled_modulate(
                fine_v, *levels_v, 1 / _GRID_HZ, hardware.refractory_s, state.modulator
            )
            steps = ((positions * self.substeps - _ROUNDING).ceil().long() - 1).clamp(0, samples * self.substeps - 1)
            spikes = torch.stack([up, down], dim=-2)
            spikes = spikes.new_zeros(*spikes.shape[:-1], samples * self.substeps).index_add_(-1, steps, spikes)
        else:
            fine_v = filtered_v
            if self.substeps > 1:
                positions = torch.arange(1, samples * self.substeps + 1, dtype=torch.float64, device=zero.device)
                fine_v = _interpolate(state.filtered_v, filtered_v, positions / self.substeps)
            up, down, modulator = delta_modulate(fine_v, *levels_v, self.dt_s, hardware.refractory_s, state.modulator)
            spikes = torch.stack([up, down], dim=-2)
        new_state = EncoderState(offset_v, filters, filtered_v[..., -1], modulator, state.samples + samples)
        return Encoded(spikes.flatten(-3, -2), filtered_v, new_state)


def after_reset(
    signal_v: Tensor, sample_rate_hz: float, earlier_samples: int = 0, offset_v: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Return the signal less its offset, and that offset, which is the last sample of the first 4 ms.

    The result is 0 for those 4 ms. The first sample would be a poor offset, because the first few samples of a
    resampled file ring, as they do in the Zurich corpus.
    """
    reset_samples = min(max(int(_RESET_S * sample_rate_hz) + 1 - earlier_samples, 0), signal_v.shape[-1])
    if reset_samples or offset_v is None:
        offset_v = signal_v[..., reset_samples - 1 : reset_samples]
    return nn.functional.pad(signal_v[..., reset_samples:] - offset_v, (reset_samples, 0)), offset_v


def _interpolate(before: Tensor, x: Tensor, positions: Tensor) -> Tensor:
    """Interpolate x linearly at these positions. Position 0 is the sample `before`, and 1 is x's first."""
    joined = torch.cat([before.expand(x.shape[:-1])[..., None], x], dim=-1)
    left = positions.floor().clamp(0, x.shape[-1] - 1)
    return torch.lerp(joined[..., left.long()], joined[..., left.long() + 1], (positions - left).to(x.dtype))
