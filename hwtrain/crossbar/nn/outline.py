"""A record of the modules in a converted model, which shows when one is added, replaced, moved or removed."""

import weakref
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from torch import nn

from hwtrain.chips import PhysicalLayer
from hwtrain.crossbar.nn.composite import Composite
from hwtrain.crossbar.nn.layers import CrossbarLayer
from hwtrain.crossbar.nn.wrapping import Wrapper
from hwtrain.errors import UserError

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


class Change(NamedTuple):
    """How a model differs from its last outline."""

    renamed: dict[str, str]  # the present name of each module that is still there, by its former name
    has_other_layers: bool  # whether the array's layers or their names differ
    added: list[str]  # the names of new digital layers with weight matrices


class Outline:
    """The modules of a converted model, and the layers of one array among them. It keeps none of them alive."""

    def __init__(self) -> None:
        self._modules: list[tuple[Weak[nn.Module], str]] = []
        self._converted: list[Weak[CrossbarLayer]] = []  # in the order of the layout
        self._present: list[Weak[CrossbarLayer]] = []  # those of them that are in the model
        self._stand_ins: list[CrossbarLayer] = []  # one for each of those

    @property
    def root(self) -> nn.Module | None:
        """The model itself, if it still exists."""
        return self._modules[0][0]() if self._modules else None

    @property
    def names(self) -> dict[nn.Module, str]:
        """The modules that still exist, with the names that they had."""
        return {module: name for reference, name in self._modules if (module := reference()) is not None}

    @property
    def layers(self) -> list[CrossbarLayer]:
        """The array's layers that are in the model."""
        return [layer for reference in self._present if (layer := reference()) is not None]

    @property
    def placed(self) -> list[CrossbarLayer]:
        """The layers that have cells on the tiles.

        If only a part of the model is kept, stand-ins take the place of the rest, so that the part stays on its cells.
        """
        if len(layers := self.layers) == len(self._present):
            return layers
        device = layers[0].weight.device  # the part may have moved
        for stand_in in self._stand_ins:
            if stand_in.weight.device != device:
                stand_in.to(device).owner.to(device)
        return [reference() or other for reference, other in zip(self._present, self._stand_ins, strict=True)]

    def renew_stand_ins(self) -> None:
        """Give the stand-ins their layers' present names and mappings."""
        self._stand_ins = [
            layer.stand_in() if (layer := reference()) else self._stand_ins[index]
            for index, reference in enumerate(self._present)
        ]

    def add(self, layer: CrossbarLayer) -> None:
        """Add a layer to the array. It is among `layers` after an `update` with a model that holds it."""
        self._converted.append(Weak(layer))

    def check_holds(self, layer: CrossbarLayer) -> None:
        """Raise a `UserError` if one of the array's layers is no longer in the model."""
        if not any(reference() is layer for reference in self._present):
            if getattr(layer, "_is_replica", False):
                raise UserError("nn.DataParallel cannot share one chip between GPUs. Use DistributedDataParallel.")
            raise UserError(
                f"layer {layer.name!r} was taken out of its converted model, so it is no longer on that chip. "
                "Put it back, or convert and calibrate it again."
            )

    def is_first_outdated(self, layer: CrossbarLayer) -> bool:
        """Return whether the first layer may be another by now, given one in use. It is quicker than `update`."""
        if (root := self.root) is None:
            return False
        if not any(reference() is layer for reference in self._present) or (first := self._present[0]()) is None:
            return True
        try:
            return root.get_submodule(first.name) is not first
        except AttributeError:
            return True

    def update(self, root: nn.Module) -> Change | None:
        """Record the model as it is now, and give the layers their present names. Return what changed, if anything."""
        names, before, was_root = names_in(root), self.names, self.root is root
        if len(names) == len(self._modules) and names == before:
            return None
        layers = [layer for reference in self._converted if (layer := reference()) is not None and layer in names]
        is_same = layers == [reference() for reference in self._present]
        change = Change(
            {name: names[module] for module, name in before.items() if module in names},
            not is_same or any(layer.name != names[layer] for layer in layers),
            [name for module, name in names.items() if was_root and module not in before and _has_matrix(module)],
        )
        self._modules, self._present = [(Weak(module), name) for module, name in names.items()], list(map(Weak, layers))
        for layer in layers:
            layer.name = names[layer]
        return change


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


def _has_matrix(module: nn.Module) -> bool:
    weights = () if isinstance(module, PhysicalLayer) else module.parameters(recurse=False)
    return any(isinstance(weight, nn.UninitializedParameter) or weight.dim() > 1 for weight in weights)
