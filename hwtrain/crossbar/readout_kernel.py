"""The compiled CPU twin of `readout.torch_read` without read noise, with its own backward pass.

Four samples and 16 column pairs stay in registers from the first row of a block to its ADC, so neither the patches of
a convolution nor the column currents are ever stored. The backward pass computes the currents again.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import prange
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn import functional

from hwtrain.crossbar.converters import CodeRange
from hwtrain.crossbar.lanes import LANES, clip_and_round, keep_where_within, load, spread, store, total
from hwtrain.kernels import as_arrays, compiled, torch_threads

Array = NDArray[Any]


def compiled_read(x: Tensor, taps: Tensor, g: Tensor, height: int, adc: CodeRange | None) -> Tensor:
    """Compute `readout.read` for float32 or float64 tensors on the CPU, threaded over samples."""
    if adc is None:  # subtract first, so that the columns' common current costs no digits
        g, height = torch.stack([g[0] - g[1], torch.zeros_like(g[0])]), g.shape[2]
    limits = x.new_tensor([-math.inf, math.inf, 0.0]) if adc is None else torch.stack(adc).to(x.dtype)
    y: Tensor = _Read.apply(x, g, taps, height, limits)
    return y


class _Read(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, g: Tensor, taps: Tensor, height: int, limits: Tensor) -> Tensor:
        _, groups, rows, pairs = g.shape
        # For each group and chunk of pairs, every row's positive lanes and then its negative ones.
        packed = functional.pad(g, (0, -pairs % LANES)).unflatten(3, (-1, LANES)).permute(1, 3, 2, 0, 4)
        packed = packed.reshape(groups, -1, 2 * rows, LANES)
        ctx.save_for_backward(x, packed, taps, limits)
        ctx.height = height
        y = x.new_empty(len(x), groups * pairs, len(taps))
        with torch_threads():
            _forward(height, *as_arrays(x, packed, taps, limits, y))
        return y

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, d_y: Tensor) -> tuple[Tensor | None, ...]:
        x, packed, taps, limits = ctx.saved_tensors
        d_x = x.new_zeros(x.shape if ctx.needs_input_grad[0] else (0, 0))
        d_packed = x.new_zeros(max(1, min(torch.get_num_threads(), len(x) // 4)), *packed.shape)  # one per thread
        with torch_threads():
            _backward(ctx.height, *as_arrays(x, packed, taps, limits, d_y, d_x, d_packed))
        d_g = d_packed.sum(dim=0).unflatten(2, (-1, 2)).permute(3, 0, 2, 1, 4).flatten(3)
        return d_x if ctx.needs_input_grad[0] else None, d_g[..., : d_y.shape[1] // len(packed)], None, None, None


@compiled(parallel=True)
def _forward(height: int, x: Array, packed: Array, taps: Array, limits: Array, y: Array) -> None:
    for quad in prange((len(x) + 3) // 4):
        _forward_quad(height, x, packed, taps, limits, y, 4 * quad)


@compiled(parallel=True)
def _backward(
    height: int, x: Array, packed: Array, taps: Array, limits: Array, d_y: Array, d_x: Array, d_packed: Array
) -> None:
    for thread in prange(len(d_packed)):
        for first in range(4 * thread, len(x), 4 * len(d_packed)):
            _backward_quad(height, x, packed, taps, limits, d_y, d_x, d_packed[thread], first)


@compiled()
def _forward_quad(height: int, x: Array, packed: Array, taps: Array, limits: Array, y: Array, first: int) -> None:
    positions, groups, rows = taps.shape
    pairs, samples = y.shape[1] // groups, _samples(first, len(x))
    lowest, highest, shift, digitises = spread(limits[0]), spread(limits[1]), limits[2], np.isfinite(limits[1])
    sums = np.empty((4 * positions, LANES), dtype=x.dtype)
    for group in range(groups):
        for chunk in range(packed.shape[1]):
            g = packed[group, chunk]
            sums[:] = 0
            for position in range(positions):
                for top in range(0, rows, height):
                    currents = _currents(x, samples, taps, position, group, g, top, min(top + height, rows), shift)
                    for k in range(4):
                        positive, negative = currents[k], currents[4 + k]
                        if digitises:
                            positive = clip_and_round(positive, lowest, highest)
                            negative = clip_and_round(negative, lowest, highest)
                        at = k * positions + position
                        store(sums, at, load(sums, at) + (positive - negative))
            for k in range(min(4, len(x) - first)):
                for lane in range(min(LANES, pairs - chunk * LANES)):
                    output = np.uint64(group * pairs + chunk * LANES + lane)
                    for position in range(positions):
                        y[np.uint64(first + k), output, position] = sums[np.uint64(k * positions + position), lane]


@compiled()
def _backward_quad(
    height: int,
    x: Array,
    packed: Array,
    taps: Array,
    limits: Array,
    d_y: Array,
    d_x: Array,
    d_packed: Array,
    first: int,
) -> None:
    positions, groups, rows = taps.shape
    pairs, samples = d_y.shape[1] // groups, _samples(first, len(x))
    lowest, highest, shift = spread(limits[0]), spread(limits[1]), limits[2]
    d_sums, d_currents = np.empty((4 * positions, LANES), dtype=x.dtype), np.empty((8, LANES), dtype=x.dtype)
    for group in range(groups):
        for chunk in range(packed.shape[1]):
            g, d_g = packed[group, chunk], d_packed[group, chunk]
            d_sums[:] = 0  # spare lanes and repeated samples carry no gradient
            for k in range(min(4, len(x) - first)):
                for lane in range(min(LANES, pairs - chunk * LANES)):
                    output = np.uint64(group * pairs + chunk * LANES + lane)
                    for position in range(positions):
                        d_sums[np.uint64(k * positions + position), lane] = d_y[np.uint64(first + k), output, position]
            for position in range(positions):
                for top in range(0, rows, height):
                    bottom = min(top + height, rows)
                    currents = _currents(x, samples, taps, position, group, g, top, bottom, shift)
                    for k in range(8):
                        d_sum = load(d_sums, k % 4 * positions + position)
                        store(d_currents, k, keep_where_within(d_sum, currents[k], lowest, highest))
                    for row in range(top, bottom):
                        tap = np.uint64(taps[position, group, np.uint64(row)])
                        positive, negative = load(g, 2 * row), load(g, 2 * row + 1)
                        d_positive, d_negative = load(d_g, 2 * row), load(d_g, 2 * row + 1)
                        for k in range(4):
                            d_up, d_down = load(d_currents, k), load(d_currents, 4 + k)
                            d_positive = d_positive + x[samples[k], tap] * d_up
                            d_negative = d_negative - x[samples[k], tap] * d_down
                            if len(d_x):
                                d_x[samples[k], tap] += total(positive * d_up - negative * d_down)
                        store(d_g, 2 * row, d_positive)
                        store(d_g, 2 * row + 1, d_negative)


@compiled(inline=True)
def _currents(
    x: Array, samples: Any, taps: Array, position: int, group: int, g: Array, top: int, bottom: int, shift: float
) -> tuple[Any, ...]:
    """One block's column currents for four samples: the positive ones, then the negative ones."""
    p0 = p1 = p2 = p3 = n0 = n1 = n2 = n3 = spread(shift)
    for row in range(top, bottom):
        tap = np.uint64(taps[position, group, np.uint64(row)])
        x0, x1, x2, x3 = x[samples[0], tap], x[samples[1], tap], x[samples[2], tap], x[samples[3], tap]
        positive, negative = load(g, 2 * row), load(g, 2 * row + 1)
        p0, p1, p2, p3 = p0 + x0 * positive, p1 + x1 * positive, p2 + x2 * positive, p3 + x3 * positive
        n0, n1, n2, n3 = n0 + x0 * negative, n1 + x1 * negative, n2 + x2 * negative, n3 + x3 * negative
    return p0, p1, p2, p3, n0, n1, n2, n3


@compiled()
def _samples(first: int, count: int) -> tuple[Any, ...]:
    """Four sample numbers; the last sample fills a short quad. Unsigned indices spare numba's check for negatives."""
    last = count - 1
    return (
        np.uint64(first),
        np.uint64(min(first + 1, last)),
        np.uint64(min(first + 2, last)),
        np.uint64(min(first + 3, last)),
    )
