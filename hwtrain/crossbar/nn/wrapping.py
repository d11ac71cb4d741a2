"""A module that takes the place of a digital layer, so that torch's tools for weights still reach the original."""

from typing import Any

from torch import Tensor, nn
from torch.nn.utils.prune import BasePruningMethod
from torch.nn.utils.spectral_norm import SpectralNorm
from torch.nn.utils.weight_norm import WeightNorm

from hwtrain.crossbar.ops.quantise.converters import Converter
from hwtrain.errors import UserError
from hwtrain.utils.tracers import untraceable

WEIGHT_HOOKS = (BasePruningMethod, SpectralNorm, WeightNorm)  # each only computes a weight before a call
# What a tracer cannot record, and the remedy.
UNTRACEABLE = "a converted model", "Give them crossbar.to_digital(model), or get a chip's cells from crossbar.tiles."

# Settings of the original that it may be given anew, and those that the layer's mapping was made for.
_FORWARDED = ("in_features", "out_features", "in_channels", "out_channels", "batch_first", "dropout")
_FIXED = ("digital", "kernel_size", "stride", "padding", "output_padding", "padding_mode", "dilation", "groups")


class Wrapper(nn.Module):
    """The base class of modules that replace a layer. `digital` is the original, which owns the weights.

    It forwards attributes such as `out_features` to the original, and also loads a state dict of the original.
    """

    def __init__(self, digital: nn.Module) -> None:
        super().__init__()
        self.digital: Any = digital

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            digital = vars(self).get("_modules", {}).get("digital")
            if digital is None or (name.startswith("_") and name not in vars(digital)):
                raise
            return getattr(digital, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and getattr(self, name, value) != value:
            raise UserError(
                f"the {name} of a converted layer cannot change. Change the layer in crossbar.to_digital(model), and "
                "convert that."
            )
        (self.digital if self._is_of_original(name) else super()).__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        (self.digital if self._is_of_original(name) else super()).__delattr__(name)

    def __prepare_scriptable__(self) -> None:
        raise untraceable(*UNTRACEABLE)

    def _is_of_original(self, name: str) -> bool:
        if name.startswith(("weight", "bias", "in_proj_")) or name in _FORWARDED:
            return True
        digital = vars(self).get("_modules", {}).get("digital")
        return digital is not None and (name in digital._parameters or name in digital._buffers)

    def register_parameter(self, name: str, param: nn.Parameter | None) -> None:
        """Register the parameter on the original. Pruning calls this, then uses `_parameters` and `_buffers`."""
        self.digital.register_parameter(name, param)
        vars(self).update({table: _Forwarding(getattr(self.digital, table)) for table in ("_parameters", "_buffers")})

    def register_buffer(self, name: str, tensor: Tensor | None, persistent: bool = True) -> None:
        """Register the buffer on the original."""
        self.digital.register_buffer(name, tensor, persistent)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any) -> None:
        own = (*self._modules, "_extra_state")
        keys = [key for key in state_dict if key.startswith(prefix) and key[len(prefix) :].partition(".")[0] not in own]
        if keys:  # a state dict of the digital model: it has no converter ranges, so they are reset
            for key in keys:
                state_dict[f"{prefix}digital.{key[len(prefix) :]}"] = state_dict.pop(key)
            for converter in (module for module in self.modules() if isinstance(module, Converter)):
                converter.reset_range()
            for key, value in self.state_dict(prefix=prefix).items():
                if not key.startswith(f"{prefix}digital."):
                    state_dict.setdefault(key, value)
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)


def compute_weights(module: nn.Module) -> None:
    """Run the hooks that prune or normalise a module's weights, as calling the module would."""
    for hook in module._forward_pre_hooks.values():
        if isinstance(hook, WEIGHT_HOOKS):
            hook(module, None)


class _Forwarding(dict[str, Any]):
    """A dict that is empty when iterated, but forwards look-ups and deletions to another."""

    def __init__(self, target: dict[str, Any]) -> None:
        self.target = target

    def __missing__(self, name: str) -> Any:
        return self.target[name]

    def __delitem__(self, name: str) -> None:
        del self.target[name]
