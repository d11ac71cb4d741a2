"""Reading a layer's blocks: column currents, an ADC on every column, the subtraction and the sum over blocks.

One form serves dense layers and convolutions. x is (batch, features). `taps`, (positions, groups, rows), says which
feature drives each row at each position. g is (2, groups, rows, pairs), for the positive and negative columns, and
every `height` rows are one block.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.crossbar.converters import CodeRange, digitise
from hwtrain.crossbar.readout_kernel import compiled_read


def read(x: Tensor, taps: Tensor, g: Tensor, height: int, adc: CodeRange | None, read_noise: float) -> Tensor:
    """Return ADC(positive) - ADC(negative), summed over blocks, as (batch, groups x pairs, positions).

    With an `adc`, g is scaled so that the currents come out in ADC steps.
    """
    if x.device.type == "cpu" and not read_noise and not torch.compiler.is_compiling():
        return compiled_read(x, taps, g, height, adc)
    return torch_read(x, taps, g, height, adc, read_noise)


def torch_read(x: Tensor, taps: Tensor, g: Tensor, height: int, adc: CodeRange | None, read_noise: float) -> Tensor:
    """Compute `read` in plain torch, on any device."""
    return digitised(column_currents(x, taps, g, height), x, taps, g, height, adc, read_noise)


def digitised(
    currents: Tensor, x: Tensor, taps: Tensor, g: Tensor, height: int, adc: CodeRange | None, read_noise: float
) -> Tensor:
    """Finish a `read` whose currents are known, as `column_currents` arranges them."""
    if read_noise:  # independent noise on every cell adds up to one normal draw per column
        variance = column_currents(x.square(), taps, g.square(), height) + torch.finfo(x.dtype).tiny
        currents = currents + read_noise * variance.sqrt() * torch.randn_like(currents)
    positive, negative = currents if adc is None else digitise(currents, adc)
    summed: Tensor = (positive - negative).sum(dim=1).unflatten(1, (len(x), len(taps)))
    return summed.permute(1, 0, 3, 2).flatten(1, 2)


def column_currents(x: Tensor, taps: Tensor, g: Tensor, height: int) -> Tensor:
    """Return the current that each ADC sees, as (2, groups, blocks, batch x positions, pairs)."""
    rows = taps.shape[-1]
    height = min(height, rows)
    blocks = math.ceil(rows / height)
    spare = blocks * height - rows
    driven = x.index_select(1, functional.pad(taps, (0, spare)).flatten())
    driven = driven.view(len(x) * len(taps), taps.shape[1], blocks, height).permute(1, 2, 0, 3)
    return torch.stack([driven @ side for side in functional.pad(g, (0, 0, 0, spare)).unflatten(2, (blocks, height))])
