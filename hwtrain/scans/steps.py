"""Step functions with flattened arguments, and the plain torch loop that is the reference for compiled scans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import torch
from torch import Tensor
from torch.fx.node import map_aggregate

Step = Callable[[Any, Any, Any], tuple[Any, Any]]  # (state, inputs, constants) to (outputs, state)


def leaves(tree: Any) -> list[Tensor]:
    """Return the tensors in nested tuples, in order."""
    if isinstance(tree, tuple):
        return [leaf for branch in tree for leaf in leaves(branch)]
    return [tree] if isinstance(tree, Tensor) else []


def outline(tree: Any) -> Any:
    """Return the structure of nested tuples: each tensor becomes the class `Tensor`, and other values stay."""
    return map_aggregate(tree, lambda leaf: cast(Any, Tensor) if isinstance(leaf, Tensor) else leaf)


def filled(tree: Any, tensors: Iterator[Tensor]) -> Any:
    """Return an outline with these tensors put back in it, in order."""
    return map_aggregate(tree, lambda leaf: next(tensors) if leaf is Tensor else leaf)


@dataclass(frozen=True)
class FlatStep:
    """A step function that takes one flat list of tensors. Equal instances share their compiled code."""

    step: Step
    arguments: tuple[Any, Any, Any]  # the outlines of the state, the inputs and the constants
    states: int
    inputs: int
    constants: int

    @property
    def count(self) -> int:
        """The number of tensors that the step takes."""
        return self.states + self.inputs + self.constants

    def __call__(self, tensors: Sequence[Tensor]) -> tuple[Any, list[Tensor]]:
        outputs, state = self.step(*filled(self.arguments, iter(tensors)))
        return outputs, leaves(state)


def looped(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    """Run a scan as a Python loop in plain torch. This is the reference that defines every compiled scan."""
    history, outputs = [], None
    for now in zip(*(signal.unbind(-1) for signal in signals), strict=True):
        outputs, states = flat([*states, *now, *fixed])
        history.append(leaves(outputs))
    stacked = (torch.stack(series, dim=-1).expand(*shape, -1) for series in zip(*history, strict=True))
    return filled(outline(outputs), stacked), [state.expand(shape) for state in states]
