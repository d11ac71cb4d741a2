"""Putting a torch model on crossbar tiles."""

import copy
import warnings
from typing import TypeVar, cast

from torch import nn

from hwtrain.crossbar.array import Array, Tuning
from hwtrain.crossbar.digital import BREVITAS_LAYERS
from hwtrain.crossbar.hardware import CrossbarHardware
from hwtrain.crossbar.layers import CrossbarConv, CrossbarLayer, CrossbarLinear, StaggeredConv
from hwtrain.errors import UserError

Model = TypeVar("Model", bound=nn.Module)

_CONVERTIBLE = (*BREVITAS_LAYERS, nn.Linear, nn.Conv1d, nn.Conv2d)
_KEPT_DIGITAL = "_hwtrain_kept_digital"


def convert(model: Model, hardware: CrossbarHardware, *, exact_wire_gradients: bool = True) -> Model:
    """Return a copy of `model` whose Linear, Conv1d and Conv2d layers, plain or Brevitas, run on crossbar tiles.

    In training mode every call draws a fresh chip, and the converter ranges follow the data. In evaluation mode the
    model runs on chip 0 with fixed ranges, which `calibrate` sets. A warning names the layers with weight matrices that
    stay digital; `digital_layers` lists all that do.

    Args:
        model: Any module, which is left as it is. One that was already converted moves to the new hardware, and needs
            `calibrate` again.
        hardware: The tiles, their converters and their faults.
        exact_wire_gradients: Whether gradients go through the solve of the wires. If not, they skip the wires, and the
            outputs stay the same.

    Returns:
        The converted copy, which takes the same inputs as `model`.

    Raises:
        UserError: If no layer can run on a crossbar.
    """
    if not isinstance(model, nn.Module) or not isinstance(hardware, CrossbarHardware):
        raise UserError("convert takes a torch.nn.Module and a CrossbarHardware, in that order.")
    array = Array(hardware, exact_wire_gradients)
    converted = _convert(copy.deepcopy(model), "", array, {})
    if not array.layers:
        reasons = _listing(array.left_digital) or "it has no Linear, Conv1d or Conv2d layer"
        raise UserError(f"nothing in this model can run on a crossbar: {reasons}.")
    array.layers[0].tuning = Tuning(array)
    array.watch(converted)
    with_matrices = {
        name: reason
        for name, reason in array.left_digital.items()
        if any(weight.dim() > 1 for weight in converted.get_submodule(name).parameters())
    }
    if with_matrices:
        warnings.warn(f"These layers stay digital: {_listing(with_matrices)}.", stacklevel=2)
    return cast(Model, converted)


def digital_layers(model: nn.Module) -> dict[str, str]:
    """Return the layers with parameters that `convert` left digital.

    Args:
        model: A model that `convert` returned.

    Returns:
        The reason for each such layer, by the layer's name in `model.named_modules()`.
    """
    return dict(array_of(model).left_digital)


def array_of(model: nn.Module) -> Array:
    """Return the one `Array` that a converted model's layers share, or raise a `UserError`."""
    arrays = {module.array for module in model.modules() if isinstance(module, CrossbarLayer)}
    if len(arrays) != 1:
        raise UserError("this is not one converted model: pass what hwtrain.crossbar.convert returned.")
    return cast(Array, arrays.pop())


def _convert(module: nn.Module, name: str, array: Array, done: dict[nn.Module, nn.Module]) -> nn.Module:
    if module in done:  # a layer that is used twice is programmed once
        return done[module]
    _drop_array_hooks(module)
    original = module.digital if isinstance(module, CrossbarLayer) else module
    done[module] = original
    if isinstance(original, nn.MultiheadAttention):
        array.left_digital[name] = "MultiheadAttention multiplies by its weights without calling its layers"
    elif not isinstance(original, _CONVERTIBLE):
        if next(original.parameters(recurse=False), None) is not None:
            array.left_digital[name] = f"{type(original).__name__} has no crossbar form"
        for key, child in original._modules.items():
            if child is not None:
                original._modules[key] = _convert(child, f"{name}.{key}" if name else key, array, done)
    elif reason := obstacle(original, name):
        array.left_digital[name] = reason
    else:
        convolution = StaggeredConv if array.hardware.conv_mapping == "staggered" else CrossbarConv
        layer = (CrossbarLinear if isinstance(original, nn.Linear) else convolution)(original, name, array)
        if isinstance(module, CrossbarLayer) and array.hardware.learn_ranges:
            layer.dac.log_gain.data.copy_(module.dac.log_gain)
            layer.adc.log_gain.data.copy_(module.adc.log_gain)
        array.layers.append(layer)
        done[module] = layer
    return done[module]


def keep_digital(layer: nn.Module, reason: str) -> None:
    """Mark a layer, and any copy of it, so that `convert` leaves it digital and gives this reason."""
    vars(layer)[_KEPT_DIGITAL] = reason


def obstacle(layer: nn.Module, name: str) -> str | None:
    """Return why a crossbar would not compute what this layer does, or None if it would."""
    if _KEPT_DIGITAL in vars(layer):
        return str(vars(layer)[_KEPT_DIGITAL])
    if isinstance(layer.weight, nn.UninitializedParameter):
        raise UserError(f"layer {name!r} is lazy and has no weights yet: run the model once before converting it.")
    base = next(kind for kind in _CONVERTIBLE if isinstance(layer, kind))
    for method in ("forward", "_conv_forward", "forward_impl", "inner_forward_impl"):
        if getattr(type(layer), method, None) is not getattr(base, method, None) or method in vars(layer):
            return f"{type(layer).__name__} has its own {method}"
    if layer._forward_pre_hooks or layer._forward_hooks:
        return "it has forward hooks"
    if not all(weight.is_floating_point() and weight.numel() for weight in layer.parameters(recurse=False)):
        return "its weights are empty or not real numbers"
    return None


def _drop_array_hooks(module: nn.Module) -> None:
    for hooks in (module._forward_pre_hooks, module._forward_hooks):
        for key in [key for key, hook in hooks.items() if isinstance(getattr(hook, "__self__", None), Array)]:
            del hooks[key]


def _listing(reasons: dict[str, str]) -> str:
    return "; ".join(f"{name or 'the model itself'} ({reason})" for name, reason in reasons.items())
