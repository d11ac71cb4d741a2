"""Putting a torch model on crossbar tiles."""

import warnings
from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from typing import Any, cast

from torch import nn

from hwtrain.chips import PhysicalLayer
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping.digital import BREVITAS_LAYERS
from hwtrain.crossbar.nn.array import ADDED, Array
from hwtrain.crossbar.nn.calling import Model, copied
from hwtrain.crossbar.nn.composite import CrossbarAttention, CrossbarTransposed
from hwtrain.crossbar.nn.convolutions import CrossbarConv, StaggeredConv
from hwtrain.crossbar.nn.layers import CrossbarLayer, CrossbarLinear
from hwtrain.crossbar.nn.outline import names_in
from hwtrain.crossbar.nn.parts import NOT_CONVERTED, arrays_of, whole_arrays_of
from hwtrain.crossbar.nn.recurrent import CrossbarCell, CrossbarRecurrent
from hwtrain.crossbar.nn.registered import CrossbarRegistered, registered_class
from hwtrain.crossbar.nn.saving import ColumnGains, Tuning
from hwtrain.crossbar.nn.wrapping import WEIGHT_HOOKS, Wrapper
from hwtrain.errors import UserError, check_choice
from hwtrain.utils.notes import some_of

Selector = str | type[nn.Module]  # a layer's name, which may have * and ?, or its class

USUAL, ALL = "usual", "all"

_AS_ASKED = "it was asked to stay digital"
_USUAL: tuple[type, ...] = (*BREVITAS_LAYERS, nn.Linear, nn.Conv1d, nn.Conv2d)
_COMPOSITES: dict[type[nn.Module], Any] = {
    **dict.fromkeys((nn.LSTM, nn.GRU, nn.RNN), CrossbarRecurrent),
    **dict.fromkeys((nn.LSTMCell, nn.GRUCell, nn.RNNCell), CrossbarCell),
    **dict.fromkeys((nn.ConvTranspose1d, nn.ConvTranspose2d, nn.ConvTranspose3d), CrossbarTransposed),
    nn.MultiheadAttention: CrossbarAttention,
}
_ONLY_WITH_ALL: tuple[type, ...] = (nn.Conv3d, *_COMPOSITES)
_KEPT_DIGITAL, _WAS_NESTED = "_hwtrain_kept_digital", "_hwtrain_was_nested"


