"""A Butterworth band-pass of four poles, with gradients for its edges.

It is two state-variable sections with trapezoidal integrators. That is the bilinear transform's filter exactly, in a
form that stays accurate in float32 far below the sampling rate.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.errors import UserError, check_number
from hwtrain.scans import scan

FilterState = tuple[tuple[Tensor, Tensor], ...]  # the two integrators of each section
HIGHEST_SHARE = 0.45  # the highest edge of a band, as a share of the sampling rate


class Section(NamedTuple):
    """The coefficients of one two-pole state-variable section."""

    keep: Tensor  # the factor on the first integrator's state
    feed: Tensor  # the factor on the input
    warped: Tensor  # tan(pi f / rate) of its pole
    gain: Tensor


def band_pass(
    x: Tensor, low_hz: Tensor | float, high_hz: Tensor | float, sample_rate_hz: float, state: FilterState | None = None
) -> tuple[Tensor, FilterState]:
    """Return a signal after a causal four-pole Butterworth band-pass, with gradients for the signal and the edges.

    Args:
        x: The signal, as (..., time).
        low_hz: The lower edge, above 0. A tensor broadcasts against (...).
        high_hz: The upper edge, below half of the rate. A tensor broadcasts against (...).
        sample_rate_hz: The rate of the signal.
        state: What the call on the previous chunk returned. None starts from a signal of 0.

    Returns:
        The filtered signal, as (..., time), and the state that continues it.
    """
    if (
        not isinstance(low_hz, Tensor)
        and not isinstance(high_hz, Tensor)
        and not 0 < low_hz < high_hz < sample_rate_hz / 2
    ):
        raise UserError(f"a band of {low_hz:g} to {high_hz:g} Hz does not lie below half of {sample_rate_hz:g} Hz.")
    dtype = torch.promote_types(x.dtype, torch.float32)
    low, high = (torch.as_tensor(edge_hz, dtype=dtype, device=x.device) for edge_hz in (low_hz, high_hz))
    return scan(band_pass_step, state or settled(x.new_zeros(())), x, sections(low, high, sample_rate_hz))


def settled(level: Tensor) -> FilterState:
    """Return the filter's state after a long time at one input level."""
    zero = torch.zeros_like(level)
    return (zero, level), (zero, zero)


def sections(low_hz: Tensor, high_hz: Tensor, sample_rate_hz: float) -> tuple[Section, ...]:
    """Return the two sections of the band-pass with these edges."""
    low, high = ((math.pi / sample_rate_hz * edge_hz).tan() for edge_hz in (low_hz, high_hz))
    width, centre_squared = high - low, low * high
    # The poles solve s^2 - p width s + centre^2 = 0, where p = (-1 + j) / sqrt 2. Both pairs have equal damping.
    root = ((torch.hypot(4 * centre_squared, width.square()) + 4 * centre_squared) / 2).sqrt()
    real, imaginary = (width / math.sqrt(2) + width.square() / (2 * root)) / 2, (width / math.sqrt(2) + root) / 2
    upper = torch.hypot(real, imaginary)
    result = []
    for warped in (centre_squared / upper, upper):
        keep = 1 / (1 + warped * (warped + 2 * real / upper))
        result.append(Section(keep, warped * keep, warped, width / warped))
    return tuple(result)


def band_pass_step(state: FilterState, x: Tensor, cascade: tuple[Section, ...]) -> tuple[Tensor, FilterState]:
    """Filter one sample, and return the output and the new state. This is a step for `scan`."""
    new_state = []
    for (first, second), section in zip(state, cascade, strict=True):
        band = section.keep * first + section.feed * (x - second)
        new_state.append((2 * band - first, second + 2 * section.warped * band))
        x = section.gain * band
    return x, tuple(new_state)


def fitted_band(key: str, band_hz: object, sample_rate_hz: float) -> tuple[float, float]:
    """Check the setting `key`, and return its two edges, lowered if they are too high for the sampling rate."""
    if not isinstance(band_hz, list | tuple) or len(band_hz) != 2:
        raise UserError(f"{key}={band_hz!r} is not valid: give two frequencies, such as [1,40].")
    check_number(key, band_hz[0], above=0)
    check_number(key, band_hz[1], above=band_hz[0])
    high_hz = min(band_hz[1], HIGHEST_SHARE * sample_rate_hz)
    return float(band_hz[0] if high_hz == band_hz[1] else min(band_hz[0], high_hz / 2)), float(high_hz)
