"""Joining a model's outputs over batches and chips, whatever containers and objects hold them."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import is_dataclass
from enum import Enum
from pathlib import PurePath
from types import FunctionType, MappingProxyType, MemberDescriptorType, MethodType
from typing import Any, NamedTuple

import numpy as np
import torch
from brevitas.quant_tensor import QuantTensor
from torch import Tensor, nn
from torch.distributions import Distribution
from torch.utils import _pytree as pytree

from hwtrain.crossbar.nn.calling import tensors_in
from hwtrain.errors import UserError

Build = Callable[[Iterator[Tensor]], Any]

_SETTINGS = (Enum, type, nn.Module, FunctionType, MethodType, PurePath)  # objects whose attributes are not results
_USE_ON_CHIP = "Return tensors instead, or use on_chip."


class Output(NamedTuple):
    """An output that is taken apart into its tensors and the rest."""

    tensors: list[Tensor]
    rest: list[Any]  # its containers, and the values that cannot be joined, such as strings
    build: Build  # puts tensors back in those places

    @classmethod
    def of(cls, value: Any) -> "Output":
        """Take an output apart. Numbers and arrays count as tensors, since they too may differ from chip to chip."""
        tensors, rest = list[Tensor](), list[Any]()
        return cls(tensors, rest, _taken_apart(value, tensors, rest, ()))

    def check_like(self, other: "Output", between: str) -> None:
        """Raise a `UserError` unless only the tensors' values and shapes differ from those of another output."""
        dtypes = [[tensor.dtype for tensor in each.tensors] for each in (self, other)]
        if len(self.rest) != len(other.rest) or dtypes[0] != dtypes[1]:
            raise UserError(f"the structure of the model's output differs between {between}. {_USE_ON_CHIP}")
        for own, others in zip(self.rest, other.rest, strict=True):
            if own is not others and (own == others) is not True:
                kind = "container" if isinstance(own, pytree.TreeSpec | tuple) else type(own).__name__
                raise UserError(f"the model returns a {kind} that differs between {between}. {_USE_ON_CHIP}")


def joined(outputs: Sequence[Output], counts: Sequence[int]) -> Output:
    """Return the outputs for batches of these sizes as one."""
    if len(outputs) == 1:
        return outputs[0]
    for output, count in zip(outputs[1:], counts[1:], strict=True):
        output.check_like(outputs[0], "batches")
        check_batch_first(output, count, outputs[0], counts[0])
    by_tensor = zip(*(output.tensors for output in outputs), strict=True)
    return outputs[0]._replace(tensors=[torch.cat(each) if each[0].dim() else each[0] for each in by_tensor])