def convert(
    model: Model,
    hardware: CrossbarHardware,
    *,
    layers: str = USUAL,
    digital: Collection[Selector] = (),
    overrides: Mapping[Selector, CrossbarHardware] | None = None,
    exact_wire_gradients: bool = True,
) -> Model:
    """Return a copy of `model` whose layers run on crossbar tiles.

    In training mode every call draws a fresh chip, and the converter ranges follow the data. In evaluation mode the
    model runs on chip 0 with fixed ranges, which `calibrate` sets. Other physical layers in the model, such as a
    `SpikingLayer`, run on that chip too. A warning names the layers with weight matrices that stay digital;
    `digital_layers` lists all that do.

    Args:
        model: Any module, which is left as it is. One that was already converted moves to the new hardware, and needs
            `calibrate` again. One from `torch.compile` comes back uncompiled.
        hardware: The tiles, their converters and their faults.
        layers: "usual" converts Linear, Conv1d and Conv2d, plain or Brevitas, and the layers of `register_layer`.
            "all" also converts Conv3d, transposed convolutions, recurrent layers and the projections of
            `MultiheadAttention`.
        digital: The modules to keep digital with all that is in them, by name, by a pattern with * and ?, or by class.
        overrides: Other hardware for some modules, chosen in the same way. The innermost match wins, and each kind of
            hardware has tiles of its own.
        exact_wire_gradients: Whether gradients go through the solve of the wires. If not, they skip the wires, and the
            outputs stay the same.

    Returns:
        The converted copy, which takes the same inputs as `model`.

    Raises:
        UserError: If no layer can run on a crossbar, or a name or a class matches no module.
    """
    if not isinstance(model, nn.Module) or not isinstance(hardware, CrossbarHardware):
        raise UserError("convert takes a torch.nn.Module and a CrossbarHardware, in that order.")
    check_choice("layers", layers, (USUAL, ALL))
    kept = [digital] if isinstance(digital, str | type) else list(digital)
    if not all(isinstance(other, CrossbarHardware) for other in (overrides or {}).values()):
        raise UserError("overrides maps names or classes to a CrossbarHardware. To keep a layer digital, use digital.")
    wrappers: dict[nn.Module, Wrapper] = {}  # of a model that was already converted, by their digital layers
    original = _unwrapped(copied(model), wrappers, {})
    choices = {**(overrides or {}), **dict.fromkeys(kept)}
    conversion = _Conversion(layers == ALL, choices, wrappers, exact_wire_gradients)
    conversion.check_selectors(original)
    converted, left_digital = conversion.converted(original, "", hardware), conversion.left_digital
    if not conversion.arrays:
        reasons = _describe(left_digital) or "it has no Linear, Conv1d or Conv2d layer"
        raise UserError(f"nothing in this model can run on a crossbar: {reasons}.")
    saved = [inner for each in wrappers.values() for inner in each.modules() if isinstance(inner, ColumnGains)]
    for array in conversion.arrays:
        array.attach(converted)
        array.left_digital = dict(left_digital)
        if array.hardware.column_scales:
            array.layers[0].column_gains = ColumnGains(array, all(gains.is_on for gains in saved))
    with_matrices = {
        name: reason
        for name, reason in left_digital.items()
        if reason != _AS_ASKED and any(weight.dim() > 1 for weight in converted.get_submodule(name).parameters())
    }
    if with_matrices:
        warnings.warn(f"These layers stay digital: {_describe(with_matrices)}.", stacklevel=2)
    return cast(Model, converted)


def digital_layers(model: nn.Module) -> dict[str, str]:
    """Return the layers with parameters that `convert` left digital, and those that turned out to run digitally.

    A converted layer is listed once the model has run without calling it, or once `calibrate` has seen other code
    multiply by its weights. So is a layer that was added to the model after `convert`.

    Args:
        model: A model that `convert` returned.

    Returns:
        The reason for each such layer, by the layer's name in `model.named_modules()`.
    """
    arrays, reasons, whole = arrays_of(model), dict[str, str](), set[nn.Module]()
    known = {module: reason for array in arrays for module, reason in array.reasons.items()}
    inside = tuple({array.prefix_in(model) for array in arrays})
    for module, name in names_in(model).items():
        if module in known:
            reasons[name] = known[module]
        elif module not in whole and _is_digital_with_parameters(module):
            reasons[name] = ADDED if f"{name}.".startswith(inside) else "it is in no converted part"
        if name in reasons and _is_convertible_kind(module):  # its own modules are not listed again
            whole.update(module.modules())
    return reasons


def to_digital(model: Model) -> Model:
    """Return a copy of a converted model with plain torch layers again, which hold its present weights.

    Args:
        model: A model that `convert` or `adapt` returned, or one that holds such models. It is left as it is.

    Returns:
        The copy, whose state dict has the original model's keys.
    """
    if not isinstance(model, nn.Module) or not any(isinstance(module, Wrapper) for module in model.modules()):
        raise UserError(NOT_CONVERTED)
    return cast(Model, _unwrapped(copied(model), {}, {}))


def array_of(model: nn.Module) -> Array:
    """Return the one `Array` that a converted model's layers share, or raise a `UserError`."""
    array, *others = whole_arrays_of(model)
    if others:
        raise UserError(
            "this model has parts on several kinds of hardware, or from several conversions, and this needs a single "
            "kind. Convert each part separately, or the whole model at once."
        )
    return array


