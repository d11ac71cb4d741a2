"""Calling a model with any structure of inputs and outputs, and restoring its mode and state afterwards."""

import copy
import inspect
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import torch
from brevitas.quant_tensor import QuantTensor
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence
from torch.utils import _pytree as pytree

from hwtrain.errors import UserError

Model = TypeVar("Model", bound=nn.Module)

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Arguments(NamedTuple):
    """The arguments of one call of a model."""

    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def to(self, model: nn.Module) -> Any:
        """Return the model's output for these arguments."""
        return model(*self.args, **self.kwargs)

    @property
    def device(self) -> torch.device:
        """The device of the first tensor."""
        return next((tensor.device for tensor in tensors_in(tuple(self))), torch.device("cpu"))

    @property
    def size(self) -> int:
        """The batch size: the length of the first tensor that is not a scalar."""
        return next((len(tensor) for tensor in tensors_in(tuple(self)) if tensor.dim()), 0)

    def first(self, count: int) -> "Arguments":
        """Return the arguments for the first few inputs."""
        return self._cut([slice(count)])[0]

    def split(self, batch_size: int | None) -> list["Arguments"]:
        """Return batches. Every tensor that is as long as the first is cut along its first axis."""
        count = self.size
        if batch_size is None or count <= batch_size:
            return [self]
        if any(isinstance(argument, PackedSequence) for argument in self.args):
            raise UserError("a PackedSequence cannot be cut into batches. Leave out batch_size.")
        return self._cut([slice(first, first + batch_size) for first in range(0, count, batch_size)])

    def _cut(self, slices: list[slice]) -> list["Arguments"]:
        (leaves, structure), count = pytree.tree_flatten(tuple(self)), self.size

        def part(leaf: Any, inputs: slice) -> Any:
            return leaf[inputs] if isinstance(leaf, Tensor) and leaf.shape[:1] == (count,) else leaf

        batches = ([part(leaf, inputs) for leaf in leaves] for inputs in slices)
        return [Arguments(*pytree.tree_unflatten(batch, structure)) for batch in batches]


def arguments_of(model: nn.Module, batch: Any) -> Arguments:
    """Return a batch as arguments. A tuple gives positional ones and a mapping named ones, if `forward` takes them."""
    parameters = _parameters(model)
    kinds = [parameter.kind for parameter in parameters.values()]
    if isinstance(batch, Mapping):
        takes_any = inspect.Parameter.VAR_KEYWORD in kinds
        has_required = all(name in batch for name in _required(model))
        if has_required and (takes_any or all(name in parameters for name in batch)):
            return Arguments((), dict(batch))
    elif type(batch) in (tuple, list):
        most = len(batch) if inspect.Parameter.VAR_POSITIONAL in kinds else sum(kind in _POSITIONAL for kind in kinds)
        if len(batch) <= most:
            return Arguments(tuple(batch), {})
    return Arguments((batch,), {})


def required_inputs(model: nn.Module) -> int:
    """Return the number of required positional arguments of the model's `forward`."""
    return len(_required(model))


def tensors_in(value: Any) -> list[Tensor]:
    """Return the tensors in any nesting of tuples, lists and mappings."""
    return [leaf for leaf in pytree.tree_leaves(plain(value)) if isinstance(leaf, Tensor)]


def plain(value: Any) -> Any:
    """Return a model's output with each Brevitas `QuantTensor` replaced by its values."""
    if isinstance(value, Tensor):
        return value
    return pytree.tree_map_only(QuantTensor, lambda x: x.value, value, is_leaf=lambda x: isinstance(x, QuantTensor))


def copied(model: Model) -> Model:
    """Return a deep copy, even of a model that holds tensors from an earlier pass, as a pruned one does."""
    held = (value for module in model.modules() for value in (*vars(module).values(), *module._buffers.values()))
    computed = {id(value): value.detach().clone() for value in held if isinstance(value, Tensor) and not value.is_leaf}
    return copy.deepcopy(model, computed)


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Put the model in evaluation mode inside the block, and give each module its own mode back afterwards."""
    modes = [(module, module.training) for module in model.modules()]
    model.eval()
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training


@contextmanager
def keeping_state(model: nn.Module, exempt: tuple[type, ...]) -> Iterator[Callable[[], None]]:
    """Restore the model's buffers and attributes after the block, and yield a function that does so earlier.

    Modules of the `exempt` types, and those inside them, keep their changes.
    """
    states = [
        _SavedValue(store) for module in _modules_outside(model, exempt) for store in (vars(module), module._buffers)
    ]

    def restore() -> None:
        for state in states:
            state.restore()

    try:
        yield restore
    finally:
        restore()


class _SavedValue:
    """A record of a value, with copies of the tensors and containers in it, from which it can be restored."""

    def __init__(self, value: Any, depth: int = 0) -> None:
        self._value, self._copy, self._items = value, None, dict[Any, _SavedValue]()
        self._store: Any = vars(value) if _holds_only_data(value, depth) else value
        self._is_container = depth < _MAX_DEPTH and type(self._store) in _CONTAINERS
        if self._is_container:
            items = self._store.items() if isinstance(self._store, dict) else enumerate(self._store)
            self._items = {
                key: _SavedValue(item, depth + 1) for key, item in items if depth or key not in _MODULE_INTERNALS
            }
            self._untouched = frozenset() if depth else _MODULE_INTERNALS
        elif isinstance(value, Tensor) and not isinstance(value, nn.Parameter):
            self._copy = value.detach().clone() if not value.is_meta and value.layout == torch.strided else None

    def restore(self) -> Any:
        """Return the value as it was. A changed tensor is replaced, since autograd may still need it."""
        store = self._store
        if self._copy is not None:
            if not ((self._value.is_cpu or self._value.is_inference()) and torch.equal(self._value, self._copy)):
                self._value = self._copy.clone()
        elif self._is_container:
            items = {key: item.restore() for key, item in self._items.items()}
            if isinstance(store, dict):
                for key in store.keys() - items.keys() - self._untouched:
                    del store[key]
                store.update(items)
            elif isinstance(store, tuple):
                return tuple(items.values())
            else:
                store.clear()
                store.extend(items.values())
        return self._value


_MODULE_INTERNALS = frozenset(vars(nn.Module()))
_CONTAINERS = (dict, defaultdict, OrderedDict, list, deque, tuple)
_DATA = (Tensor, int, float, str, type(None), torch.dtype, torch.device, *_CONTAINERS)
_MAX_DEPTH = 5  # of nested containers


def _holds_only_data(value: Any, depth: int) -> bool:
    """Return whether a value is an object that holds only data, unlike a trainer or a logger."""
    if isinstance(value, SimpleNamespace):
        return True
    if depth >= _MAX_DEPTH or isinstance(value, _DATA) or callable(value) or not hasattr(value, "__dict__"):
        return False
    return all(isinstance(item, _DATA) or _holds_only_data(item, depth + 1) for item in vars(value).values())


def _modules_outside(module: nn.Module, exempt: tuple[type, ...]) -> Iterator[nn.Module]:
    if not isinstance(module, exempt):
        yield module
        for child in module.children():
            yield from _modules_outside(child, exempt)


def _parameters(model: nn.Module) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(getattr(model, "_orig_mod", model).forward).parameters


def _required(model: nn.Module) -> list[str]:
    return [name for name, p in _parameters(model).items() if p.kind in _POSITIONAL and p.default is p.empty]
