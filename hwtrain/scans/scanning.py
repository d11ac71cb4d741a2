"""The loop over time, in plain torch or compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any, cast

import torch
from torch import Tensor

from hwtrain.errors import UserError
from hwtrain.scans.steps import FlatStep, Step, filled, leaves, looped, outline
from hwtrain.utils.attributes import with_value
from hwtrain.utils.tracers import refuse_tracing

_plain = ContextVar("plain", default=False)


def scan(step: Step, state: Any, inputs: Any, constants: Any) -> tuple[Any, Any]:
    """Apply `outputs, state = step(state, inputs, constants)` at each time, and return all outputs and the last state.

    State, inputs, constants and outputs are each a tensor or nested tuples of tensors. Inputs and outputs are
    (..., time), and the state and the constants broadcast against (...). Floats are computed in at least 32 bits.
    `step` must work element by element, and must not branch on a tensor's value.
    """
    refuse_tracing("a filter's or a device's loop over time", "Save the state dict instead, or use torch.compile.")
    if torch.compiler.is_compiling():  # it would unroll the loop
        return cast(tuple[Any, Any], torch.compiler.disable(scan)(step, state, inputs, constants))
    groups = leaves(state), leaves(inputs), leaves(constants)
    if not all(signal.dim() and signal.shape[-1] == groups[1][0].shape[-1] > 0 for signal in groups[1]):
        raise UserError("a signal needs time as its last dimension, with at least one step.")
    flat = FlatStep(step, outline((state, inputs, constants)), *map(len, groups))
    dtype = reduce(torch.promote_types, (tensor.dtype for group in groups for tensor in group), torch.float32)
    states, signals, fixed = ([tensor.to(dtype) for tensor in group] for group in groups)
    shape = torch.broadcast_shapes(
        *(tensor.shape for tensor in states + fixed), *(signal.shape[:-1] for signal in signals)
    )
    states = [tensor.expand(shape) for tensor in states]
    outputs, states = _runner(signals[0].device, shape)(flat, states, signals, fixed, shape)
    return outputs, filled(flat.arguments[0], iter(states))


@contextmanager
def in_plain_torch() -> Iterator[None]:
    """Run scans as Python loops inside the block. They are slower, but have higher derivatives too."""
    with with_value(_plain, True):
        yield


def _runner(device: torch.device, shape: torch.Size) -> Callable[..., tuple[Any, list[Tensor]]]:
    if _plain.get() or not shape.numel():
        return looped
    if device.type == "cpu":
        from hwtrain.scans.compiled import compiled_scan  # numba is slow to import

        return compiled_scan
    if device.type == "cuda":
        from hwtrain.scans.gpu import gpu_scan

        return gpu_scan
    return _shapes_only if device.type == "meta" else looped


def _shapes_only(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    """Run a scan on the meta device. Its tensors have no values, so two steps are enough to find the shapes."""
    outputs, states = looped(flat, states, [signal[..., :2] for signal in signals], fixed, shape)
    expanded = (output[..., -1:].expand(*shape, signals[0].shape[-1]) for output in leaves(outputs))
    return filled(outline(outputs), expanded), states