class _Conversion:
    """The state of one conversion: it walks through a model and puts its layers on arrays."""

    def __init__(
        self,
        converts_all: bool,
        choices: Mapping[Selector, CrossbarHardware | None],
        wrappers: Mapping[nn.Module, Wrapper],
        exact_wire_gradients: bool,
    ) -> None:
        self.arrays: list[Array] = []
        self.left_digital: dict[str, str] = {}
        self._converts_all, self._choices, self._wrappers = converts_all, choices, wrappers
        self._exact_wire_gradients, self._done = exact_wire_gradients, dict[nn.Module, nn.Module]()
        self._names: dict[nn.Module, list[str]] = {}  # a shared module has several names

    def check_selectors(self, model: nn.Module) -> None:
        modules = list(model.named_modules(remove_duplicate=False))
        for name, module in modules:
            self._names.setdefault(module, []).append(name)
        attentions = [named for named in modules if isinstance(named[1], nn.MultiheadAttention)]
        for selector in self._choices:
            if not isinstance(selector, str | type):
                raise UserError(f"{selector!r} is not a name or a class: give a name from named_modules(), or a class.")
            if not any(_matches(selector, *named) for named in modules):
                examples = some_of(name for name, _ in modules[1:])
                raise UserError(f"{selector!r} matches no module of the model. Its names are {examples}.")
            for name, whole in attentions if isinstance(selector, str) and self._converts_all else ():
                if fnmatchcase(f"{name}.out_proj".lstrip("."), str(selector)) and not _matches(selector, name, whole):
                    raise UserError(f"{selector!r} is inside an attention, which is converted whole: name {name!r}.")

    def converted(self, module: nn.Module, name: str, hardware: CrossbarHardware | None) -> nn.Module:
        """Return the module converted. `hardware` is its parent's, or None inside a module that stays digital."""
        if module in self._done:  # a layer that is used twice is programmed once
            return self._done[module]
        self._done[module] = module
        for selector, chosen in self._choices.items():
            if hardware is not None and any(_matches(selector, alias, module) for alias in self._names[module]):
                hardware = chosen
        registered = registered_class(module)
        if not _is_convertible_kind(module):
            if _is_digital_with_parameters(module):
                self.left_digital[name] = f"{type(module).__name__} has no crossbar form"
            for key, child in module._modules.items():
                if child is not None:
                    module._modules[key] = self.converted(child, f"{name}.{key}" if name else key, hardware)
            if isinstance(module, nn.TransformerEncoder):  # its nested tensors would bypass the crossbar layers
                vars(module)[_WAS_NESTED], module.use_nested_tensor = module.use_nested_tensor, False
        elif hardware is None:
            self.left_digital[name] = _AS_ASKED
        elif not (registered or isinstance(module, _USUAL) or self._converts_all or module in self._wrappers):
            self.left_digital[name] = f'{type(module).__name__} is converted only with layers="all"'
        elif reason := why_not_convertible(module, name, registered):
            self.left_digital[name] = reason
        else:
            self._done[module] = self._on_crossbars(module, name, hardware)
        return self._done[module]

    def _on_crossbars(self, module: nn.Module, name: str, hardware: CrossbarHardware) -> nn.Module:
        if (array := next((array for array in self.arrays if array.hardware == hardware), None)) is None:
            array = Array(hardware, self._exact_wire_gradients, len(self.arrays), _add_saving)
            self.arrays.append(array)

        def on_crossbar(part: Any, below: str) -> nn.Module:
            convolution = StaggeredConv if hardware.conv_mapping == "staggered" else CrossbarConv
            kind = convolution if hasattr(part, "kernel_size") else CrossbarLinear
            array.outline.add(layer := kind(part, ".".join(filter(None, (name, below))), array))
            if module in self._wrappers and hardware.learn_ranges:
                before = cast(CrossbarLayer, self._wrappers[module].get_submodule(below))
                layer.dac.log_gain.data.copy_(before.dac.log_gain)
                layer.adc.log_gain.data.copy_(before.adc.log_gain)
            return layer

        composite = next((kind for base, kind in _COMPOSITES.items() if isinstance(module, base)), None)
        composite = CrossbarRegistered if registered_class(module) else composite
        return on_crossbar(module, "") if composite is None else cast(nn.Module, composite(module, on_crossbar))


