"""Scans on a GPU, in Triton. The forward pass saves no states: the backward pass recomputes them."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from hwtrain.kernels.triton_support import launch, passes_check
from hwtrain.scans.steps import FlatStep, filled, leaves, looped
from hwtrain.scans.tracing import trace, trace_backward

if TYPE_CHECKING:
    from hwtrain.scans.triton_source import Loop

BLOCK = 64
_CHECKED_STEPS = 32


def gpu_scan(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    """Run a scan on a GPU. A step's kernels are checked on first use, and replaced by a Python loop if they fail."""

    def trial(is_kernel: bool) -> list[Tensor]:
        tensors = [*states, *(signal[..., :_CHECKED_STEPS] for signal in signals), *fixed]
        return _results_and_gradients(flat, tensors, shape, in_triton if is_kernel else looped)

    passed = passes_check(getattr(flat.step, "__name__", "a step"), flat, signals[0], trial, rtol=1e-2)
    return (in_triton if passed else looped)(flat, states, signals, fixed, shape)


def in_triton(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    """Run a scan as Triton kernels, with every tensor laid out as (time, lanes)."""
    tensors = [*(tensor[..., None] for tensor in states), *signals, *(tensor[..., None] for tensor in fixed)]
    rows = [tensor.expand(*shape, -1).movedim(-1, 0).reshape(-1, shape.numel()).contiguous() for tensor in tensors]
    results = [tensor.reshape(len(tensor), *shape).movedim(0, -1) for tensor in _Scan.apply(flat, *rows)]
    return filled(trace(flat).outputs, iter(results)), [end[..., 0] for end in results[len(results) - flat.states :]]


def loops_of(flat: FlatStep) -> tuple["Loop", "Loop", "Loop"]:
    """Return three loops: the forward pass, one that stores each step's state instead, and the backward pass."""
    from hwtrain.scans.triton_source import Loop

    forward, backward, constants = trace(flat).forward, trace_backward(flat), flat.states + flat.inputs
    outputs = len(forward.results) - flat.states
    first = Loop(
        forward,
        carried=tuple(enumerate(forward.results[outputs:])),
        streamed=tuple(range(flat.states, constants)),
        written=forward.results[:outputs],
    )
    last = Loop(
        backward,
        carried=tuple(enumerate(backward.results[: flat.states], flat.count + outputs)),
        streamed=(*range(constants), *range(flat.count, flat.count + outputs)),
        written=backward.results[flat.states : constants],
        summed=backward.results[constants:],
        backwards=True,
    )
    return first, first._replace(written=tuple(range(flat.states))), last


class _Scan(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, flat: FlatStep, *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.flat = flat
        ctx.save_for_backward(*tensors)
        states = [tensor.clone() for tensor in tensors[: flat.states]]
        return *_launch(loops_of(flat)[0], [*states, *tensors[flat.states :]]), *states

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *incoming: Tensor) -> tuple[Tensor | None, ...]:
        flat, tensors, (_, recompute, backward) = ctx.flat, ctx.saved_tensors, loops_of(ctx.flat)
        history = _launch(recompute, [*(tensor.clone() for tensor in tensors[: flat.states]), *tensors[flat.states :]])
        d_outputs = [tensor.contiguous() for tensor in incoming[: len(incoming) - flat.states]]
        d_states = [tensor.clone(memory_format=torch.contiguous_format) for tensor in incoming[len(d_outputs) :]]
        return None, *d_states, *_launch(backward, [*history, *tensors[flat.states :], *d_outputs, *d_states])


def _launch(loop: "Loop", arguments: Sequence[Tensor]) -> list[Tensor]:
    """Run a loop, and return its written and then its summed results. The carried arguments change in place."""
    from hwtrain.scans.triton_source import kernel_of

    steps, lanes = (like := arguments[loop.streamed[0]]).shape
    results = [like.new_empty(rows, lanes) for rows in [steps] * len(loop.written) + [1] * len(loop.summed)]
    launch(kernel_of(loop), math.ceil(lanes / BLOCK), *arguments, *results, lanes, steps, BLOCK, num_warps=1)
    return results


def _results_and_gradients(
    flat: FlatStep, tensors: Sequence[Tensor], shape: torch.Size, run: Callable[..., Any]
) -> list[Tensor]:
    """Return the scan's results and the gradients of their sum, with every argument expanded to all lanes."""
    constants = flat.states + flat.inputs
    expanded = [
        tensor.detach().expand(*shape, -1) if flat.states <= index < constants else tensor.detach().expand(shape)
        for index, tensor in enumerate(tensors)
    ]
    copies = [tensor.clone().requires_grad_() for tensor in expanded]
    outputs, states = run(flat, copies[: flat.states], copies[flat.states : constants], copies[constants:], shape)
    results = [*leaves(outputs), *states]
    total = torch.stack([tensor.sum() for tensor in results]).sum()
    return [tensor.detach() for tensor in (*results, *torch.autograd.grad(total, copies, materialize_grads=True))]
