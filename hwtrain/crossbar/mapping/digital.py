"""Adapters for the plain or Brevitas layer that a crossbar layer wraps: its weights and its own quantisers."""

import math
from typing import Any, NamedTuple

import torch
from brevitas.core.bit_width import BitWidthConst
from brevitas.core.function_wrapper import RoundSte
from brevitas.core.quant import IntQuant, RescalingIntQuant
from brevitas.core.scaling import ParameterScaling
from brevitas.core.zero_point import ZeroZeroPoint
from brevitas.nn import QuantConv1d, QuantConv2d, QuantLinear
from brevitas.proxy import ActQuantProxyFromInjector, WeightQuantProxyFromInjector
from brevitas.proxy.runtime_quant import DynamicActQuantProxyFromInjector
from brevitas.quant_tensor import IntQuantTensor, QuantTensor
from torch import Tensor

from hwtrain.crossbar.mapping.qat import QUANTISED_LAYERS, OnWeightGridProxy, highest_code, input_full_scale
from hwtrain.crossbar.ops.quantise.converters import quantise
from hwtrain.errors import UserError

BREVITAS_LAYERS = (*QUANTISED_LAYERS, QuantLinear, QuantConv1d, QuantConv2d)

_ROUNDING_ERROR = 1e-5  # of a float32 read, as a share of its largest term or result


class Weights(NamedTuple):
    """A layer's weight and bias, as they are to be programmed."""

    weight: Tensor
    bias: Tensor | None
    step: Tensor | None = None  # the step that Brevitas learned, if the hardware can hold that grid


class TorchSource:
    """The adapter between a plain Linear or convolution and its crossbar layer."""

    input_bits = math.inf  # of the layer's own input quantiser, if that can serve as its DAC
    bias_follows_input = False  # whether the bias is rounded to steps that depend on the input's scale
    added_bias: Tensor | None = None  # what `leave` last added for such a bias

    def __init__(self, layer: Any) -> None:
        self.layer = layer

    def weights(self, bits: int | None, per_output: bool, has_bias_row: bool = False) -> Weights:
        """Return the weights to program, for hardware with this resolution and a scale per output or per layer."""
        return Weights(self.layer.weight, self.layer.bias)

    def full_scale(self) -> Tensor | None:
        """Return the range of the layer's own input quantiser, or None if it has none that can serve as a DAC."""
        return None

    def input_grid(self) -> dict[str, float] | None:
        """Return the step and the codes of the layer's own input quantiser, or None if it has none."""
        return None

    def enter(self, x: Any) -> Any:
        """Return the input after the layer's input quantiser. A plain layer has none."""
        return x

    def values(self, entered: Any) -> Tensor:
        """Return the plain tensor in a value that may be a Brevitas `QuantTensor`."""
        tensor: Tensor = entered.value if isinstance(entered, QuantTensor) else entered
        return tensor

    def arriving_bits(self, entered: Any) -> float:
        """Return the bits of the codes that an input already consists of, or infinity if it is not quantised."""
        return math.inf

    def leave(self, y: Tensor, entered: Any, has_bias_row: bool = False, is_exact: bool = False) -> Any:
        """Return the product y after the layer's output quantiser. A plain layer has none."""
        return y


