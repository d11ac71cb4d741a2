"""Brevitas layers that quantise as a crossbar does, for quantisation-aware training."""

import math
from typing import Any

import torch
from brevitas.inject.enum import RestrictValueType, ScalingImplType
from brevitas.nn import QuantConv1d, QuantConv2d, QuantLinear
from brevitas.proxy import BiasQuantProxyFromInjector
from brevitas.quant import (
    Int8ActPerTensorFloat,
    Int8WeightPerChannelFloat,
    Int8WeightPerTensorFloat,
    IntBias,
    Uint8ActPerTensorFloat,
)
from brevitas.quant_tensor import QuantTensor
from torch import Tensor, nn

from hwtrain.crossbar.device.hardware import CrossbarHardware


@torch.no_grad()
def input_full_scale(proxy: Any, bits: int) -> Tensor:
    """Return the value of the highest code of a Brevitas input quantiser with this many bits."""
    full_scale: Tensor = proxy.scale().reshape(()) * highest_code(bits, proxy.is_signed)
    return full_scale


def highest_code(bits: int, is_signed: bool) -> int:
    """Return the highest integer of this many bits. A lone sign bit stands for 1."""
    return max(1, (1 << (bits - is_signed)) - 1)


class OnWeightGridProxy(BiasQuantProxyFromInjector):  # type: ignore[misc]
    """A Brevitas bias quantiser that rounds the bias as one more row of weights, driven at full scale."""

    def compute_bias_scale(self, input: Any, weight: Any) -> Any:
        """Return the bias's step: that of the weights, times the input's full scale if the input is quantised."""
        (layer,) = self.tracked_module_list
        if not (proxy := layer.input_quant).is_quant_enabled:
            return weight.scale
        return weight.scale * input_full_scale(proxy, proxy.quant_injector.bit_width)


class _OnWeightGrid(IntBias):  # type: ignore[misc]
    """The quantiser of a bias on the array, which is one more row of weights whose input is at full scale."""

    proxy_class = OnWeightGridProxy
    narrow_range = True


class _SkipsOutputGrid:
    """A mixin that passes plain tensors to the product.

    Brevitas would otherwise compute the output's scale and bit width, which nothing uses, and synchronise with the GPU.
    """

    def inner_forward_impl(self, *operands: Any) -> Any:
        values = (operand.value if isinstance(operand, QuantTensor) else operand for operand in operands)
        return super().inner_forward_impl(*values)  # type: ignore[misc]


class QatLinear(_SkipsOutputGrid, QuantLinear):  # type: ignore[misc]
    """A Brevitas `QuantLinear` that does not compute its output's scale and bit width."""


class QatConv1d(_SkipsOutputGrid, QuantConv1d):  # type: ignore[misc]
    """A Brevitas `QuantConv1d` that does not compute its output's scale and bit width."""


class QatConv2d(_SkipsOutputGrid, QuantConv2d):  # type: ignore[misc]
    """A Brevitas `QuantConv2d` that does not compute its output's scale and bit width."""


LAYERS = (nn.Linear, nn.Conv1d, nn.Conv2d)
QUANTISED_LAYERS = (QatLinear, QatConv1d, QatConv2d)


def quantised_like(
    layer: nn.Linear | nn.Conv1d | nn.Conv2d, hardware: CrossbarHardware, signed_input: bool
) -> nn.Module:
    """Return a Brevitas layer of the same shape, with the hardware's weight and DAC bits and a learned input range."""
    options: dict[str, Any] = {"bias": layer.bias is not None, "weight_quant": None}
    if hardware.weight_bits is not None:
        weights = Int8WeightPerChannelFloat if hardware.column_scales else Int8WeightPerTensorFloat
        options |= {"weight_quant": weights, "weight_bit_width": hardware.weight_bits}
        if hardware.conv_bias == "array" and not isinstance(layer, nn.Linear) and layer.bias is not None:
            options |= {"bias_quant": _OnWeightGrid, "bias_bit_width": hardware.weight_bits}
    # Brevitas has no signed 1-bit integer. There the converted layer's own DAC does the work.
    if hardware.dac_bits is not None and (hardware.dac_bits > 1 or not signed_input):
        options |= {
            "input_quant": Int8ActPerTensorFloat if signed_input else Uint8ActPerTensorFloat,
            "input_bit_width": hardware.dac_bits,
            "input_narrow_range": signed_input,
            "input_scaling_impl_type": ScalingImplType.PARAMETER,
            "input_restrict_scaling_type": RestrictValueType.LOG_FP,
            "input_scaling_init": 1.0,
        }
    quantised: nn.Module
    if isinstance(layer, nn.Linear):
        quantised = QatLinear(layer.in_features, layer.out_features, **options)
    else:
        geometry = {name: getattr(layer, name) for name in ("stride", "padding", "dilation", "groups", "padding_mode")}
        convolution = QatConv1d if isinstance(layer, nn.Conv1d) else QatConv2d
        quantised = convolution(layer.in_channels, layer.out_channels, layer.kernel_size, **geometry, **options)
    if not any(weight.requires_grad for weight in layer.parameters()):
        for weight in quantised.parameters(recurse=False):
            weight.requires_grad_(False)
    return quantised


@torch.no_grad()
def start_from(quantised: Any, layer: nn.Module, inputs: Tensor, quantile: float) -> None:
    """Copy a float layer's weights, and start the input range at a quantile of its training inputs' magnitudes."""
    for name, weight in quantised.named_parameters(recurse=False):
        weight.copy_(getattr(layer, name))  # the float layer may compute its own, as under a max-norm constraint
    if quantised.input_quant.is_quant_enabled:
        magnitudes = inputs.abs().flatten()
        full_scale = float(magnitudes.kthvalue(math.ceil(quantile * len(magnitudes))).values)
        scaling = quantised.input_quant.fused_activation_quant_proxy.tensor_quant.scaling_impl
        scaling.value.fill_(math.log2(full_scale or float(magnitudes.max()) or 1.0))
