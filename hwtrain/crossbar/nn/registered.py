"""Dense layers of other classes than torch's, which `register_layer` describes."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from hwtrain.chips import seeded
from hwtrain.crossbar.nn.calling import evaluating, keeping_state
from hwtrain.crossbar.nn.composite import Composite, OnCrossbar, WeightView
from hwtrain.crossbar.nn.wrapping import compute_weights
from hwtrain.errors import UserError
from hwtrain.utils.precision import full_precision

AsLinear = Callable[[Any], tuple[Tensor, Tensor | None]]

# By class, or by its full name if its package is not ours to import.
_REGISTERED: dict[type | str, AsLinear] = {
    "transformers.pytorch_utils.Conv1D": lambda layer: (layer.weight.T, layer.bias),
}


def register_layer(kind: type[nn.Module], as_linear: AsLinear) -> None:
    """Tell `convert` that layers of a class are dense, and where their weights are, so that it puts them on crossbars.

    The layer must take one tensor x of (..., inputs), and return `torch.nn.functional.linear(x, weight, bias)`.
    `convert` checks that on a random input. Hugging Face's `Conv1D` is already registered.

    Args:
        kind: The class. Its subclasses are converted too, unless they have a `forward` of their own.
        as_linear: A function that returns a layer's present weight, as (outputs, inputs), and its bias or None. It is
            called whenever a chip is programmed, and gradients pass through it.
    """
    if not (isinstance(kind, type) and issubclass(kind, nn.Module) and callable(as_linear)):
        raise UserError("register_layer takes a class of modules, and a function from such a layer to (weight, bias).")
    _REGISTERED[kind] = as_linear


def registered_class(layer: nn.Module) -> type | None:
    """Return the nearest of the layer's classes that is registered, if there is one."""
    return next((kind for kind in type(layer).__mro__ if _as_linear_of(kind)), None)


class CrossbarRegistered(Composite):
    """A layer of a registered class, with its matrix on crossbars."""

    def __init__(self, digital: nn.Module, on_crossbar: OnCrossbar) -> None:
        _check(digital)
        super().__init__(digital, {"matrix": _RegisteredView(digital, "weight", "bias")}, on_crossbar)

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        """Return what the layer does, for its one input."""
        if len(inputs := [*args, *kwargs.values()]) != 1:
            raise UserError(
                f"a {type(self.digital).__name__} on crossbars takes one input, not {len(inputs)}. "
                "To call it with others, keep it digital."
            )
        return self.products["matrix"](inputs[0])


class _RegisteredView(WeightView):
    @property
    def weight(self) -> Tensor:
        return _weight_and_bias(self.owner)[0]

    @property
    def bias(self) -> Tensor | None:
        return _weight_and_bias(self.owner)[1]


def _as_linear_of(kind: type) -> AsLinear | None:
    return _REGISTERED.get(kind) or _REGISTERED.get(f"{kind.__module__}.{kind.__qualname__}")


def _weight_and_bias(layer: Any) -> tuple[Tensor, Tensor | None]:
    if (as_linear := next(filter(None, map(_as_linear_of, type(layer).__mro__)), None)) is None:
        raise UserError(f"{type(layer).__name__} is not registered in this process. Call register_layer for it again.")
    return as_linear(layer)


@torch.no_grad()
def _check(layer: nn.Module) -> None:
    """Raise a `UserError` if the layer does not compute the product that it was registered with."""
    mistake = (
        f"{type(layer).__name__} does not compute linear(x, weight, bias) with the values that register_layer's "
        "function returns. Return (weight, bias), with a weight of (outputs, inputs), or keep the layer digital."
    )
    with evaluating(layer), keeping_state(layer, ()):
        compute_weights(layer)
        try:
            weight, bias = _weight_and_bias(layer)
            with seeded(0, weight.device), full_precision(weight):
                x = torch.randn(3, weight.shape[1], dtype=weight.dtype, device=weight.device)
                got, wanted = nn.functional.linear(x, weight, bias), layer(x)
            tolerance = torch.finfo(got.dtype).eps ** 0.5  # half of the digits, since sums may round in another order
            agrees = got.shape == wanted.shape and (got.is_meta or (got - wanted).norm() <= tolerance * wanted.norm())
        except (AttributeError, IndexError, RuntimeError, TypeError, ValueError) as error:
            raise UserError(f"{mistake} ({error})") from error
    if not agrees:
        raise UserError(mistake)
