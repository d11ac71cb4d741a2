"""DACs and ADCs: a fixed range, evenly spaced codes, and clipping beyond them."""

import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
import torch
from torch import Tensor, nn

from hwtrain.crossbar.ops.quantise.histogram import Histogram
from hwtrain.kernels.numba_support import Array, as_arrays, compiled, has_kernels, torch_threads

_SAMPLE = 1 << 16  # values that a range is estimated from
_STRIDES = (1, 3, 7, 13, 31, 61, 127, 251, 509, 1021, 4093, 16381)  # primes, so that no row or column is favoured
_TRACKING_PERIOD = 16  # training batches between two observations of the signal
_TRACKING_MOMENTUM = 0.2
_SETTLED_OBSERVATIONS = round(1 / _TRACKING_MOMENTUM)
_MIN_KERNEL_SIZE = 1 << 15  # values
_SET_AT_EVERY_CALL = frozenset(("replayed", "is_repeated", "_is_observing", "_batches"))

_Quantised = tuple[Tensor, Tensor | None, Tensor | None]  # the result, and its derivatives by x and by the step


class CodeRange(NamedTuple):
    """The codes of a converter, whose output is round(clip(steps + shift, lowest, highest)) - shift."""

    lowest: Tensor
    highest: Tensor
    shift: Tensor


class Range(NamedTuple):
    """A converter's full scale before any learned gain, and 1 if it is signed or else 0."""

    full_scale: Tensor
    signed: Tensor


def digitise(steps: Tensor, codes: CodeRange) -> Tensor:
    """Return the nearest code to each value, given in steps. The gradient passes where nothing was clipped."""
    return quantise(steps + codes.shift, torch.ones_like(codes.shift), codes.lowest, codes.highest) - codes.shift


def quantise(x: Tensor, step: Tensor, lowest: Tensor | int, highest: Tensor | int) -> Tensor:
    """Return step x round(clip(x / step, lowest, highest)), with straight-through gradients for x and the one step."""
    result: Tensor = _Quantise.apply(x, step, lowest, highest, torch.is_grad_enabled())
    return result


