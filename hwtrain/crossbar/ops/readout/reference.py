"""The read-out in plain torch. It defines what the kernels compute, and runs on every device that has none."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from hwtrain.crossbar.ops.noise.read_noise import Noise
from hwtrain.crossbar.ops.quantise.converters import CodeRange, digitise

_VALUES_AT_ONCE = 1 << 24  # column currents and row voltages


class Read(NamedTuple):
    """The arguments of a read that have no gradient: all but x and g."""

    taps: Tensor
    height: int
    adc: CodeRange | None
    noise: Noise | None


def torch_read(x: Tensor, g: Tensor, read: Read) -> Tensor:
    """Compute `dispatch.read` for the whole batch at once, with autograd's own gradients."""
    return digitised(column_currents(x, read.taps, g, read.height), x, g, read)


def digitised(currents: Tensor, x: Tensor, g: Tensor, read: Read) -> Tensor:
    """Return the output of a read from its `column_currents`: add noise, digitise, subtract and sum."""
    taps, height, adc, noise = read
    if noise:  # independent noise on every cell adds up to one normal draw per column
        variance = column_currents(x.square(), taps, g.square(), height) + torch.finfo(x.dtype).tiny
        currents = torch.addcmul(currents, variance.sqrt(), noise.draws(x.dtype), value=noise.sigma)
    positive, negative = currents if adc is None else digitise(currents, adc)
    summed: Tensor = (positive - negative).sum(dim=1).unflatten(1, (len(x), len(taps)))
    return summed.permute(1, 0, 3, 2).flatten(1, 2)


def column_currents(x: Tensor, taps: Tensor, g: Tensor, height: int) -> Tensor:
    """Return the current that each ADC sees, as (2, groups, blocks, batch x positions, pairs)."""
    (positions, groups, rows), pairs = taps.shape, g.shape[-1]
    height = min(height, rows)
    blocks, reads = math.ceil(rows / height), len(x) * positions
    if spare := blocks * height - rows:
        taps, g = functional.pad(taps, (0, spare)), functional.pad(g, (0, 0, 0, spare))
    driven = x.index_select(1, taps.flatten()).view(reads, groups * blocks, height).transpose(0, 1)
    side_by_side = g.permute(1, 2, 0, 3).reshape(groups * blocks, height, 2 * pairs)
    return torch.bmm(driven, side_by_side).view(groups, blocks, reads, 2, pairs).permute(3, 0, 1, 2, 4)


def forward(x: Tensor, g: Tensor, read: Read) -> Tensor:
    """Return the output of a read, a few samples at a time."""
    outputs = [torch_read(chunk, g, chunk_read) for chunk, chunk_read in _chunks(x, g, read)]
    return outputs[0] if len(outputs) == 1 else torch.cat(outputs)


def backward(x: Tensor, g: Tensor, read: Read, d_y: Tensor, needs_d_x: bool) -> tuple[Tensor | None, Tensor]:
    """Return the gradients of x and g, by reading each chunk again. They are differentiable if autograd is on."""
    keeps_graph, d_g, first = torch.is_grad_enabled(), None, 0
    d_chunks: list[Tensor] = []
    with torch.enable_grad():
        x, g = (tensor if keeps_graph and tensor.requires_grad else tensor.detach() for tensor in (x, g))
        g = g.view_as(g).requires_grad_()  # a view, to leave out any path from g to x before this read
        for chunk, chunk_read in _chunks(x.requires_grad_(needs_d_x or x.requires_grad), g, read):
            y, inputs = torch_read(chunk, g, chunk_read), (g, chunk) if needs_d_x else (g,)
            chunk_d_g, *d_chunk = torch.autograd.grad(y, inputs, d_y[first : first + len(y)], create_graph=keeps_graph)
            d_chunks, d_g, first = d_chunks + d_chunk, chunk_d_g if d_g is None else d_g + chunk_d_g, first + len(y)
    assert d_g is not None
    return torch.cat(d_chunks) if needs_d_x else None, d_g


def _chunks(x: Tensor, g: Tensor, read: Read) -> Iterator[tuple[Tensor, Read]]:
    _, groups, rows, pairs = g.shape
    values_in_a_sample = len(read.taps) * groups * (rows + 2 * pairs * math.ceil(rows / read.height))
    samples, noise = max(1, _VALUES_AT_ONCE // max(1, values_in_a_sample)), read.noise
    for first in range(0, max(1, len(x)), samples):
        chunk_noise = noise and noise._replace(read_keys=noise.read_keys[first : first + samples])
        yield x[first : first + samples], read._replace(noise=chunk_noise)
