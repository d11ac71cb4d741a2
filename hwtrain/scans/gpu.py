"""Scans on a GPU, in Triton. The backward pass computes the states again, so the forward one saves none."""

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
    """A step's kernels are checked on its first use. If they fail, it is a Python loop from then on."""

    def trial(is_kernel: bool) -> list[Tensor]:
        tensors = [*states, *(signal[..., :_CHECKED_STEPS] for signal in signals), *fixed]
        return _both_ways(flat, tensors, shape, in_triton if is_kernel else looped)

    is_sound = passes_check(getattr(flat.step, "__name__", "a step"), flat, signals[0], trial, rtol=1e-2)
    return (in_triton if is_sound else looped)(flat, states, signals, fixed, shape)


def in_triton(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    """Everything is laid out as (time, lanes)."""
    tensors = [*(each[..., None] for each in states), *signals, *(each[..., None] for each in fixed)]
    rows = [each.expand(*shape, -1).movedim(-1, 0).reshape(-1, shape.numel()).contiguous() for each in tensors]
    results = [each.reshape(len(each), *shape).movedim(0, -1) for each in _Scan.apply(flat, *rows)]
    return filled(trace(flat).outputs, iter(results)), [each[..., 0] for each in results[len(results) - flat.states :]]


def loops_of(flat: FlatStep) -> tuple["Loop", "Loop", "Loop"]:
    """The forward pass, the same noting each step's state in place of its outputs, and the backward pass."""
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
        states = [each.clone() for each in tensors[: flat.states]]
        return *_launch(loops_of(flat)[0], [*states, *tensors[flat.states :]]), *states

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *incoming: Tensor) -> tuple[Tensor | None, ...]:
        flat, tensors, (_, replay, backward) = ctx.flat, ctx.saved_tensors, loops_of(ctx.flat)
        history = _launch(replay, [*(each.clone() for each in tensors[: flat.states]), *tensors[flat.states :]])
        of_outputs = [each.contiguous() for each in incoming[: len(incoming) - flat.states]]
        of_states = [each.clone(memory_format=torch.contiguous_format) for each in incoming[len(of_outputs) :]]
        return None, *of_states, *_launch(backward, [*history, *tensors[flat.states :], *of_outputs, *of_states])


def _launch(loop: "Loop", arguments: Sequence[Tensor]) -> list[Tensor]:
    """Gives what is written and what is summed. The carried arguments change in place."""
    from hwtrain.scans.triton_source import kernel_of

    steps, lanes = (like := arguments[loop.streamed[0]]).shape
    results = [like.new_empty(rows, lanes) for rows in [steps] * len(loop.written) + [1] * len(loop.summed)]
    launch(kernel_of(loop), math.ceil(lanes / BLOCK), *arguments, *results, lanes, steps, BLOCK, num_warps=1)
    return results


def _both_ways(flat: FlatStep, tensors: Sequence[Tensor], shape: torch.Size, run: Callable[..., Any]) -> list[Tensor]:
    """The results, and the gradients for each lane."""
    constants = flat.states + flat.inputs
    wide = [
        each.detach().expand(*shape, -1) if flat.states <= index < constants else each.detach().expand(shape)
        for index, each in enumerate(tensors)
    ]
    own = [each.clone().requires_grad_() for each in wide]
    outputs, states = run(flat, own[: flat.states], own[flat.states : constants], own[constants:], shape)
    results = [*leaves(outputs), *states]
    total = torch.stack([each.sum() for each in results]).sum()
    return [each.detach() for each in (*results, *torch.autograd.grad(total, own, materialize_grads=True))]
