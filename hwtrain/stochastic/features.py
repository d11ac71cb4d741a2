"""Six features of a signal, over a window or through leaky integrators."""

from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.frontend import leaky_integrate
from hwtrain.utils.precision import full_precision

FEATURES = ("mean", "mean_abs", "energy", "energy_of_mean", "line_length", "mobility")
"""The names of the features, in the order in which `window_features` and `analog_features` return them."""

_UNIT_V = 1e-4  # the unit of the computation, so that squares do not underflow in float32
_TINY = 1e-20


class FeatureState(NamedTuple):
    """The state from which `analog_features` continues with the next chunk of a signal."""

    last_v: Tensor
    last_live: Tensor
    levels: Tensor | None


def window_features(signal_v: Tensor, sample_rate_hz: float) -> Tensor:
    """Return the six `FEATURES` of each window, from plain means over its samples.

    In order, they are the mean (V), the mean magnitude (V), the mean square (V^2), the square of the mean (V^2), the
    line length, which is the mean magnitude of the slope (V/s), and Hjorth's mobility, which is the RMS slope over the
    standard deviation (rad/s).

    Args:
        signal_v: The windows, as (..., time).
        sample_rate_hz: The rate of the signal.

    Returns:
        The features, as (..., 6).
    """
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
    """Return the six features of `window_features` at every sample, from leaky integrators as a chip has them.

    Every mean is a leaky integral divided by that of a constant, so the first samples are not biased towards 0.

    Args:
        signal_v: The signal, as (..., time).
        tau_s: The integrators' time constant, which broadcasts against (...).
        sample_rate_hz: The rate of the signal.
        state: What the call on the previous chunk returned. None starts afresh.
        live: A mask that broadcasts against the signal. Samples where it is 0 are left out of the means.
        at: The indices of the samples whose features are returned. None is all.

    Returns:
        The features, as (..., 6, time) or (..., 6, len(at)), and the state.
    """
    zero = signal_v.new_zeros(())
    live = (zero + 1 if live is None else live.to(signal_v.dtype)).expand(signal_v.shape)
    state = state or FeatureState(signal_v[..., :1], zero, None)
    tau_s = tau_s if isinstance(tau_s, Tensor) else zero + tau_s
    levels, last = leaky_integrate(_terms(signal_v, live, state), tau_s[..., None], 1 / sample_rate_hz, state.levels)
    if at is not None:  # time is first in a scan's memory, so this copies contiguous rows
        levels = levels.movedim(-1, 0).index_select(0, at).movedim(0, -1).contiguous()
    return _features(levels, sample_rate_hz), FeatureState(signal_v[..., -1:], live[..., -1:], last)


def last_features(signal_v: Tensor, tau_s: Tensor, sample_rate_hz: float, live: Tensor) -> Tensor:
    """Return the last of `analog_features` from a fresh start, as (..., 6). As one weighted sum, it is much faster."""
    terms = _terms(signal_v, live.to(signal_v.dtype), FeatureState(signal_v[..., :1], signal_v.new_zeros(()), None))
    ages_s = torch.arange(signal_v.shape[-1] - 1, -1, -1, dtype=terms.dtype, device=terms.device) / sample_rate_hz
    weights = (-ages_s / tau_s[..., None]).clamp(min=-40.0).exp()
    with full_precision(terms):
        return _features((weights[..., None, :] @ terms.mT).mT, sample_rate_hz)[..., 0]


def _terms(signal_v: Tensor, live: Tensor, state: FeatureState) -> Tensor:
    """Return the seven terms that are averaged, as (..., 7, time).

    They are the mask of valid samples, x, |x| and x^2, and then the mask of valid differences, |dx| and dx^2.
    """
    x, change = signal_v / _UNIT_V, signal_v.diff(prepend=state.last_v) / _UNIT_V
    both = live * torch.cat([state.last_live.expand(state.last_v.shape), live[..., :-1]], dim=-1)
    x, change = x * live, change * both
    return torch.stack([live, x, x.abs(), x * x, both, change.abs(), change * change], dim=-2)


def _features(levels: Tensor, sample_rate_hz: float) -> Tensor:
    """Return the six features from the averages of the seven `_terms`."""
    mean, magnitude, energy = (levels[..., 1:4, :] / (levels[..., :1, :] + _TINY)).unbind(dim=-2)
    length, roughness = (levels[..., 5:, :] / (levels[..., 4:5, :] + _TINY)).unbind(dim=-2)
    variance = torch.maximum(energy - mean * mean, 1e-7 * energy) + 1e-12
    mobility = sample_rate_hz * (roughness / variance + 1e-12).sqrt()
    in_volts = _UNIT_V * mean, _UNIT_V * magnitude, _UNIT_V**2 * energy, (_UNIT_V * mean).square()
    return torch.stack([*in_volts, _UNIT_V * sample_rate_hz * length, mobility], dim=-2)
