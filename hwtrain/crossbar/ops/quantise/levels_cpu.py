"""The CPU kernel that rounds a layer's weights to the levels of one slice, with its own backward pass."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hwtrain.crossbar.ops.simd import panels
from hwtrain.kernels.numba_support import Array, as_arrays, compiled, fresh


class Rounding(NamedTuple):
    """How a matrix is rounded. `reference` does the same in plain torch, given the matrix and any fixed step."""

    highest: int
    cell_steps: int
    per_output: bool
    reference: Callable[[Tensor, Tensor | None], tuple[Tensor, Tensor]]


def rounded(matrix: Tensor, step: Tensor | None, rounding: Rounding) -> tuple[Tensor, Tensor]:
    """Return what `rounding.reference` does. In memory the levels are (inputs, outputs), the order of the tiles."""
    by_input, step_used = _Round.apply(matrix, step, rounding)
    return by_input.T.unsqueeze(-1), step_used


class _Round(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, matrix: Tensor, given_step: Tensor | None, rounding: Rounding) -> tuple[Tensor, Tensor]:
        (weights,), largest = as_arrays(matrix), None
        if given_step is None:
            axis = 1 if rounding.per_output else None
            largest = np.maximum(weights.max(axis, keepdims=True), -weights.min(axis, keepdims=True))
            step = np.where(largest > 0, largest, 1) / weights.dtype.type(rounding.highest)
        else:
            step = as_arrays(given_step)[0].copy()
        by_input = fresh(matrix.shape[::-1], matrix)
        _forward(weights, step.ravel(), rounding.highest, rounding.cell_steps, by_input.numpy())
        ctx.save_for_backward(matrix, given_step)
        ctx.rounding, ctx.step, ctx.largest = rounding, step.ravel(), largest
        return by_input, torch.from_numpy(step)

    @staticmethod
    def backward(ctx: Any, d_by_input: Tensor, d_step: Tensor) -> tuple[Tensor | None, ...]:
        (matrix, given_step), rounding = ctx.saved_tensors, ctx.rounding
        if torch.is_grad_enabled():  # only the reference has higher derivatives
            # Views, since the step may depend on the matrix, and that path is not this function's.
            inputs = [tensor.view_as(tensor).requires_grad_() for tensor in (matrix, given_step) if tensor is not None]
            outputs = rounding.reference(inputs[0], None if given_step is None else inputs[1])
            grads = torch.autograd.grad(outputs, inputs, (d_by_input.T.unsqueeze(-1), d_step), create_graph=True)
            return grads[0], None if given_step is None else grads[1], None
        d_matrix, d_step = fresh(matrix.shape, matrix), d_step.clone(memory_format=torch.contiguous_format)
        weights, d_levels, d_weights, d_steps = as_arrays(matrix, d_by_input, d_matrix, d_step.view(-1))
        _backward(weights, ctx.step, rounding.cell_steps, d_levels, d_weights, d_steps)
        if given_step is not None:
            return d_matrix, d_step, None
        by_step = len(d_steps), -1
        _through_largest(weights.reshape(by_step), ctx.largest, d_steps / rounding.highest, d_weights.reshape(by_step))
        return d_matrix, None, None


@compiled()
def _forward(weights: Array, steps: Array, highest: int, cell_steps: int, by_input: Array) -> None:
    levels, limit, full = np.empty_like(weights), weights.dtype.type(highest), weights.dtype.type(cell_steps)
    for output in range(len(weights)):
        step = steps[output % len(steps)]
        for index in range(weights.shape[1]):
            exact = weights[output, index] / step
            whole = np.rint(-limit if exact < -limit else limit if exact > limit else exact)
            levels[output, index] = whole / full if np.isfinite(exact) else np.nan
    panels.transpose(by_input, levels, len(levels), levels.shape[1])


@compiled()
def _backward(weights: Array, steps: Array, cell_steps: int, d_levels: Array, d_weights: Array, d_steps: Array) -> None:
    """Set `d_weights`, and add to `d_steps`, as though nothing were rounded or clipped."""
    panels.transpose(d_weights, d_levels, len(d_levels), d_levels.shape[1])
    for output in range(len(weights)):
        step, overlap = steps[output % len(steps)], 0.0
        slope = weights.dtype.type(1 / (cell_steps * step))
        for index in range(weights.shape[1]):
            d_weights[output, index] *= slope
            overlap += d_weights[output, index] * weights[output, index]
        d_steps[output % len(steps)] -= overlap / step


@compiled()
def _through_largest(weights: Array, largest: Array, d_largest: Array, d_weights: Array) -> None:
    """Share the gradient of each row's largest magnitude equally among the weights that have it."""
    for row in range(len(weights)):
        size, ties = largest[row, 0], 0
        for index in range(weights.shape[1]):
            ties += abs(weights[row, index]) == size
        share = weights.dtype.type(d_largest[row] / ties)
        for index in range(weights.shape[1] if size > 0 else 0):
            if abs(weights[row, index]) == size:
                d_weights[row, index] += share if weights[row, index] > 0 else -share
