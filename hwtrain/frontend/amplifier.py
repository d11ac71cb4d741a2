"""Each channel's amplifier: its noise, gain, offset and clipping."""

import math
from collections.abc import Hashable, Sequence

import torch
from torch import Tensor

from hwtrain.chips import Chip, PhysicalLayer, as_chips, mismatched
from hwtrain.errors import UserError
from hwtrain.frontend.hardware import FrontEnd
from hwtrain.frontend.noise import WindowNoise
from hwtrain.scans import scan
from hwtrain.utils.tracers import uncompiled

_COUPLING_HZ = 0.1  # the level that the clipping is centred on follows the signal up to this frequency


class Amplifiers:
    """The amplifiers of some chips, one for each channel. Their output is referred to the input.

        output = gain x clip(signal + offset + noise, level - clip_v, level + clip_v)

    The level is a slow mean of the earlier windows, so that an electrode's own offset takes none of the range. A window
    of zeros marks a missing channel, and its output is zeros too.

    Args:
        front_end: The sizes of the faults.
        chips: The chips or their numbers, or a number n for chips 0 to n - 1. Each has amplifiers of its own.
        sample_rate_hz: The rate of the signal.
    """

    def __init__(self, front_end: FrontEnd, chips: int | Sequence[Chip | int], sample_rate_hz: float) -> None:
        self.front_end, self.chips, self.sample_rate_hz = front_end, as_chips(chips), sample_rate_hz
        self._drawn: dict[Hashable, Tensor] = {}
        self._noise = WindowNoise(self.chips, "amplifier noise")
        self._levels: tuple[Tensor, Tensor] | None = None

    def __call__(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return signals of (windows, channels, samples) as (chips, windows, channels, samples), with gradients.

        Args:
            signals_v: The windows, which continue those of the previous call.
            run_positions: How many windows precede each one without a gap. With None, each is independent.
        """
        if not self.front_end.amplifier_faults:
            return signals_v.expand(len(self.chips), -1, -1, -1)
        live = signals_v.ne(0).any(dim=-1, keepdim=True)
        gain, offset_v = self.drawn(signals_v.shape[1], signals_v)[:, :, None, :, None]
        noise = self._noise.draw(signals_v, signals_v.shape[-1]) if self.front_end.noise_v else signals_v.new_zeros(())
        level_v = self._level_v(signals_v.detach(), live, run_positions)
        return _output_v(self.front_end, signals_v, gain * live, offset_v, noise, level_v)

    def drawn(self, channels: int, like: Tensor) -> Tensor:
        """Return the gains and the offsets in volts, as (2, chips, channels), with the dtype and device of `like`."""
        if (key := (self.front_end, channels, like.dtype)) not in self._drawn:
            by_chip = [torch.stack(_draw(self.front_end, chip, (channels,), like)) for chip in self.chips]
            self._drawn[key] = torch.stack(by_chip, dim=1)
        return self._drawn[key].to(like)

    def _level_v(self, signals_v: Tensor, live: Tensor, run_positions: Tensor | None) -> Tensor:
        """Return the level that each window's clipping is centred on, as (windows, channels, 1)."""
        first_v = signals_v[..., :1]
        if run_positions is None or self.front_end.clip_v is None:
            return first_v
        share = first_v.new_full(
            (), -math.expm1(-2 * math.pi * _COUPLING_HZ * signals_v.shape[-1] / self.sample_rate_hz)
        )
        inputs = first_v[..., 0].T, signals_v.mean(dim=-1).T, live[..., 0].T, (run_positions > 0).to(first_v)
        level_v, self._levels = scan(_level_step, self._levels or tuple(first_v.new_zeros(2)), inputs, share)
        return torch.unsqueeze(level_v.T, -1).to(first_v)


class AmplifierLayer(PhysicalLayer):
    """`Amplifiers` as a layer of a network, which runs on one chip at a time. Each window is amplified on its own.

    Args:
        front_end: The sizes of the faults.
        sample_rate_hz: The rate of the signal.
    """

    def __init__(self, front_end: FrontEnd, sample_rate_hz: float) -> None:
        super().__init__()
        self.front_end, self.sample_rate_hz = front_end, sample_rate_hz

    def forward(self, signals_v: Tensor, chip: Chip | int | None = None) -> Tensor:
        """Return the amplifiers' output, referred to the input.

        Args:
            signals_v: The windows, as (windows, channels, samples). The result has the same shape.
            chip: The chip whose amplifiers are used, or its number. None is the chip that is chosen for the model. If
                none is, the signals pass unchanged.
        """
        chip = self.chip_in_use(chip)
        if signals_v.dim() != 3:
            raise UserError(f"signals of {tuple(signals_v.shape)} are not (windows, channels, samples).")
        if chip is None:
            return signals_v
        return uncompiled(self._amplified)(signals_v, chip)

    def _amplified(self, signals_v: Tensor, chip: Chip) -> Tensor:
        return Amplifiers(self.front_end, [chip], self.sample_rate_hz)(signals_v)[0]

    def streams(self) -> set[Hashable]:
        """Return a label for the amplifiers' random streams."""
        return {Amplifiers}


def with_random_amplifiers(front_end: FrontEnd, signals_v: Tensor, amplifiers: Sequence[int] | None = None) -> Tensor:
    """Return signals of (..., samples) after new random amplifiers, for training. Draws follow `torch.manual_seed`.

    `amplifiers` is a shape that broadcasts against (...), and None gives every row its own. The clipping is centred
    on each row's mean.
    """
    if not front_end.amplifier_faults:
        return signals_v
    gain, offset_v = _draw(front_end, Chip.fresh(), (*(amplifiers or signals_v.shape[:-1]), 1), signals_v)
    live, level_v = signals_v.ne(0).any(dim=-1, keepdim=True), signals_v.detach().mean(dim=-1, keepdim=True)
    return _output_v(front_end, signals_v, gain * live, offset_v, torch.randn_like(signals_v), level_v)


def _draw(front_end: FrontEnd, chip: Chip, shape: Sequence[int], like: Tensor) -> tuple[Tensor, Tensor]:
    gain = mismatched(like.new_ones(()), front_end.gain_sigma, chip, "amplifier gain", shape)
    return gain, front_end.offset_sigma_v * chip.normal("amplifier offset", shape, like)


def _output_v(
    front_end: FrontEnd, signals_v: Tensor, gain: Tensor, offset_v: Tensor, noise: Tensor, level_v: Tensor
) -> Tensor:
    input_v = torch.add(signals_v + offset_v, noise, alpha=front_end.noise_v)
    if front_end.clip_v is not None:
        input_v = input_v.clamp(level_v - front_end.clip_v, level_v + front_end.clip_v)
    return gain * input_v


def _level_step(
    state: tuple[Tensor, Tensor], inputs: tuple[Tensor, ...], share: Tensor
) -> tuple[Tensor, tuple[Tensor, Tensor]]:
    """Advance the level by one window. After a gap or a missing window, it restarts at the window's first sample."""
    (level_v, was_live), (first_v, mean_v, live, continues) = state, inputs
    level_v = torch.where(was_live * continues > 0, level_v, first_v)
    return level_v, (level_v + share * (mean_v - level_v), live)
