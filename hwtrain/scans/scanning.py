"""The loop over time, in plain torch or compiled."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from hwtrain.errors import UserError
from hwtrain.scans.steps import FlatStep, Step, filled, leaves, outline

_plain = ContextVar("plain", default=False)


def scan(step: Step, state: Any, inputs: Any, constants: Any) -> tuple[Any, Any]:
    """Apply `outputs, state = step(state, inputs, constants)` at each time. Gives all outputs and the last state.

    Each of these is a tensor or nested tuples of them. Inputs and outputs are (..., time). The state and the
    constants broadcast against (...). The step works element by element, and does not branch on a tensor's value.
    Floats are at least 32 bits wide.
    """
    groups = leaves(state), leaves(inputs), leaves(constants)
    if not all(each.dim() and each.shape[-1] == groups[1][0].shape[-1] > 0 for each in groups[1]):
        raise UserError("a signal needs time as its last dimension, with at least one step.")
    flat = FlatStep(step, outline((state, inputs, constants)), *map(len, groups))
    dtype = reduce(torch.promote_types, (each.dtype for group in groups for each in group), torch.float32)
    states, signals, fixed = ([each.to(dtype) for each in group] for group in groups)
    shape = torch.broadcast_shapes(*(each.shape for each in states + fixed), *(each.shape[:-1] for each in signals))
    states = [each.expand(shape) for each in states]
    if _plain.get() or signals[0].device.type != "cpu" or not shape.numel() or torch.compiler.is_compiling():
        outputs, states = _loop(flat, states, signals, fixed, shape)
    else:
        from hwtrain.scans.compiled import compiled_scan  # numba is slow to import

        outputs, states = compiled_scan(flat, states, signals, fixed, shape)
    return outputs, filled(flat.arguments[0], iter(states))


@contextmanager
def in_plain_torch() -> Iterator[None]:
    """Inside the block, scans are Python loops, which have higher derivatives too."""
    token = _plain.set(True)
    try:
        yield
    finally:
        _plain.reset(token)


def _loop(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    history, outputs = [], None
    for now in zip(*(each.unbind(-1) for each in signals), strict=True):
        outputs, states = flat([*states, *now, *fixed])
        history.append(leaves(outputs))
    stacked = (torch.stack(each, dim=-1).expand(*shape, -1) for each in zip(*history, strict=True))
    return filled(outline(outputs), stacked), [each.expand(shape) for each in states]