class BrevitasSource(TorchSource):
    """The adapter for a Brevitas layer. It reads the present scales, so the learned integers are what is programmed.

    Brevitas's general quantisers take dozens of operations. Where one only rounds, just its scale is taken from it.
    """

    def __init__(self, layer: Any, name: str) -> None:
        super().__init__(layer)
        self._weight_bits = 0  # with the sign; 0 unless the weights are symmetric integers
        self._per_output = False
        self._plain_weights: _PlainRounding | None = None
        self._plain_input: _PlainRounding | None = None
        self._arriving_bits: float | None = None
        with torch.no_grad():
            self._inspect_input_quantiser()
            if layer.weight_quant.requires_quant_input and math.isinf(self.input_bits):
                raise UserError(
                    f"the weights of layer {name!r} depend on the bits of its input, so they cannot be programmed "
                    "beforehand. Give it an input_quant with one fixed scale, or keep it digital."
                )
            self._inspect_weight_quantiser()

    @property
    def bias_follows_input(self) -> bool:  # type: ignore[override]
        """Whether the bias is rounded to steps that depend on the input's scale."""
        proxy = self.layer.bias_quant
        is_rounded = proxy.is_quant_enabled and self.layer.bias is not None
        return bool(is_rounded and proxy.requires_input_scale and not isinstance(proxy, OnWeightGridProxy))

    def _quantised_weight(self) -> Any:
        layer = self.layer  # an accumulator-aware quantiser needs the input's bits and sign, which any input shows
        needs_input = layer.weight_quant.requires_quant_input
        return layer.quant_weight(layer.input_quant.internal_forward(force_eval=True) if needs_input else None)

    def _inspect_weight_quantiser(self) -> None:
        quantised, proxy = self._quantised_weight(), self.layer.weight_quant
        if not isinstance(quantised, IntQuantTensor):
            return
        self._per_output = quantised.scale.numel() > 1
        along_outputs = not self._per_output or quantised.scale.numel() == quantised.scale.shape[0]
        if along_outputs and quantised.signed and proxy.is_narrow_range and not quantised.zero_point.any():
            self._weight_bits = int(quantised.bit_width)
            if type(proxy) is WeightQuantProxyFromInjector:
                self._plain_weights = _plain_rounding(proxy.tensor_quant)

    def _inspect_input_quantiser(self) -> None:
        proxy = self.layer.input_quant
        if not proxy.is_quant_enabled or type(proxy) is not ActQuantProxyFromInjector or proxy.scale().numel() > 1:
            return
        self.input_bits = int(proxy.bit_width())
        if "act_impl" not in proxy.quant_injector or proxy.quant_injector.act_impl is None:
            self._plain_input = _plain_rounding(proxy.fused_activation_quant_proxy.tensor_quant)

    def weights(self, bits: int | None, per_output: bool, has_bias_row: bool = False) -> Weights:
        """Return the layer's quantised weights, with their learned step if the hardware can hold that grid.

        Programming comes before any input, so a bias that follows the input is left to `leave`. A bias row holds it
        unrounded.
        """
        layer, bias_quant = self.layer, self.layer.bias_quant
        on_grid = layer.weight_quant.is_quant_enabled and bits == self._weight_bits
        on_grid = on_grid and (self._per_output or not per_output)
        bias_on_grid = isinstance(bias_quant, OnWeightGridProxy)
        if on_grid and self._plain_weights and ((bias_on_grid and has_bias_row) or not bias_quant.is_quant_enabled):
            step = self._plain_weights.step(layer.weight_quant.tensor_quant, layer.weight)
            if not bias_on_grid:
                return Weights(layer.weight, layer.bias, step)
            full_scale = self.full_scale()
            limit = step.detach().flatten() * self._plain_weights.highest * (1 if full_scale is None else full_scale)
            return Weights(layer.weight, layer.bias.clamp(-limit, limit), step)
        quantised, bias = self._quantised_weight(), layer.bias
        if self.bias_follows_input:
            bias = bias if has_bias_row else None
        elif bias is not None and bias_quant.is_quant_enabled:
            bias = self.values(bias_quant(bias, None, quantised))
        return Weights(self.values(quantised), bias, quantised.scale if on_grid else None)

    def full_scale(self) -> Tensor | None:
        """Return the range of the layer's input quantiser, or None if that cannot serve as a DAC."""
        if (plain := self._plain_input) is not None:
            quantiser = self.layer.input_quant.fused_activation_quant_proxy.tensor_quant
            if type(quantiser.scaling_impl) is ParameterScaling:  # calling any other kind may update its statistics
                with torch.no_grad():
                    step = plain.step(quantiser, quantiser.scaling_impl.value).reshape(())
                    return step * highest_code(int(self.input_bits), plain.lowest < 0)
        is_dac = math.isfinite(self.input_bits) and self.layer.input_quant.is_quant_enabled
        return input_full_scale(self.layer.input_quant, int(self.input_bits)) if is_dac else None

    def input_grid(self) -> dict[str, float] | None:
        """Return the step and the codes of the layer's input quantiser, which must be plain rounding, or None."""
        if not self.layer.input_quant.is_quant_enabled:
            return None
        if (plain := self._plain_input) is None:
            raise UserError("a layer's input quantiser is more than plain rounding, so it cannot be exported.")
        step = float(self.layer.input_quant.scale())
        return {"step": step, "lowest": plain.lowest, "highest": plain.highest, "shift": 0}

    def enter(self, x: Any) -> Any:
        """Return the input after the layer's input quantiser, whose statistics are kept free of NaN and infinity."""
        layer, plain, proxy = self.layer, self._plain_input, self.layer.input_quant
        if not proxy.is_quant_enabled:
            return proxy(x)
        x, quantiser = self.values(x), proxy.fused_activation_quant_proxy.tensor_quant
        if proxy.training and (plain is None or type(quantiser.scaling_impl) is not ParameterScaling):
            x = x.nan_to_num(0, 0, 0)
        if plain is None or layer.return_quant_tensor or self.bias_follows_input:
            return proxy(x)
        return quantise(x, plain.step(quantiser, x), plain.lowest, plain.highest)

    def arriving_bits(self, entered: Any) -> float:
        """Return the bits of an input that lies on one fixed integer grid, and infinity for any other."""
        if not isinstance(entered, IntQuantTensor):
            return math.inf
        if self._arriving_bits is None:  # read once, since reading waits for a GPU
            fixed = not isinstance(self.layer.input_quant, DynamicActQuantProxyFromInjector)
            self._arriving_bits = int(entered.bit_width) if fixed and entered.scale.numel() == 1 else math.inf
        return self._arriving_bits

    def leave(self, y: Tensor, entered: Any, has_bias_row: bool = False, is_exact: bool = False) -> Any:
        """Return y with a bias that follows the input and after the output quantiser, as the layer would return it.

        `is_exact` says that the read had no analog error.
        """
        layer = self.layer
        needs_grid = layer.return_quant_tensor and not layer.output_quant.is_quant_enabled
        settles_ties = is_exact and layer.weight_quant.is_quant_enabled and not isinstance(layer, QUANTISED_LAYERS)
        if needs_grid or settles_ties or self.bias_follows_input:
            weight = self._quantised_weight()
            bias = None if layer.bias is None else layer.bias_quant(layer.bias, entered, weight)
            if self.bias_follows_input:
                added = self.values(bias) - layer.bias if has_bias_row else self.values(bias)
                y, self.added_bias = y + added.view(-1, *[1] * (layer.weight.dim() - 2)), added.detach()
            if settles_ties:
                with torch.no_grad():
                    operands = [self.values(operand) for operand in (entered, weight, bias)]
                    digital = layer.inner_forward_impl(*operands)
                y = _without_rounding_error(y, digital, *operands[:2])
            # The next layer may ask for the accumulator's scale and width, although an analog sum lies on no such grid.
            if needs_grid and isinstance(summed := layer.inner_forward_impl(entered, weight, bias), QuantTensor):
                return summed.set(value=y)
        return layer.pack_output(layer.output_quant(y)) if layer.output_quant.is_quant_enabled else y


