"""A record of the modules in a converted model, which shows when one is added, replaced, moved or removed."""

import weakref
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from torch import nn

from hwtrain.crossbar.nn.composite import Composite
from hwtrain.crossbar.nn.wrapping import Wrapper

Module = TypeVar("Module", bound=nn.Module)


class Weak(Generic[Module]):
    """A weak reference that can be copied and pickled along with its module.

    The modules hold their array. If it held them too, a dropped model would keep its chip until a full collection.
    """

    def __init__(self, module: Module | None) -> None:
        self._reference = None if module is None else weakref.ref(module)

    def __call__(self) -> Module | None:
        """Return the module, or None if it no longer exists."""
        return None if self._reference is None else self._reference()

    def __reduce__(self) -> tuple[Any, ...]:
        return Weak, (self(),)


class Outline:
    """The modules of a model at one moment, as `names_in` gives them. It keeps none of them alive."""

    def __init__(self, names: Mapping[nn.Module, str]) -> None:
        self._modules = [(Weak(module), name) for module, name in names.items()]

    @property
    def root(self) -> nn.Module | None:
        """The model itself, if it still exists."""
        return self._modules[0][0]() if self._modules else None

    @property
    def names(self) -> dict[nn.Module, str]:
        """The modules that still exist, with the names that they had."""
        return {module: name for reference, name in self._modules if (module := reference()) is not None}

    def matches(self, names: Mapping[nn.Module, str]) -> bool:
        """Return whether these are the same modules under the same names."""
        return len(names) == len(self._modules) and names == self.names


def names_in(model: nn.Module) -> dict[nn.Module, str]:
    """Return each module's name as `named_modules` has it, but without the originals inside converted layers."""
    names: dict[nn.Module, str] = {}
    _add_names(model, "", names)
    return names


def _add_names(module: nn.Module, name: str, names: dict[nn.Module, str]) -> None:
    names[module] = name
    children: Mapping[str, nn.Module | None] = module._modules
    if isinstance(module, Wrapper):
        children = {"products": module.products} if isinstance(module, Composite) else {}
    for key, child in children.items():
        if child is not None and child not in names:
            _add_names(child, f"{name}.{key}" if name else key, names)
