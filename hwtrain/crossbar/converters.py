"""DACs and ADCs: a fixed range, evenly spaced codes, and clipping beyond them."""

import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from hwtrain.kernels import as_arrays, compiled, torch_threads

_SAMPLE = 1 << 16  # values that a range is estimated from
_STRIDES = (1, 3, 7, 13, 31, 61, 127, 251, 509, 1021, 4093, 16381)  # primes, so that no row or column is favoured
_TRACKING_PERIOD = 16  # training batches between two looks at the signal
_TRACKING_MOMENTUM = 0.2
_WORTH_A_KERNEL = 1 << 18  # values; fewer stay in the cache from one pass to the next


def round_through(x: Tensor) -> Tensor:
    """Round, with the gradient of the identity."""
    return x.detach().round() + (x - x.detach())


class CodeRange(NamedTuple):
    """The codes of a converter, whose output is round(clip(steps + shift, lowest, highest)) - shift."""

    lowest: Tensor
    highest: Tensor
    shift: Tensor


def digitise(steps: Tensor, codes: CodeRange) -> Tensor:
    """Return the nearest code to each value, given in steps. The gradient passes where nothing was clipped."""
    return quantise(steps + codes.shift, torch.ones_like(codes.shift), codes.lowest, codes.highest) - codes.shift


def quantise(x: Tensor, step: Tensor, lowest: Tensor | int, highest: Tensor | int) -> Tensor:
    """Return step x round(clip(x / step, lowest, highest)), with straight-through gradients for x and the one step."""
    result: Tensor = _Quantise.apply(x, step, lowest, highest, torch.is_grad_enabled())
    return result


