"""Calling a model whatever its inputs, its outputs and its own state are."""

import copy
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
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

    def split(self, batch_size: int | None) -> list["Arguments"]:
        """Return batches. Every tensor that is as long as the first is cut along its first axis."""
        leaves, structure = pytree.tree_flatten(tuple(self))
        count = next((len(leaf) for leaf in leaves if isinstance(leaf, Tensor) and leaf.dim()), 0)
        if batch_size is None or count <= batch_size:
            return [self]
        if any(isinstance(argument, PackedSequence) for argument in self.args):
            raise UserError("a PackedSequence cannot be cut into batches. Leave out batch_size.")

        def part(leaf: Any, first: int) -> Any:
            return leaf[first : first + batch_size] if isinstance(leaf, Tensor) and leaf.shape[:1] == (count,) else leaf

        firsts = range(0, count, batch_size)
        return [
            Arguments(*pytree.tree_unflatten([part(leaf, first) for leaf in leaves], structure)) for first in firsts
        ]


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
    """Return how many arguments the model's `forward` cannot do without."""
    return len(_required(model))


def tensors_in(value: Any) -> list[Tensor]:
    """Return the tensors in any nesting of tuples, lists and mappings."""
    return [leaf for leaf in pytree.tree_leaves(plain(value)) if isinstance(leaf, Tensor)]


def plain(value: Any) -> Any:
    """Return a model's output with each of Brevitas's tensors replaced by its values."""
    if isinstance(value, Tensor):
        return value

    def values(leaf: Any) -> Any:
        return leaf.value if isinstance(leaf, QuantTensor) else leaf

    return pytree.tree_map(values, value, is_leaf=lambda leaf: isinstance(leaf, QuantTensor))


def combined(join: Callable[[Sequence[Tensor]], Tensor], outputs: Sequence[Any]) -> Any:
    """Return outputs of one structure as one, with their tensors joined. Anything else is the first output's."""
    return pytree.tree_map(lambda *leaves: join(leaves) if isinstance(leaves[0], Tensor) else leaves[0], *outputs)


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
    """Yield a function that puts the model's buffers and attributes back as they were, as the block's end does too.

    Modules of the `exempt` types, and those inside them, keep whatever they learn.
    """
    states = [_State(module) for module in _modules_outside(model, exempt)]

    def restore() -> None:
        for state in states:
            state.restore()

    try:
        yield restore
    finally:
        restore()


class _State:
    def __init__(self, module: nn.Module) -> None:
        self._stores: list[tuple[dict[str, Any], dict[str, Any]]] = []
        self._copies: dict[int, Any] = {}
        for store in (vars(module), module._buffers):
            values = {name: value for name, value in store.items() if name not in _TORCHS_OWN}
            self._stores.append((store, values))
            for value in values.values():
                if isinstance(value, Tensor) and not value.is_meta and value.layout == torch.strided:
                    self._copies[id(value)] = value.detach().clone()
                elif type(value) in (list, dict):
                    self._copies[id(value)] = copy.copy(value)

    def restore(self) -> None:
        for store, values in self._stores:
            for name in store.keys() - values.keys() - _TORCHS_OWN:
                del store[name]
            for name, value in values.items():
                before: Any = self._copies.get(id(value))
                if before is not None and not _is_unchanged(value, before):
                    # A new object, since autograd may still need the changed one.
                    values[name] = value = before.clone() if isinstance(before, Tensor) else copy.copy(before)
                    self._copies[id(value)] = before
                store[name] = value


_TORCHS_OWN = frozenset(vars(nn.Module()))


def _is_unchanged(value: Any, before: Any) -> bool:
    if isinstance(before, Tensor):
        return torch.equal(value, before) if value.is_cpu or value.is_inference() else False
    pairs = (
        zip(value.values(), before.values(), strict=False)
        if isinstance(before, dict)
        else zip(value, before, strict=False)
    )
    return len(value) == len(before) and all(one is other for one, other in pairs)


def _modules_outside(module: nn.Module, exempt: tuple[type, ...]) -> Iterator[nn.Module]:
    if not isinstance(module, exempt):
        yield module
        for child in module.children():
            yield from _modules_outside(child, exempt)


def _parameters(model: nn.Module) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(getattr(model, "_orig_mod", model).forward).parameters


def _required(model: nn.Module) -> list[str]:
    return [name for name, p in _parameters(model).items() if p.kind in _POSITIONAL and p.default is p.empty]
