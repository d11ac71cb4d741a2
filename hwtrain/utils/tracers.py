"""Keeping the simulation out of torch's tracers, which can record neither the draws of a chip nor the kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch
from torch.fx import _symbolic_trace
from torch.jit._trace import is_tracing

from hwtrain.errors import UserError

Function = TypeVar("Function", bound=Callable[..., Any])


class _UntraceableError(UserError, AssertionError):
    """A `UserError` that a strict export lets through, since dynamo wraps every error but an assertion's in its own."""


def uncompiled(function: Function) -> Function:
    """Return the function hidden from torch.compile, which then runs it as it is."""
    return cast(Function, torch.compiler.disable(function)) if torch.compiler.is_compiling() else function


def refuse_tracing(what: str, remedy: str) -> None:
    """Raise a `UserError` inside torch.export, torch.jit.trace, torch.fx or an ONNX export."""
    is_exporting = getattr(torch.compiler, "is_exporting", bool)  # torch 2.6 lacks it
    if is_exporting() or is_tracing() or _symbolic_trace._is_fx_tracing_flag:
        _refuse(what, remedy)


def _refuse(what: str, remedy: str) -> None:
    raise untraceable(what, remedy)


# As `torch.compiler.assume_constant_result` does, without its slow import: dynamo then calls it instead of tracing it.
vars(_refuse)["_dynamo_marked_constant"] = True


def untraceable(what: str, remedy: str) -> UserError:
    """Return the error for a layer that a tracer cannot record."""
    return _UntraceableError(f"{what} cannot be recorded by torch.export, torch.jit, torch.fx or ONNX. {remedy}")