def check_batch_first(output: Output, count: int, other: Output, other_count: int) -> None:
    """Raise a `UserError` unless each tensor's first axis, and no other, grows with the number of inputs.

    A scalar that is the same for both is a constant, and passes.
    """
    for tensor, others in zip(output.tensors, other.tensors, strict=False):
        if tensor.dim() == 0 or others.dim() == 0:
            if torch.equal(tensor, others):
                continue
            raise UserError("the model returns a scalar, which cannot be joined over batches. Leave out batch_size.")
        if len(tensor) % count or (len(tensor) // count * other_count, *tensor.shape[1:]) != others.shape:
            raise UserError(
                f"the model returns {tuple(tensor.shape)} for {count} inputs and {tuple(others.shape)} for "
                f"{other_count}, so the batch is not the first axis, and batches cannot be joined. "
                "Leave out batch_size."
            )


class ByChip:
    """The outputs of several chips, stacked as they come."""

    def __init__(self, chips: int) -> None:
        self._chips = chips
        self._stacked: Output | None = None

    def add(self, index: int, output: Output) -> None:
        """Store the output of the chip at this position."""
        # One allocation: small results kept between large temporaries would fragment the heap.
        if self._stacked is None:
            if not output.tensors:
                raise UserError(f"run_on_chips stacks tensors, but the model returns none. {_USE_ON_CHIP}")
            self._stacked = output._replace(tensors=[one.new_empty(self._chips, *one.shape) for one in output.tensors])
        output.check_like(self._stacked, "chips")
        for stacked, tensor in zip(self._stacked.tensors, output.tensors, strict=True):
            if tensor.shape != stacked.shape[1:]:
                raise UserError(
                    f"the model returns {tuple(stacked.shape[1:])} on one chip and {tuple(tensor.shape)} on another, "
                    "which cannot be stacked. Use on_chip."
                )
            stacked[index] = tensor

    def result(self) -> Any:
        """Return the output in its own containers, with each tensor as (chips, ...)."""
        assert self._stacked is not None
        return self._stacked.build(iter(self._stacked.tensors))


def _taken_apart(value: Any, tensors: list[Tensor], rest: list[Any], holders: tuple[int, ...]) -> Build:
    """Add the value's parts to the lists, and return what rebuilds it. `holders` are the ids of what it is inside."""
    if isinstance(value, QuantTensor):
        value = value.value
    if isinstance(value, Tensor | int | float | complex | np.number | np.bool_) and not isinstance(value, Enum):
        tensors.append(value if isinstance(value, Tensor) else torch.tensor(value))
        return next
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        tensors.append(torch.from_numpy(value.copy()))
        return lambda new: next(new).numpy()
    if id(value) in holders or isinstance(value, Distribution):  # a distribution would keep its batch shape
        raise _unstackable(value)
    holders = (*holders, id(value))
    children, structure = pytree.tree_flatten(value, is_leaf=_after_the_first())
    if structure.is_leaf():
        return _object_taken_apart(value, tensors, rest, holders)
    rest.append(structure)
    builds = [_taken_apart(child, tensors, rest, holders) for child in children]
    return lambda new: pytree.tree_unflatten([build(new) for build in builds], structure)


def _object_taken_apart(value: Any, tensors: list[Tensor], rest: list[Any], holders: tuple[int, ...]) -> Build:
    attributes = {} if isinstance(value, _SETTINGS) else _attributes(value)
    items = dict(value) if isinstance(value, dict) else dict(enumerate(value)) if isinstance(value, list) else {}
    fixed = value.values() if isinstance(value, MappingProxyType) else value  # what cannot be filled anew
    if isinstance(value, set | frozenset | tuple | MappingProxyType) and tensors_in(list(fixed)):
        raise _unstackable(value)
    if not attributes and not items:
        rest.append(value.tolist() if isinstance(value, np.ndarray) else value)
        return lambda _: value
    # The flags of an object that is no dataclass are its settings, as in Hugging Face's caches.
    flags = {} if is_dataclass(value) else {name: flag for name, flag in attributes.items() if isinstance(flag, bool)}
    rest.append((type(value), list(attributes), list(items), flags))
    by_name, by_key = (
        {key: _taken_apart(child, tensors, rest, holders) for key, child in children.items() if key not in flags}
        for children in (attributes, items)
    )
    rebuilt = copy.copy(value)  # the model may keep the object, and change it in its next call

    def build(new: Iterator[Tensor]) -> Any:
        for name, build_child in by_name.items():
            object.__setattr__(rebuilt, str(name), build_child(new))  # a dataclass may be frozen
        for key, build_child in by_key.items():
            rebuilt[key] = build_child(new)
        return rebuilt

    return build


def _attributes(value: Any) -> dict[str, Any]:
    slots = (slot for kind in type(value).__mro__ if "__slots__" in vars(kind) for slot in vars(kind).values())
    names = [slot.__name__ for slot in slots if isinstance(slot, MemberDescriptorType)]
    return {name: getattr(value, name) for name in names if hasattr(value, name)} | getattr(value, "__dict__", {})


def _unstackable(value: Any) -> UserError:
    return UserError(f"the model returns a {type(value).__name__}, which cannot be stacked. {_USE_ON_CHIP}")


def _after_the_first() -> Callable[[Any], bool]:
    """Return an `is_leaf` with which `tree_flatten` opens only the outermost container."""
    answers = iter([False])
    return lambda _: next(answers, True)