class _Quantise(torch.autograd.Function):
    """Written out, since autograd's own version makes about three times as many passes over x."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, step: Tensor, lowest: Any, highest: Any, records: bool) -> Tensor:
        if not (records and any(ctx.needs_input_grad)):
            return _without_gradients(x, step, lowest, highest)
        steps = x / step
        codes = steps.clamp(lowest, highest)
        inside = torch.eq(codes, steps, out=torch.empty_like(steps))  # floats multiply faster than bools
        codes.round_()
        ctx.step_shape = step.shape
        ctx.save_for_backward(inside, torch.addcmul(codes, steps, inside, value=-1) if step.requires_grad else None)
        return codes.mul_(step)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        inside, per_step = ctx.saved_tensors
        d_step = None if per_step is None else (grad * per_step).sum().view(ctx.step_shape)
        return grad * inside if ctx.needs_input_grad[0] else None, d_step, None, None, None


def _without_gradients(x: Tensor, step: Tensor, lowest: Any, highest: Any) -> Tensor:
    fits = x.is_cpu and x.dtype == torch.float32 and x.is_contiguous() and step.dim() == 0
    if torch.compiler.is_compiling() or not fits or x.numel() < _WORTH_A_KERNEL:
        return (x / step).clamp_(lowest, highest).round_().mul_(step)
    grid, result = x.new_tensor([float(step.detach()), float(lowest), float(highest)]), torch.empty_like(x)
    with torch_threads():
        _in_one_pass(*as_arrays(x.view(-1), grid, result.view(-1)))
    return result


@compiled(parallel=True)
def _in_one_pass(x: NDArray[Any], grid: NDArray[Any], result: NDArray[Any]) -> None:
    step, lowest, highest = grid[0], grid[1], grid[2]
    for index in numba.prange(len(x)):
        steps = x[index] / step
        result[index] = np.rint(lowest if steps < lowest else highest if steps > highest else steps) * step


class Converter(nn.Module):
    """A bank of converters with one range: 0 to full scale, or symmetric if the signal was ever negative.

    The range is a quantile of the magnitudes seen in training. It leaves a share of 4^(1 - bits) outside, close to the
    least-squares choice for a normal signal. Like a batch norm's statistics, it follows the data in training mode and
    is fixed in evaluation mode. `log_gain` widens or narrows it.
    """

    full_scale: Tensor
    signed: Tensor
    log_gain: Tensor

    def __init__(self, bits: int | None, learned: bool, like: Tensor) -> None:
        super().__init__()
        self.bits = bits
        self.calibrating = False
        self._batches = self._looks = 0
        self.register_buffer("full_scale", like.new_ones(()))
        self.register_buffer("signed", like.new_zeros((), dtype=torch.bool))
        if learned and bits is not None:
            self.log_gain = nn.Parameter(like.new_zeros(()))
        else:
            self.register_buffer("log_gain", like.new_zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        """Return x rounded and clipped to the converter's codes, in the units of x. A perfect converter returns x."""
        if self.bits is None:
            return x
        if self.wants_to_look():
            self.look(x)
        step, codes = self.grid()
        return digitise(x / step, codes) * step if self.bits == 1 else quantise(x, step, codes.lowest, codes.highest)

    def grid(self) -> tuple[Tensor, CodeRange]:
        """Return the value of one step, and the range of the codes."""
        assert self.bits is not None
        full_scale, signed = self.full_scale * self.log_gain.exp(), self.signed.to(self.full_scale.dtype)
        zero = torch.zeros_like(signed)
        if self.bits == 1:  # a signed comparator has no zero: its codes are -1/2 and 1/2
            return full_scale * (1 + signed), CodeRange(zero, zero + 1, signed / 2)
        highest = 2.0**self.bits - 1 - signed * 2.0 ** (self.bits - 1)
        return full_scale / highest, CodeRange(-highest * signed, highest, zero)

    def wants_to_look(self) -> bool:
        """Count a batch, and say whether the range should follow it."""
        if self.calibrating:
            return True
        if self.training:
            self._batches += 1
            return self._batches <= 4 or self._batches % _TRACKING_PERIOD == 0
        if self.unset:
            self.warn_of_test_data()
        return self.unset

    @property
    def unset(self) -> bool:
        """Whether the converter needs a range and has not yet seen a signal to take one from."""
        return self.bits is not None and not self._looks

    def warn_of_test_data(self) -> None:
        """Warn that this batch sets the range, unless the converter is in training or being calibrated."""
        if not (self.training or self.calibrating):
            warnings.warn(
                "Converter ranges were not set, so this batch sets them. If it is test data, first call "
                "hwtrain.crossbar.calibrate(model, training_inputs).",
                stacklevel=1,
            )

    @torch.no_grad()
    def look(self, x: Tensor) -> None:
        """Move the range towards the one that suits x."""
        assert self.bits is not None
        if x.numel() == 0:
            return
        stride = next((prime for prime in _STRIDES if x.numel() <= prime * _SAMPLE), _STRIDES[-1])
        sample = x.flatten()[::stride].abs()
        # Zeros are exact at any range. They do not count, or a sparse signal would lose all of its values.
        share = min(4.0 ** (1 - self.bits), 0.5)
        clipped = (sample.count_nonzero() * share).long()
        largest = sample.topk(int(len(sample) * share) + 1).values
        lowest, highest = torch.aminmax(x)
        seen = torch.where(clipped > 0, largest.take(clipped), torch.maximum(-lowest, highest)).to(self.full_scale)
        self._looks += 1
        weight = 1 / self._looks if self.calibrating else max(1 / self._looks, _TRACKING_MOMENTUM)
        usable = (seen > 0) & seen.isfinite()
        self.full_scale.copy_(torch.where(usable, seen * weight + self.full_scale * (1 - weight), self.full_scale))
        self.signed.logical_or_(lowest < 0)

    def forget(self) -> None:
        """Discard what was seen so far, so that the next signal sets the range afresh."""
        self._looks = 0
        self.signed.fill_(False)

    def get_extra_state(self) -> Tensor:
        """Return the counts of batches and of looks at the signal, and the resolution that they were made at."""
        return torch.tensor([self._batches, self._looks, self.bits or 0], device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the counts from `get_extra_state`, unless they were made at another resolution."""
        self._batches, self._looks, bits = state.tolist()
        if bits != (self.bits or 0):  # a range suits one resolution only
            self._batches = self._looks = 0

    def extra_repr(self) -> str:
        """Return the resolution, for the module's printed form."""
        return f"bits={self.bits}"
