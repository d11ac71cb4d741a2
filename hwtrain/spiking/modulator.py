"""The asynchronous delta modulator: a spike whenever the signal has moved by a threshold."""

from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.scans import scan

_MIN_SLOPE = 1e-30  # avoids dividing by 0 on a flat signal


class ModulatorState(NamedTuple):
    """The state of a delta modulator, from which the next chunk of a signal continues."""

    previous: Tensor  # the last sample
    reference: Tensor  # the level from which the signal's movement is measured
    wait: Tensor  # the rest of the refractory period, in steps


def delta_modulate(
    x: Tensor,
    up_threshold: Tensor | float,
    down_threshold: Tensor | float,
    dt_s: float,
    refractory_s: float = 300e-6,
    state: ModulatorState | None = None,
) -> tuple[Tensor, Tensor, ModulatorState]:
    """Return the spikes of a delta modulator, which fires whenever the signal has moved by a threshold.

    The movement counts from a reference, which follows the signal after a spike until the refractory period ends.
    Crossing times are exact for a signal that is straight between its samples, so a step can hold several spikes and
    the refractory period can be any part of one.

    Gradients are those of the rate on a steady slope: 1 / (threshold / slope + refractory period).

    Args:
        x: The signal, as (..., time).
        up_threshold: The rise that makes an UP spike, in the unit of x. It broadcasts against (...).
        down_threshold: The fall that makes a DOWN spike, likewise, as a positive number.
        dt_s: The time between samples.
        refractory_s: The time after a spike in which there is no other.
        state: What the call on the previous chunk returned. None starts from a signal of 0.

    Returns:
        The numbers of UP spikes and of DOWN spikes in each step, each as (..., time), and the state.
    """
    up, down, refractory = _tensors(x, up_threshold, down_threshold, refractory_s / dt_s)
    state = state or at_rest(x)
    with torch.no_grad():
        counts, new_state = scan(_circuit_step, state, x, (up, down, refractory))
    if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (x, up, down)):
        slopes = x.expand_as(counts[0]).diff(prepend=state.previous.expand(counts[0].shape[:-1])[..., None])
        rates = (slopes.relu() / up[..., None], (-slopes).relu() / down[..., None])
        slowed = (rate / (1 + rate * refractory) for rate in rates)
        counts = tuple(count + (rate - rate.detach()) for count, rate in zip(counts, slowed, strict=True))
    return counts[0], counts[1], new_state


@torch.no_grad()
def sampled_modulate(
    x: Tensor, up_threshold: Tensor, down_threshold: Tensor, dt_s: float, refractory_s: float, state: ModulatorState
) -> tuple[Tensor, Tensor, ModulatorState]:
    """Return the UP and DOWN spikes and the state of the modulator in the program of Sharifshazileh et al. 2021.

    It tests only the samples: one that is beyond a threshold spikes, and becomes the reference.
    """
    skipped = max(int(refractory_s / dt_s) - 1, 0)
    counts, new_state = scan(_sampled_step, state, x, _tensors(x, up_threshold, down_threshold, skipped))
    return counts[0], counts[1], new_state


def at_rest(like: Tensor) -> ModulatorState:
    """Return the state of a modulator whose signal has been 0, with the dtype and device of `like`."""
    zero = like.new_zeros(())
    return ModulatorState(zero, zero, zero)


def _tensors(like: Tensor, *values: Tensor | float) -> tuple[Tensor, ...]:
    dtype = torch.promote_types(like.dtype, torch.float32)
    return tuple(value if isinstance(value, Tensor) else like.new_full((), value, dtype=dtype) for value in values)


def _circuit_step(
    state: ModulatorState, x: Tensor, constants: tuple[Tensor, Tensor, Tensor]
) -> tuple[tuple[Tensor, Tensor], ModulatorState]:
    """Count the spikes between two samples, on the straight line that joins them.

    Times are fractions of the step. After the first spike, the others follow at equal intervals.
    """
    (previous, reference, wait), (up, down, refractory) = state, constants
    slope, start = x - previous, wait.clamp(max=1)
    rises, speed, level = slope > 0, slope.abs() + _MIN_SLOPE, previous + slope * start
    reference, threshold = torch.where(wait > 0, level, reference), torch.where(rises, up, down)
    first = start + (threshold - torch.where(rises, level - reference, reference - level)).relu() / speed
    fires, interval = (first <= 1) & (wait < 1), refractory + threshold / speed
    further = ((1 - first) / interval).floor()
    count = torch.where(fires, further + 1, 0.0)
    ready = torch.where(fires, first + further * interval + refractory, wait)
    reference = torch.where(fires, previous + slope * ready.clamp(max=1), reference)
    counts = _marked(torch.where(rises, count, 0.0), torch.where(rises, 0.0, count), first)
    return counts, ModulatorState(x, reference, (ready - 1).relu())


def _sampled_step(
    state: ModulatorState, x: Tensor, constants: tuple[Tensor, Tensor, Tensor]
) -> tuple[tuple[Tensor, Tensor], ModulatorState]:
    (_, reference, wait), (up, down, skipped) = state, constants
    rises, falls = (x > reference + up) & (wait <= 0), (x < reference - down) & (wait <= 0)
    counts = _marked(rises.to(x.dtype), falls.to(x.dtype), 0 * x + reference + up + down)
    reference, wait = torch.where(rises | falls, x, reference), torch.where(rises | falls, skipped, wait - 1)
    return counts, ModulatorState(x, reference, wait.relu())


def _marked(up: Tensor, down: Tensor, value: Tensor) -> tuple[Tensor, Tensor]:
    """Return the counts, or NaN where the value that they were computed from is NaN, so that it is not silence."""
    is_nan = value != value
    return torch.where(is_nan, value, up), torch.where(is_nan, value, down)
