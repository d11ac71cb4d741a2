"""Layers that are converted through views of their weights, each of which looks like a dense or convolution layer."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from hwtrain.crossbar.nn.wrapping import Wrapper

OnCrossbar = Callable[[nn.Module, str], nn.Module]  # converts a view, given its name within the layer
_ALL = slice(None)


class WeightView(nn.Module):
    """A dense layer made of some rows of another module's matrix and bias. That owner keeps the parameters."""

    def __init__(self, owner: nn.Module, weight: str, bias: str, rows: slice = _ALL, bias_rows: slice = _ALL) -> None:
        super().__init__()
        vars(self)["owner"] = owner  # not a submodule, or its parameters would be listed twice
        self._weight, self._bias, self._rows, self._bias_rows = weight, bias, rows, bias_rows
        self.training = owner.training
        self.out_features, self.in_features = self.weight.shape[:2]

    @property
    def weight(self) -> Tensor:
        """The owner's present weights."""
        weight: Tensor = getattr(self.owner, self._weight)[self._rows]
        return weight

    @property
    def bias(self) -> Tensor | None:
        """The owner's present bias, if it has one."""
        bias = getattr(self.owner, self._bias, None)
        return None if bias is None else bias[self._bias_rows]

    def forward(self, x: Tensor) -> Tensor:
        """Return the digital product."""
        return functional.linear(x, self.weight, self.bias)


class Composite(Wrapper):
    """The base class of layers whose products run on crossbars, and whose other steps stay digital."""

    def __init__(self, digital: nn.Module, parts: dict[str, WeightView], on_crossbar: OnCrossbar) -> None:
        super().__init__(digital)
        self.products = nn.ModuleDict({name: on_crossbar(part, f"products.{name}") for name, part in parts.items()})
        self.train(digital.training)


class CrossbarAttention(Composite):
    """`MultiheadAttention` with its four projections on crossbars. The attention itself is digital."""

    def __init__(self, digital: Any, on_crossbar: OnCrossbar) -> None:
        width, parts = digital.embed_dim, {}
        for index, name in enumerate(("query", "key", "value")):
            rows = slice(index * width, (index + 1) * width)
            if digital._qkv_same_embed_dim:
                parts[name] = WeightView(digital, "in_proj_weight", "in_proj_bias", rows, rows)
            else:  # with `kdim` or `vdim`, each projection has a matrix of its own, but the bias is still shared
                parts[name] = WeightView(digital, f"{name[0]}_proj_weight", "in_proj_bias", bias_rows=rows)
        super().__init__(digital, parts | {"output": WeightView(digital.out_proj, "weight", "bias")}, on_crossbar)

    def forward(
        self,
        query: Tensor,
        key: Tensor,
        value: Tensor,
        key_padding_mask: Tensor | None = None,
        need_weights: bool = True,
        attn_mask: Tensor | None = None,
        average_attn_weights: bool = True,
        is_causal: bool = False,
    ) -> tuple[Tensor, Tensor | None]:
        """Return what `torch.nn.MultiheadAttention` does."""
        layer, is_batch_first = self.digital, self.digital.batch_first and query.dim() == 3
        projected = [self.products[name](x) for name, x in (("query", query), ("key", key), ("value", value))]
        query, key, value = (x.transpose(0, 1) if is_batch_first else x for x in projected)
        # With identities for its own projections, torch does the rest with all of its masks and options.
        identity = torch.eye(layer.embed_dim, dtype=query.dtype, device=query.device)
        attended, weights = functional.multi_head_attention_forward(
            *(query, key, value),
            embed_dim_to_check=layer.embed_dim,
            num_heads=layer.num_heads,
            in_proj_weight=None,
            in_proj_bias=None,
            bias_k=layer.bias_k,
            bias_v=layer.bias_v,
            add_zero_attn=layer.add_zero_attn,
            dropout_p=layer.dropout,
            out_proj_weight=identity,
            out_proj_bias=None,
            training=self.training,
            key_padding_mask=key_padding_mask,
            need_weights=need_weights,
            attn_mask=attn_mask,
            use_separate_proj_weight=True,
            q_proj_weight=identity,
            k_proj_weight=identity,
            v_proj_weight=identity,
            average_attn_weights=average_attn_weights,
            is_causal=is_causal,
        )
        return self.products["output"](attended.transpose(0, 1) if is_batch_first else attended), weights


class CrossbarTransposed(Composite):
    """A transposed convolution, as a plain one with mirrored kernels on an input with zeros between its samples."""

    def __init__(self, digital: nn.Module, on_crossbar: OnCrossbar) -> None:
        super().__init__(digital, {"kernels": MirroredKernels(digital)}, on_crossbar)

    def forward(self, input: Tensor, output_size: list[int] | None = None) -> Tensor:
        """Return what torch's layer does."""
        layer, axes = self.digital, len(self.digital.kernel_size)
        geometry = layer.stride, layer.padding, layer.kernel_size
        extra = layer._output_padding(input, output_size, *geometry, axes, layer.dilation)
        size = [(length - 1) * stride + 1 for length, stride in zip(input.shape[-axes:], layer.stride, strict=True)]
        spread = input.new_zeros(*input.shape[:-axes], *size)
        samples: Any = (..., *(slice(None, None, stride) for stride in layer.stride))
        spread[samples] = input
        amounts: list[int] = []
        for kernel, dilation, pad, more in zip(layer.kernel_size, layer.dilation, layer.padding, extra, strict=True):
            margin = dilation * (kernel - 1) - pad
            amounts = [margin, margin + more, *amounts]
        output: Tensor = self.products["kernels"](functional.pad(spread, amounts))
        return output


class MirroredKernels(WeightView):
    """The kernels of a transposed convolution, as those of a plain one with a stride of 1 and no padding."""

    def __init__(self, owner: Any) -> None:
        super().__init__(owner, "weight", "bias")
        for name in ("in_channels", "out_channels", "kernel_size", "dilation", "groups"):
            setattr(self, name, getattr(owner, name))
        axes = len(owner.kernel_size)
        self.stride, self.padding, self._reversed_padding_repeated_twice = (1,) * axes, (0,) * axes, ()

    @property
    def weight(self) -> Tensor:
        """The kernels as (outputs, inputs of a group, *size)."""
        owner: Any = self.owner
        weight: Tensor = owner.weight.unflatten(0, (owner.groups, -1)).transpose(1, 2).flatten(0, 1)
        return weight.flip(list(range(2, weight.dim())))

    def forward(self, x: Tensor) -> Tensor:
        convolve = getattr(functional, f"conv{len(self.stride)}d")
        output: Tensor = convolve(x, self.weight, self.bias, dilation=self.dilation, groups=self.groups)
        return output
