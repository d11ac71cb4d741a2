"""Convolutions on crossbar tiles, in their two mappings."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.crossbar.mapping.layout import Footprint
from hwtrain.crossbar.nn.layers import CrossbarLayer, ProgrammedLayer
from hwtrain.errors import UserError

BIAS_ROW = "has_bias_row"  # a convolution's entry in a state dict


class CrossbarConv(CrossbarLayer):
    """A weight-stationary convolution: the kernels are programmed once, and the input slides past them.

    The converters' ranges and a retrained chip's placement suit one place of the bias. So a state dict records that
    place, and loading it moves the bias there. One with ranges but without that entry had the bias in the array.
    """

    is_convolution = True
    _last_taps: tuple[tuple[Any, ...], Tensor] | None = None

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self.digital.bias is not None:
            destination[prefix + BIAS_ROW] = torch.tensor(int(self.has_bias_row), device="cpu")

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **named: Any) -> None:
        saved, has_ranges = state_dict.pop(prefix + BIAS_ROW, None), f"{prefix}adc.full_scale" in state_dict
        if self.digital.bias is not None and has_ranges and (saved is None or bool(saved)) != self.has_bias_row:
            self._bias_in_array = not self._bias_in_array
            self.array.forget_layout()
            if saved is not None:
                warnings.warn(
                    f"The state dict was saved with conv_bias={'array' if saved else 'digital'}, so the model now has "
                    "that. To change it, convert and calibrate the loaded model again.",
                    stacklevel=1,
                )
        super()._load_from_state_dict(state_dict, prefix, *rest, **named)
        unexpected = rest[3]  # `Wrapper` fills up a digital layer's state dict with all of this layer's entries
        unexpected[:] = [key for key in unexpected if key != prefix + BIAS_ROW]

    def _compute(self, x: Tensor, programmed: ProgrammedLayer) -> Tensor:
        weight = self.digital.weight
        if x.dim() == weight.dim() - 1:
            return self._compute(x[None], programmed)[0]
        if x.dim() != weight.dim() or x.shape[1] != self.digital.in_channels:
            raise UserError(f"layer {self.name!r} takes {self.digital.in_channels} channels, not {tuple(x.shape)}.")
        padded = self._pad(x)
        key = (padded.shape[1:], x.device, torch.is_inference_mode_enabled(), self.has_bias_row)
        if self._last_taps is None or self._last_taps[0] != key:
            self._last_taps = key, self._after_bias_row(self._sliding_taps(padded.shape[1:], x.device))
        sliding = self._last_taps[1]
        y = self._multiply(padded.flatten(1), self._taps(sliding), programmed)
        return y.view(len(x), self.digital.out_channels, *sliding.shape[:-2])

    def _taps(self, sliding: Tensor) -> Tensor:
        return sliding.flatten(0, -3)

    def _sliding_taps(self, shape: Sequence[int], device: torch.device) -> Tensor:
        """Return the feature that drives each row, as (*positions, groups, rows), for a padded (channels, *size)."""
        layer, taps = self.digital, torch.arange(math.prod(shape), device=device).view(*shape)
        axes = zip(layer.kernel_size, layer.stride, layer.dilation, strict=True)
        for axis, (kernel, stride, dilation) in enumerate(axes, 1):
            if (reach := dilation * (kernel - 1) + 1) > shape[axis]:
                raise UserError(f"layer {self.name!r} spans {reach} samples, but its input has {shape[axis]}.")
            taps = taps.unfold(axis, reach, stride)[..., ::dilation]
        taps = taps.movedim(0, len(shape) - 1).flatten(len(shape) - 1)
        return torch.unflatten(taps, -1, (layer.groups, -1)).contiguous()

    def _after_bias_row(self, taps: Tensor) -> Tensor:
        """Return the taps with any bias row first. Feature 0 drives it, and the input's features then count from 1."""
        return functional.pad(taps + 1, (1, 0)) if self.has_bias_row else taps

    def _pad(self, x: Tensor) -> Tensor:
        layer = self.digital
        amounts = list(layer._reversed_padding_repeated_twice)
        if getattr(layer, "is_same_padded_strided", False):  # Brevitas allows padding="same" with a stride
            amounts, axes = [], zip(x.shape[2:], layer.kernel_size, layer.stride, layer.dilation, strict=True)
            for size, kernel, stride, dilation in axes:
                total = max((math.ceil(size / stride) - 1) * stride + dilation * (kernel - 1) + 1 - size, 0)
                amounts = [total // 2, total - total // 2, *amounts]
        if not any(amounts):
            return x
        return functional.pad(x, amounts, "constant" if layer.padding_mode == "zeros" else layer.padding_mode)


class StaggeredConv(CrossbarConv):
    """A convolution with a copy of the kernels for every position, so that one read gives the whole output.

    The matrix depends on the size of the input, which the first input fixes.
    """

    _size: tuple[int, ...] = ()
    _row_of_tap: Tensor  # (positions, taps) without any bias row, once the size is known

    @property
    def needs_dry_run(self) -> bool:
        """Whether the layer must see an input, for its size or its range, before it can be programmed."""
        return not self._size or super().needs_dry_run

    def fit_to_input(self, x: Tensor) -> None:
        """Fix the mapping for the size of the first input, and refuse any other size afterwards."""
        size = tuple(x.shape[2 - self.digital.weight.dim() :])
        if not self._size:
            self._set_size(size)
        elif size != self._size:
            raise UserError(
                f"layer {self.name!r} was mapped for inputs of size {self._size}, not {size}. "
                "Use conv_mapping='weight_stationary' for inputs whose size varies."
            )

    def footprint(self) -> Footprint:
        """Return the space for a copy of the kernels at every position. It has no rows until the size is known."""
        stationary = super().footprint()
        if not self._size:
            return stationary._replace(rows=0)
        return stationary._replace(
            rows=self.has_bias_row + self._inputs, pairs=stationary.pairs * len(self._row_of_tap)
        )

    def arrange(self, signed: Tensor) -> Tensor:
        """Return `Levels.signed` as (groups, rows, outputs x positions, slices), with zeros between the kernels."""
        kernels = super().arrange(signed)
        groups, taps, outputs, slices = kernels.shape
        if not self._size:
            return kernels[:, :0]
        with torch.inference_mode(False):  # kept on the device, since each copy would wait for a GPU
            self._row_of_tap = self._row_of_tap.to(signed.device)
        rows = self._after_bias_row(self._row_of_tap).T
        shape = (groups, taps, outputs, rows.shape[1], slices)
        matrix = signed.new_zeros(groups, self.has_bias_row + self._inputs, *shape[2:])
        return matrix.scatter(1, rows[:, None, :, None].expand(shape), kernels.unsqueeze(3).expand(shape)).flatten(2, 3)

    def _taps(self, sliding: Tensor) -> Tensor:
        groups = self.digital.groups
        return self._after_bias_row(torch.arange(groups * self._inputs, device=sliding.device).view(1, groups, -1))

    def _set_size(self, size: tuple[int, ...]) -> None:
        if size:
            padded = self._pad(torch.zeros(1, self.digital.in_channels, *size, device="cpu"))
            self._inputs = padded.numel() // self.digital.groups
            # In the first group, a feature's number is its row. The other groups repeat the pattern.
            self._row_of_tap = self._sliding_taps(padded.shape[1:], padded.device).flatten(0, -3)[:, 0]
        self._size = size
        self.array.forget_layout()

    def get_extra_state(self) -> Tensor:
        """Return the input size that the layer is mapped for, which is empty before the first input."""
        return torch.tensor(self._size, dtype=torch.long, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Map the layer for the input size that `get_extra_state` returned."""
        self._set_size(tuple(state.long().tolist()))
