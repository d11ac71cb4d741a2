"""A step and its derivative as lists of elementary operations, recorded from torch."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor
from torch.fx import Node
from torch.fx.experimental.proxy_tensor import make_fx

from hwtrain.scans.steps import FlatStep, leaves, outline

Operand = int | float  # an int is the index of an earlier value, and a float is a constant
Expression = Any  # an operand, or a tuple of an operation and its expressions

_UNCHANGED = ("detach", "alias", "clone", "expand", "lift_fresh_copy")
_DIRECT = {
    **{name: name for name in ("add", "sub", "mul", "div", "neg", "abs", "sqrt", "exp", "expm1", "log", "log1p")},
    **{name: name for name in ("gt", "ge", "lt", "le", "eq", "ne", "where", "minimum", "maximum", "floor")},
    **{"logical_and": "and", "bitwise_and": "and", "logical_or": "or", "bitwise_or": "or"},
    **{"clamp_min": "maximum", "clamp_max": "minimum"},
}
_COMPOSED: dict[str, Callable[..., Expression]] = {
    "rsub": lambda x, y: ("sub", y, x),
    "reciprocal": lambda x: ("div", 1.0, x),
    "sgn": lambda x: ("where", ("gt", x, 0.0), 1.0, ("where", ("lt", x, 0.0), -1.0, 0.0)),
    "relu": lambda x: ("maximum", x, 0.0),
    "threshold_backward": lambda grad, x, threshold: ("where", ("le", x, threshold), 0.0, grad),
    "sigmoid": lambda x: ("div", 1.0, ("add", 1.0, ("exp", ("neg", x)))),
    "sigmoid_backward": lambda grad, y: ("mul", grad, ("mul", y, ("sub", 1.0, y))),
    "masked_fill": lambda x, mask, value: ("where", mask, value, x),
    "clamp": lambda x, low, high=None: _clamped(x, low, high),
    "pow": lambda x, power: {1.0: x, 2.0: ("mul", x, x)}[power if isinstance(power, float) else 0.0],
    "_to_copy": lambda x: ("mul", x, 1.0),  # converts a boolean mask to floats
    "scalar_tensor": lambda value: value,
    "full_like": lambda _, value: value,
    "zeros_like": lambda _: 0.0,
    "ones_like": lambda _: 1.0,
}


class Program(NamedTuple):
    """A list of elementary operations. Values are numbered: first the arguments, then the result of each operation."""

    arguments: int
    operations: tuple[tuple[str, tuple[Operand, ...]], ...]
    results: tuple[Operand, ...]


class Traced(NamedTuple):
    """A step's recorded program, and the outline of its outputs."""

    outputs: Any
    forward: Program  # (state, inputs, constants) to (outputs, state)


@cache
def trace(flat: FlatStep) -> Traced:
    """Record the operations of a step, once for each distinct step."""
    with _recording():
        return Traced(outline(flat(_examples(flat.count))[0]), _record(partial(_results, flat), flat.count))


@cache
def trace_backward(flat: FlatStep) -> Program:
    """Record the backward pass of a step.

    It takes the state, inputs, constants and the gradients of the results, and returns those of the first three.
    """

    def backward(*tensors: Tensor) -> tuple[Tensor, ...]:
        arguments = [tensor.detach().requires_grad_() for tensor in tensors[: flat.count]]
        pairs = zip(_results(flat, *arguments), tensors[flat.count :], strict=True)
        results, gradients = zip(*(pair for pair in pairs if pair[0].requires_grad), strict=True)
        return torch.autograd.grad(results, arguments, gradients, materialize_grads=True)

    with _recording():
        return _record(backward, flat.count + len(trace(flat).forward.results))


def _results(flat: FlatStep, *tensors: Tensor) -> list[Tensor]:
    outputs, states = flat(tensors)
    return [*leaves(outputs), *states]


@contextmanager
def _recording() -> Iterator[None]:
    with torch.inference_mode(False), torch.enable_grad(), torch.autocast("cpu", enabled=False):
        yield


def _examples(count: int) -> list[Tensor]:
    return [torch.ones(2, dtype=torch.float64, device="cpu") for _ in range(count)]


def _record(function: Callable[..., Any], arguments: int) -> Program:
    nodes = list(make_fx(function)(*_examples(arguments)).graph.nodes)
    known: dict[Node, Operand] = {node: number for number, node in enumerate(nodes[:arguments])}
    operations: list[tuple[str, tuple[Operand, ...]]] = []

    def value(argument: Any) -> Any:
        if isinstance(argument, Node):
            return known[argument]
        return float(argument) if isinstance(argument, int | float) else argument

    def append(expression: Expression) -> Any:
        """Append the operations of an expression to the program, and return the operand that holds its value."""
        if not isinstance(expression, tuple):
            return expression
        operations.append((expression[0], tuple(map(append, expression[1:]))))
        return arguments + len(operations) - 1

    for node in nodes[arguments:-1]:
        name, operands = str(node.target).split(".")[1].removesuffix("_"), [value(argument) for argument in node.args]
        if {"alpha", "rounding_mode"} & {*node.kwargs} or name not in (*_UNCHANGED, *_DIRECT, *_COMPOSED):
            raise NotImplementedError(f"a scan's step cannot use {node.target}.")
        if name in _UNCHANGED:
            known[node] = operands[0]
        else:
            known[node] = append((_DIRECT[name], *operands) if name in _DIRECT else _COMPOSED[name](*operands))
    return Program(arguments, tuple(operations), tuple(map(value, cast(Any, nodes[-1].args[0]))))


def _clamped(x: Expression, low: Expression, high: Expression) -> Expression:
    x = x if low is None else ("maximum", x, low)
    return x if high is None else ("minimum", x, high)