def _without_rounding_error(y: Tensor, digital: Tensor, x: Tensor, weight: Tensor) -> Tensor:
    """Return y with the digital layer's values wherever the two differ only by floating-point error.

    Sums of few bits often lie exactly between two codes of the next quantiser, where that error would choose the code.
    """
    if not y.numel():
        return y
    largest_x, largest_weight, largest_y = (
        each.detach().nan_to_num(0, 0, 0).abs().max() for each in (x, weight, digital)
    )
    is_same = (y - digital).abs() <= _ROUNDING_ERROR * torch.maximum(largest_x * largest_weight, largest_y)
    return torch.where(is_same, digital + (y - y.detach()), y)


class _PlainRounding(NamedTuple):
    """A Brevitas quantiser that is step x clip(round(x / step), lowest, highest)."""

    lowest: int
    highest: int
    threshold: float  # the integer that Brevitas maps its range to

    def step(self, quantiser: Any, x: Tensor) -> Tensor:
        step: Tensor = quantiser.scaling_impl(x, x.new_full((), self.threshold))
        return step


def _plain_rounding(quantiser: Any) -> _PlainRounding | None:
    if type(quantiser) is not RescalingIntQuant or type(quantiser.int_quant) is not IntQuant:
        return None
    integers = quantiser.int_quant
    parts = (integers.float_to_int_impl, quantiser.zero_point_impl, quantiser.msb_clamp_bit_width_impl)
    delayed = hasattr(integers.delay_wrapper.delay_impl, "quant_delay_steps")
    if tuple(map(type, parts)) != (RoundSte, ZeroZeroPoint, BitWidthConst) or delayed:
        return None
    bits = quantiser.msb_clamp_bit_width_impl()
    threshold = float(quantiser.int_scaling_impl(bits))
    return _PlainRounding(int(integers.min_int(bits)), int(integers.max_int(bits)), threshold)
