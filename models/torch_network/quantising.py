"""Converting a float network to one with Brevitas layers, for quantisation-aware training."""

import copy
from collections.abc import Collection, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from hwtrain.chips import seeded
from hwtrain.crossbar import CrossbarHardware
from hwtrain.crossbar.convert_model import keep_digital, why_not_convertible
from hwtrain.crossbar.mapping import qat
from hwtrain.crossbar.mapping.digital import BREVITAS_LAYERS

from .survey import layer_inputs


def quantised_copy(
    network: nn.Module, shape: Iterable[int], hardware: CrossbarHardware, signed: Collection[str]
) -> nn.Module:
    """Return a copy in which each layer that can go on a crossbar is a Brevitas layer with the hardware's bits.

    A layer that the network never calls is marked to stay digital, in `network` too, so that it takes no tile.
    """
    with seeded(0, torch.device("cpu")):
        called = layer_inputs(network, torch.randn(2, *shape))
    for name, layer in network.named_modules():
        if isinstance(layer, qat.LAYERS) and name not in called:
            keep_digital(layer, "the network never calls it, though it may use its weights")
    quantised, replacements = copy.deepcopy(network), {}
    for name, layer in list(quantised.named_modules(remove_duplicate=False)):
        if isinstance(layer, nn.TransformerEncoderLayer):
            layer.register_forward_pre_hook(_keep_off_the_fused_path)
        if (
            isinstance(layer, qat.LAYERS)
            and not isinstance(layer, BREVITAS_LAYERS)
            and not why_not_convertible(layer, name)
        ):
            if layer not in replacements:  # one that is used under two names stays one
                replacements[layer] = qat.quantised_like(layer, hardware, signed_input=name in signed)
            quantised.set_submodule(name, replacements[layer])
    return quantised


def quantised_layers(network: nn.Module) -> dict[str, Any]:
    """Return the layers that `quantised_copy` made, by their names."""
    return {name: layer for name, layer in network.named_modules() if isinstance(layer, qat.QUANTISED_LAYERS)}


@torch.no_grad()
def start_quantised(
    quantised: nn.Module, network: nn.Module, x: Tensor, first_quantile: float, later_quantile: float
) -> None:
    """Give a quantised copy the float network's values, and input ranges from what the float layers see of `x`.

    The layers that get the same input as the first one start at `first_quantile` of its magnitudes.
    """
    quantised.load_state_dict(quantised.state_dict() | network.state_dict(), strict=False)
    inputs = layer_inputs(network, x)
    first = next(iter(inputs.values()))[0]
    for name, layer in quantised_layers(quantised).items():
        quantile = first_quantile if torch.equal(inputs[name][0], first) else later_quantile
        seen = torch.cat([call.flatten() for call in inputs[name]])
        qat.start_from(layer, network.get_submodule(name), seen, quantile)


def _keep_off_the_fused_path(*_: Any) -> None:
    """Do nothing. Any hook turns off torch's fused transformer, which reads weights without calling their layers."""