def _add_saving(array: Array) -> None:
    """Put the modules that save an array's own state on its first layer, which is another if that was removed."""
    for index, layer in enumerate(array.layers):
        for name in ("tuning", "column_gains"):
            layer._modules.pop(name, None)
        if index == 0:
            layer.tuning, hardware = Tuning(array), array.hardware
            if hardware.column_scales:
                has_no_loss = hardware.wires.perfect or hardware.compensate_wires
                layer.column_gains = ColumnGains(array, array.undoes_wire_loss or has_no_loss)


def _is_convertible_kind(module: nn.Module) -> bool:
    return isinstance(module, (*_USUAL, *_ONLY_WITH_ALL)) or registered_class(module) is not None


def _is_digital_with_parameters(module: nn.Module) -> bool:
    return not isinstance(module, PhysicalLayer) and next(module.parameters(recurse=False), None) is not None


def _unwrapped(module: nn.Module, wrappers: dict[nn.Module, Wrapper], done: dict[nn.Module, nn.Module]) -> nn.Module:
    """Return the module with its digital layers put back, in place. `wrappers` collects the wrapper of each."""
    if module not in done:
        if isinstance(module, Wrapper):
            wrappers[module.digital], done[module] = module, module.digital
            drop_array_hooks(module)
            for number, hook in module._forward_pre_hooks.items():
                with_kwargs = number in module._forward_pre_hooks_with_kwargs
                module.digital.register_forward_pre_hook(hook, with_kwargs=with_kwargs)
            for number, hook in module._forward_hooks.items():
                module.digital.register_forward_hook(hook, with_kwargs=number in module._forward_hooks_with_kwargs)
        elif (original := module._modules.get("_orig_mod")) is not None:  # from torch.compile
            done[module] = _unwrapped(original, wrappers, done)
        else:
            drop_array_hooks(done.setdefault(module, module))
            if _WAS_NESTED in vars(module):
                vars(module)["use_nested_tensor"] = vars(module).pop(_WAS_NESTED)
            for key, child in module._modules.items():
                module._modules[key] = None if child is None else _unwrapped(child, wrappers, done)
    return done[module]


def _matches(selector: Selector, name: str, module: nn.Module) -> bool:
    return fnmatchcase(name, selector) if isinstance(selector, str) else isinstance(module, selector)


def keep_digital(layer: nn.Module, reason: str) -> None:
    """Mark a layer, and any copy of it, so that `convert` leaves it digital and gives this reason."""
    vars(layer)[_KEPT_DIGITAL] = reason


def why_not_convertible(layer: nn.Module, name: str, registered: type | None = None) -> str | None:
    """Return why a crossbar would not compute what this layer does as torch's or a `registered` class, or None."""
    if _KEPT_DIGITAL in vars(layer):
        return str(vars(layer)[_KEPT_DIGITAL])
    if any(isinstance(weight, nn.UninitializedParameter) for weight in layer.parameters(recurse=False)):
        raise UserError(f"layer {name!r} is lazy and has no weights yet: run the model once before converting it.")
    base = registered or next(kind for kind in (*_USUAL, *_ONLY_WITH_ALL) if isinstance(layer, kind))
    for method in ("forward", "_conv_forward", "forward_impl", "inner_forward_impl"):
        if getattr(type(layer), method, None) is not getattr(base, method, None) or method in vars(layer):
            return f"{type(layer).__name__} has its own {method}"
    if layer._forward_hooks or not all(isinstance(hook, WEIGHT_HOOKS) for hook in layer._forward_pre_hooks.values()):
        return "it has forward hooks"
    if not all(weight.is_floating_point() and weight.numel() for weight in layer.parameters(recurse=False)):
        return "its weights are empty or not real numbers"
    return None


def drop_array_hooks(module: nn.Module) -> None:
    """Remove the hooks that `Array.attach` put on this module."""
    for hooks in (module._forward_pre_hooks, module._forward_hooks):
        for key in [key for key, hook in hooks.items() if isinstance(getattr(hook, "__self__", None), Array)]:
            del hooks[key]


def _describe(reasons: dict[str, str]) -> str:
    return "; ".join(f"{name or 'the model itself'} ({reason})" for name, reason in reasons.items())
