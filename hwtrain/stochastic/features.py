"""Six features of a signal, over a window or through leaky integrators."""

from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.frontend import leaky_integrate
from hwtrain.precision import full_precision

FEATURES = ("mean", "mean_abs", "energy", "energy_of_mean", "line_length", "mobility")
_UNIT_V = 1e-4  # so that squares stay far from float32's floor
_TINY = 1e-20


class FeatureState(NamedTuple):
    last_v: Tensor
    last_live: Tensor
    levels: Tensor | None


def window_features(signal_v: Tensor, sample_rate_hz: float) -> Tensor:
    """(..., time) to (..., FEATURES). Line length is in volts a second, and mobility in radians a second."""
    one = signal_v.new_ones(())
    terms = _terms(signal_v, one.expand(signal_v.shape), FeatureState(signal_v[..., :1], 0 * one, None))
    return _features(terms.mean(dim=-1, keepdim=True), sample_rate_hz)[..., 0]


def analog_features(
    signal_v: Tensor,
    tau_s: Tensor | float,
    sample_rate_hz: float,
    state: FeatureState | None = None,
    *,
    live: Tensor | None = None,
    at: Tensor | None = None,
) -> tuple[Tensor, FeatureState]:
    """(..., time) to (..., FEATURES, time), and the state that continues it. tau_s broadcasts against (...).

    Every mean is a leaky integral over that of a constant, so a fresh start is not taken for silence. Samples where
    `live` is 0 are passed over. `at` chooses the times to return.
    """
    zero = signal_v.new_zeros(())
    live = (zero + 1 if live is None else live.to(signal_v.dtype)).expand(signal_v.shape)
    state = state or FeatureState(signal_v[..., :1], zero, None)
    tau_s = tau_s if isinstance(tau_s, Tensor) else zero + tau_s
    levels, last = leaky_integrate(_terms(signal_v, live, state), tau_s[..., None], 1 / sample_rate_hz, state.levels)
    if at is not None:  # a scan lays time out first, so whole rows are copied
        levels = levels.movedim(-1, 0).index_select(0, at).movedim(0, -1).contiguous()
    return _features(levels, sample_rate_hz), FeatureState(signal_v[..., -1:], live[..., -1:], last)


def last_features(signal_v: Tensor, tau_s: Tensor, sample_rate_hz: float, live: Tensor) -> Tensor:
    """The last of `analog_features` from a fresh start, (..., FEATURES). As one weighted sum, it is much faster."""
    terms = _terms(signal_v, live.to(signal_v.dtype), FeatureState(signal_v[..., :1], signal_v.new_zeros(()), None))
    ages_s = torch.arange(signal_v.shape[-1] - 1, -1, -1, dtype=terms.dtype, device=terms.device) / sample_rate_hz
    weights = (-ages_s / tau_s[..., None]).clamp(min=-40.0).exp()
    with full_precision(terms):
        return _features((weights[..., None, :] @ terms.mT).mT, sample_rate_hz)[..., 0]


def _terms(signal_v: Tensor, live: Tensor, state: FeatureState) -> Tensor:
    """What is averaged, (..., 7, time): the samples' count and three terms, then the differences' count and two."""
    x, change = signal_v / _UNIT_V, signal_v.diff(prepend=state.last_v) / _UNIT_V
    both = live * torch.cat([state.last_live.expand(state.last_v.shape), live[..., :-1]], dim=-1)
    x, change = x * live, change * both
    return torch.stack([live, x, x.abs(), x * x, both, change.abs(), change * change], dim=-2)


def _features(levels: Tensor, sample_rate_hz: float) -> Tensor:
    mean, magnitude, energy = (levels[..., 1:4, :] / (levels[..., :1, :] + _TINY)).unbind(dim=-2)
    length, roughness = (levels[..., 5:, :] / (levels[..., 4:5, :] + _TINY)).unbind(dim=-2)
    variance = torch.maximum(energy - mean * mean, 1e-7 * energy) + 1e-12
    mobility = sample_rate_hz * (roughness / variance + 1e-12).sqrt()
    in_volts = _UNIT_V * mean, _UNIT_V * magnitude, _UNIT_V**2 * energy, (_UNIT_V * mean).square()
    return torch.stack([*in_volts, _UNIT_V * sample_rate_hz * length, mobility], dim=-2)
