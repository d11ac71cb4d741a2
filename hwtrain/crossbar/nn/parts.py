"""Finding the arrays and the other physical layers in a model, and setting their mode."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torch import nn

from hwtrain.crossbar.nn.array import Array, arrays_among, in_mode_of, number_parts
from hwtrain.crossbar.nn.outline import names_in
from hwtrain.crossbar.nn.physical import Chooser, choosers_of, choosing
from hwtrain.errors import UserError

NOT_CONVERTED = "this is not a converted model: pass what hwtrain.crossbar.convert returned."


def parts_of(model: nn.Module) -> tuple[list[Array], list[Chooser]]:
    """Return a model's arrays, and the choosers of its other physical layers. With neither, raise a `UserError`."""
    modules = names_in(model) if isinstance(model, nn.Module) else {}
    arrays, choosers = arrays_among(modules), choosers_of(modules)
    if not arrays and not choosers:
        raise UserError(NOT_CONVERTED)
    for array in arrays:
        array.follow(model, modules)
    number_parts(arrays)
    return arrays, choosers


def arrays_of(model: nn.Module) -> list[Array]:
    """Return the arrays of a converted model, or of a model with converted parts, or raise a `UserError`."""
    if not (arrays := parts_of(model)[0]):
        raise UserError(NOT_CONVERTED)
    return arrays


def whole_arrays_of(model: nn.Module) -> list[Array]:
    """Return `arrays_of` a model whose tiles hold none but its own layers, or raise a `UserError`."""
    arrays, modules = arrays_of(model), names_in(model)
    if others := [layer.name for array in arrays for layer in array.outline.placed if layer not in modules]:
        raise UserError(
            f"this is a part of a converted model, and shares its chip with layer {others[0]!r}. "
            "To give it a chip of its own, convert and calibrate it again."
        )
    return arrays


@contextmanager
def in_mode(model: nn.Module, **changes: Any) -> Iterator[None]:
    """Change these fields of the `Mode` of all of a model's arrays inside the block. All layers follow its `chip`."""
    arrays, choosers = parts_of(model)
    with in_mode_of(arrays, **changes), choosing(choosers if "chip" in changes else (), changes.get("chip")):
        yield