class _Quantise(torch.autograd.Function):
    """`quantise` with its own backward pass, since autograd's makes about three times as many passes over x."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, step: Tensor, lowest: Any, highest: Any, grad_enabled: bool) -> Tensor:
        needs_grad = grad_enabled and any(ctx.needs_input_grad)
        has_kernel = x.dtype == torch.float32 and x.is_contiguous() and step.dim() == 0 and has_kernels(x)
        quantised = _in_one_pass if has_kernel and x.numel() >= _MIN_KERNEL_SIZE else _in_torch
        result, inside, per_step = quantised(x, step, lowest, highest, needs_grad, needs_grad and step.requires_grad)
        ctx.step_shape = step.shape
        ctx.save_for_backward(inside, per_step)
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        inside, per_step = ctx.saved_tensors
        d_step = None if per_step is None else (grad * per_step).sum().view(ctx.step_shape)
        return grad * inside if ctx.needs_input_grad[0] else None, d_step, None, None, None


def _in_torch(x: Tensor, step: Tensor, lowest: Any, highest: Any, for_x: bool, for_step: bool) -> _Quantised:
    steps = x / step
    if not for_x:
        return steps.clamp_(lowest, highest).round_().mul_(step), None, None
    codes = steps.clamp(lowest, highest)
    inside = torch.eq(codes, steps, out=torch.empty_like(steps))  # floats multiply faster than bools
    codes.round_()
    per_step = torch.addcmul(codes, steps, inside, value=-1) if for_step else None
    return codes.mul_(step), inside, per_step


def _in_one_pass(x: Tensor, step: Tensor, lowest: Any, highest: Any, for_x: bool, for_step: bool) -> _Quantised:
    grid = np.array([step.item(), float(lowest), float(highest)], np.float32)
    result, inside, per_step = (x.new_empty(x.shape if is_wanted else 0) for is_wanted in (True, for_x, for_step))
    with torch_threads():
        _fill(grid, *(array.reshape(-1) for array in as_arrays(x, result, inside, per_step)))
    return result, inside if for_x else None, per_step if for_step else None


@compiled(parallel=True)
def _fill(grid: Array, x: Array, result: Array, inside: Array, per_step: Array) -> None:
    step, lowest, highest = grid[0], grid[1], grid[2]
    for index in numba.prange(len(x)):
        steps = x[index] / step
        clipped = lowest if steps < lowest else highest if steps > highest else steps
        code, passes = np.rint(clipped), np.float32(clipped == steps)
        result[index] = code * step
        if len(inside):
            inside[index] = passes
        if len(per_step):
            per_step[index] = code - steps * passes


class Converter(nn.Module):
    """A bank of converters with one range: 0 to full scale, or symmetric if the signal was ever negative.

    The range is a quantile of the magnitudes seen in training. It leaves a share of 4^(1 - bits) outside, close to the
    least-squares choice for a normal signal. Like a batch norm's statistics, it follows the data in training mode and
    is fixed in evaluation mode. `log_gain` widens or narrows it. A converter that is evaluated before it has a range
    takes one from that batch, and discards it when training begins.
    """

    full_scale: Tensor
    signed: Tensor
    log_gain: Tensor

    def __init__(self, bits: int | None, learned: bool, like: Tensor) -> None:
        super().__init__()
        self.bits, self._clipped_share = bits, min(4.0 ** (1 - (bits or 1)), 0.5)
        self.histogram: Histogram | None = None  # collects the signal during a calibration
        self.is_perfect = False  # whether it acts as a perfect converter, as it does early in a calibration
        self.replayed: Range | None = None  # the range of a call that a checkpoint repeats
        self.is_repeated = False  # whether its layer was already called in this pass
        self._batches, self._observations, self._is_observing = 0, 0, False
        self._is_from_evaluation = False  # whether the range comes from a batch that was only evaluated
        self._last_grid: tuple[tuple[Any, ...], tuple[Tensor, CodeRange]] | None = None
        # The full scale before this pass, the one that suits this pass, and whether this pass had negative values.
        self._pending: tuple[Tensor, Tensor, Tensor] | None = None
        self.register_buffer("full_scale", like.new_ones(()))
        self.register_buffer("signed", like.new_zeros(()))  # a float, so that models can be averaged
        if learned and bits is not None:
            self.log_gain = nn.Parameter(like.new_zeros(()))
        else:
            self.register_buffer("log_gain", like.new_zeros(()))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SET_AT_EVERY_CALL:  # skip nn.Module's checks, which slow a small layer down
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    def forward(self, x: Tensor) -> Tensor:
        """Return x rounded and clipped to the converter's codes, in the units of x. A perfect converter returns x."""
        if self.bits is None:
            return x
        if self.should_observe():
            self.observe(x)
        if self.is_perfect:
            return x
        step, codes = self.grid()
        return digitise(x / step, codes) * step if self.bits == 1 else quantise(x, step, codes.lowest, codes.highest)

    def range(self) -> Range:
        """Return a copy of the range in use, in float32 or more."""
        dtype = torch.promote_types(self.full_scale.dtype, torch.float32)
        return self.replayed or Range(self.full_scale.to(dtype, copy=True), (self.signed > 0).to(dtype))

    def largest(self) -> Tensor:
        """Return the value of the highest code."""
        return self._widened(self.range().full_scale)

    def _widened(self, full_scale: Tensor) -> Tensor:
        return full_scale * self.log_gain.to(full_scale.dtype).exp()

    def grid(self) -> tuple[Tensor, CodeRange]:
        """Return the value of one step, and the range of the codes."""
        if self.replayed or self.log_gain.requires_grad or not has_kernels(self.full_scale):
            return self._grid()
        # Cached, since a range seldom changes and the grid's dozen operations slow a small layer down.
        numbers = (self.full_scale.item(), self.signed.item(), self.log_gain.item())
        key = (*numbers, self.bits, self.full_scale.dtype, torch.is_inference_mode_enabled())
        if self._last_grid is None or self._last_grid[0] != key:
            self._last_grid = key, self._grid()
        return self._last_grid[1]

    def _grid(self) -> tuple[Tensor, CodeRange]:
        assert self.bits is not None
        full_scale, signed = self.range()
        full_scale = self._widened(full_scale)
        zero = torch.zeros_like(signed)
        if self.bits == 1:  # a signed comparator has no zero: its codes are -1/2 and 1/2
            return full_scale * (1 + signed), CodeRange(zero, zero + 1, signed / 2)
        highest = 2.0**self.bits - 1 - signed * 2.0 ** (self.bits - 1)
        return full_scale / highest, CodeRange(-highest * signed, highest, zero)

    def should_observe(self) -> bool:
        """Count a training batch, and return whether this call's signal should update the range."""
        if self.histogram is not None or self.replayed is not None:
            return self.histogram is not None
        if self.is_repeated:
            return self._is_observing
        if (unset := self.unset) and not self.training:
            self.warn_of_test_data()
        self._batches += self.training
        is_due = self._batches <= 4 or self._batches % _TRACKING_PERIOD == 0
        self._is_observing = unset or (self.training and is_due)
        return self._is_observing

    @property
    def unset(self) -> bool:
        """Whether the converter needs a range and has not yet seen a signal to take one from."""
        if self.training:
            self.forget_evaluation()
        if self.bits is None or self._observations:
            return False
        # A range may have been copied into the buffer, as when models are averaged.
        if not self.full_scale.is_meta and bool(self.full_scale != 1):
            self._observations = _SETTLED_OBSERVATIONS
        return not self._observations

    def warn_of_test_data(self) -> None:
        """Warn that this batch sets the range until training begins, unless the converter is in training."""
        if not self.training:
            self._is_from_evaluation = True
            warnings.warn(
                "Converter ranges were not set, so this batch sets them. If it is test data, first call "
                "hwtrain.crossbar.calibrate(model, training_inputs).",
                stacklevel=1,
            )

    def forget_evaluation(self) -> None:
        """Discard the range if it comes from a batch that was only evaluated, which may be validation or test data."""
        if self._is_from_evaluation:
            self.reset_range()

    @torch.no_grad()
    def observe(self, x: Tensor) -> None:
        """Move the range towards the one that suits x. All calls of a layer in one pass count as one observation."""
        if x.numel() == 0:
            return
        if self.histogram is not None:
            self.histogram.add(x)
            return
        stride = next((prime for prime in _STRIDES if x.numel() <= prime * _SAMPLE), _STRIDES[-1])
        x = x.nan_to_num(0, 0, 0)
        sample = x.flatten()[::stride].abs()
        # Zeros are exact at any range. They do not count, or a sparse signal would lose all of its values.
        clipped = (sample.count_nonzero() * self._clipped_share).long()
        largest = sample.topk(int(len(sample) * self._clipped_share) + 1).values
        lowest, highest = torch.aminmax(x)
        seen = torch.where(clipped > 0, largest.take(clipped), torch.maximum(-lowest, highest)).to(self.full_scale)
        if not self._observations and not seen.is_meta and not seen:  # only zeros or NaN, which suggest no range
            return
        if self.is_repeated and self._pending is not None:
            before, earlier, is_signed = self._pending
            self._pending = before, torch.maximum(seen, earlier), is_signed | (lowest < 0)
        else:
            self._observations, self._pending = self._observations + 1, (self.full_scale.clone(), seen, lowest < 0)
        if not self.is_repeated or self._observations == 1:  # otherwise the range is fixed until the pass ends
            self._update_range(*self._pending)

    def end_pass(self) -> None:
        """Update the range with what the layer's repeated calls in this pass have observed."""
        if self._pending is not None:
            if self.is_repeated:
                self._update_range(*self._pending)
            self._pending = None

    def set_range(self, histogram: Histogram) -> None:
        """Set the range from a calibration's histogram, unless that is empty."""
        if not histogram.is_empty:
            seen = histogram.exceeded_by(self._clipped_share)
            self.full_scale.copy_(torch.where(seen > 0, seen, 1.0))
            self.signed.copy_(histogram.is_signed)
            self._observations, self._is_from_evaluation = _SETTLED_OBSERVATIONS, False

    def reset_range(self) -> None:
        """Discard what was seen so far, so that the next signal sets the range afresh."""
        self._observations, self._pending, self._is_from_evaluation = 0, None, False
        self.full_scale.fill_(1)
        self.signed.fill_(0)

    @torch.no_grad()
    def _update_range(self, before: Tensor, seen: Tensor, is_signed: Tensor) -> None:
        weight = max(1 / self._observations, _TRACKING_MOMENTUM)
        self.full_scale.copy_(torch.where((seen > 0) & seen.isfinite(), seen * weight + before * (1 - weight), before))
        self.signed.copy_((self.signed > 0) | is_signed)

    def get_extra_state(self) -> Tensor:
        """Return the counts of batches and of observations, and the resolution that they were made at."""
        return torch.tensor([self._batches, self._observations, self.bits or 0], device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the counts from `get_extra_state`, unless they were made at another resolution."""
        self._batches, self._observations, bits = state.round().long().tolist()
        self._is_from_evaluation = not self._batches and 0 < self._observations < _SETTLED_OBSERVATIONS
        if bits != (self.bits or 0):  # a range suits one resolution only
            self._batches = 0
            self.reset_range()

    def extra_repr(self) -> str:
        return f"bits={self.bits}"
