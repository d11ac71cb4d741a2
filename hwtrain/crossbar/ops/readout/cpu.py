"""The CPU kernel of `reference.torch_read`, with its own backward pass.

A thread transposes a span of consecutive samples, so that each feature's values are contiguous, whatever the taps are.
It then works on panels: the span's reads at a few positions, for some column pairs, one block after another. Neither a
convolution's patches nor the column currents are ever stored whole.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numba import prange
from torch import Tensor

from hwtrain.crossbar.ops.readout.reference import Read
from hwtrain.crossbar.ops.simd import panels
from hwtrain.crossbar.ops.simd.lanes import LANES, scratch
from hwtrain.crossbar.ops.simd.panels import padded
from hwtrain.kernels.numba_support import Array, as_arrays, compiled, fresh, torch_threads

_Shape = tuple[int, int, int]  # a block's rows, and a panel's columns and reads

_READS, _PAIRS = 288, 112  # of a panel, whose matrices then stay in a core's own cache
_MOST_UNEVEN = 1 / 64  # share of a panel's pair reads with one column clipped; above it, full products are faster
_NO_KEYS = np.empty((0, 0), np.int32), np.empty((0, 0, 0, 0), np.int32)
_NO_LIMITS = -math.inf, math.inf, 0.0


class _Layer(NamedTuple):
    """The arguments of a read, as arrays."""

    x: Array
    g: Array  # (sides, groups, rows, pairs), with one side if it is the difference of both
    taps: Array
    limits: Array
    height: int
    sigma: float
    read_keys: Array
    column_keys: Array


class _Panel(NamedTuple):
    """A part of a span's work. Its reads are in the order (positions, samples)."""

    first_sample: int
    samples: int
    first_position: int
    positions: int
    group: int
    first_pair: int
    pairs: int
    reads: int
    columns: int


class _Matrices(NamedTuple):
    """A panel's values for one block. The positive columns come before the negative ones."""

    drives: Array  # (rows, reads)
    g: Array  # (rows, columns)
    currents: Array  # (columns, reads)


def forward(x: Tensor, g: Tensor, read: Read) -> Tensor:
    """Return the output of a read of float32 or float64 tensors."""
    y = fresh((len(x), g.shape[1] * g.shape[3], len(read.taps)), x)
    if y.numel():
        with torch_threads():
            _forward(*_layer(x, g, read), y.numpy().reshape(len(x), -1), min(torch.get_num_threads(), len(x)))
    return y


def backward(x: Tensor, g: Tensor, read: Read, d_y: Tensor, needs_d_x: bool) -> tuple[Tensor | None, Tensor]:
    """Return the gradients of x and g. Threads divide the samples or the blocks, and sum into their own copies."""
    layer, blocks = _layer(x, g, read), math.ceil(g.shape[2] / read.height)
    by_blocks = x.numel() < g.numel() and blocks > 1
    threads = max(1, min(torch.get_num_threads(), blocks if by_blocks else len(x)))
    d_x = fresh((threads if by_blocks else 1, len(x) * needs_d_x, x.shape[1]), x, zeroed=not d_y.numel())
    d_g = fresh((1 if by_blocks else threads, *layer.g.shape), x, zeroed=True)
    if d_y.numel():
        with torch_threads():
            _backward(*layer, *as_arrays(d_y.flatten(1), d_x, d_g))
    d_x, d_g = (copies[0] if len(copies) == 1 else copies.sum(dim=0) for copies in (d_x, d_g))
    return d_x if needs_d_x else None, d_g if len(d_g) == 2 else torch.cat([d_g, -d_g])


def _layer(x: Tensor, g: Tensor, read: Read) -> _Layer:
    taps, height, adc, noise = read
    if adc is None and noise is None:  # subtract first, so that the columns' common current costs no digits
        g = g[:1] - g[1:]
    x_array, g_array, taps_array = as_arrays(x, g, taps)
    limits = np.array(_NO_LIMITS if adc is None else [limit.item() for limit in adc], x_array.dtype)
    read_keys, column_keys = _NO_KEYS if noise is None else as_arrays(noise.read_keys, noise.column_keys)
    sigma = float(noise.sigma) if noise else 0.0
    return _Layer(x_array, g_array, taps_array, limits, height, sigma, read_keys, column_keys)


# numba's parallel loops take no named tuple of arrays, so these two kernels take the fields of `_Layer`.
@compiled(parallel=True)
def _forward(
    x: Array,
    g: Array,
    taps: Array,
    limits: Array,
    height: int,
    sigma: float,
    read_keys: Array,
    column_keys: Array,
    y: Array,
    threads: int,
) -> None:
    for thread in prange(threads):
        _forward_part(_Layer(x, g, taps, limits, height, sigma, read_keys, column_keys), y, np.int64(thread), threads)


@compiled(parallel=True)
def _backward(
    x: Array,
    g: Array,
    taps: Array,
    limits: Array,
    height: int,
    sigma: float,
    read_keys: Array,
    column_keys: Array,
    d_y: Array,
    d_x: Array,
    d_g: Array,
) -> None:
    for thread in prange(max(len(d_x), len(d_g))):
        _backward_part(
            _Layer(x, g, taps, limits, height, sigma, read_keys, column_keys), d_y, d_x, d_g, np.int64(thread)
        )


@compiled()
def _forward_part(layer: _Layer, y: Array, thread: Any, threads: int) -> None:
    first, last, span = _sample_range(layer, thread, threads)
    values, squares = _matrices(layer, span), _matrices(layer, span if layer.sigma else 0)
    sums = scratch(len(values.currents), values.currents.shape[1], y)
    for start in range(first, last, span):
        stop = min(start + span, last)
        features, outputs = panels.transposed(layer.x[start:stop]), np.empty((y.shape[1], stop - start), y.dtype)
        for panel in _panels(layer, start, stop):
            sums[: panel.columns] = 0
            for top in range(0, layer.g.shape[2], layer.height):
                _load_block(layer, features, panel, top, values)
                _find_currents(layer, panel, top, values, squares)
                panels.add_codes(sums[: panel.columns], values.currents, layer.limits)
            _exchange(layer, panel, sums, outputs, True)
        panels.transpose(y[start:stop], outputs, len(outputs), stop - start)


@compiled()
def _backward_part(layer: _Layer, d_y: Array, d_xs: Array, d_gs: Array, thread: Any) -> None:
    """Do one thread's work. The noise's variance is a product of squares, differentiated like the currents."""
    d_x, d_g, needs_d_x = d_xs[thread % len(d_xs)], d_gs[thread % len(d_gs)], d_xs.shape[1] > 0
    first, last, span = _sample_range(layer, thread % len(d_gs), len(d_gs))
    values, gradients, by_pair = _matrices(layer, span), _matrices(layer, span), _matrices(layer, span)
    squares, from_noise = _matrices(layer, span if layer.sigma else 0), _matrices(layer, span if layer.sigma else 0)
    d_sums, workspace = gradients.currents, scratch(values.drives.shape[1], values.g.shape[1], d_y)
    for start in range(first, last, span):
        stop = min(start + span, last)
        features, d_outputs = panels.transposed(layer.x[start:stop]), panels.transposed(d_y[start:stop])
        d_features = np.zeros((len(features) if needs_d_x else 0, stop - start), d_y.dtype)
        for panel in _panels(layer, start, stop):
            _exchange(layer, panel, d_sums, d_outputs, False)
            for top in range(thread % len(d_xs) * layer.height, layer.g.shape[2], len(d_xs) * layer.height):
                height = _load_block(layer, features, panel, top, values)
                shape = height, panel.columns, panel.reads
                if len(layer.g) == 1:
                    _differentiate(shape, values.drives, values.g, d_sums, gradients, workspace, needs_d_x)
                else:
                    _find_currents(layer, panel, top, values, squares)
                    panels.pass_unclipped(values.currents[: panel.columns], d_sums, layer.limits)
                    _differentiate_pairs(shape, values, by_pair, gradients, workspace, needs_d_x)
                if layer.sigma:
                    panels.scale(squares.currents[: panel.columns], values.currents)
                    _differentiate(shape, squares.drives, squares.g, squares.currents, from_noise, workspace, needs_d_x)
                    panels.add_scaled(gradients.g[:height], from_noise.g, values.g)
                    panels.add_scaled(gradients.drives[:height], from_noise.drives, values.drives)
                _add_gradients(layer, panel, top, height, gradients, d_features, d_g)
        panels.transpose(d_x[start:stop], d_features, len(d_features), stop - start)


@compiled()
def _sample_range(layer: _Layer, part: int, parts: int) -> tuple[int, int, int]:
    """Return the start and the stop of one part of the batch, and the number of samples in a span."""
    first, last = len(layer.x) * part // parts, len(layer.x) * (part + 1) // parts
    return first, last, min(last - first, max(1, _READS // (LANES * len(layer.taps))) * LANES)


@compiled()
def _panels(layer: _Layer, start: int, stop: int) -> list[_Panel]:
    (sides, groups, _, all_pairs), samples, result = layer.g.shape, stop - start, []
    for position in range(0, len(layer.taps), _READS // samples):
        positions = min(_READS // samples, len(layer.taps) - position)
        for group in range(groups):
            for pair in range(0, all_pairs, _PAIRS):
                pairs, reads = min(_PAIRS, all_pairs - pair), positions * samples
                result.append(_Panel(start, samples, position, positions, group, pair, pairs, reads, sides * pairs))
    return result


@compiled()
def _matrices(layer: _Layer, samples: int) -> _Matrices:
    sides, _, rows, pairs = layer.g.shape
    height, columns = padded(min(rows, layer.height), 4) if samples else 0, sides * min(pairs, _PAIRS)
    # With an odd number of lanes, the rows do not compete for the same sets of the cache.
    reads, like = padded(min(samples * len(layer.taps), _READS), LANES) | LANES, layer.x
    return _Matrices(
        scratch(height, reads, like),
        scratch(height, padded(columns, LANES), like),
        scratch(padded(columns, 4) if samples else 0, reads, like),
    )


@compiled()
def _load_block(layer: _Layer, features: Array, panel: _Panel, top: int, values: _Matrices) -> int:
    """Copy the block that starts at row `top` and its rows' inputs into `values`. Return its height."""
    height, taps, drives, g = min(layer.height, layer.g.shape[2] - top), layer.taps, values.drives, values.g
    for position in range(panel.positions):
        for row in range(height):
            source = taps[panel.first_position + position, panel.group, top + row] * panel.samples
            panels.copy(drives, row * drives.shape[1] + position * panel.samples, features, source, panel.samples)
    for side in range(len(layer.g)):
        matrix = layer.g[side, panel.group]
        for row in range(height):
            source = (top + row) * matrix.shape[1] + panel.first_pair
            panels.copy(g, row * g.shape[1] + side * panel.pairs, matrix, source, panel.pairs)
    return height


@compiled()
def _add_gradients(
    layer: _Layer, panel: _Panel, top: int, height: int, gradients: _Matrices, d_features: Array, d_g: Array
) -> None:
    """Add a block's gradients to those of the features and of g: the reverse of `_load_block`."""
    taps, drives, g = layer.taps, gradients.drives, gradients.g
    for position in range(panel.positions if len(d_features) else 0):
        for row in range(height):
            target = taps[panel.first_position + position, panel.group, top + row] * panel.samples
            panels.add(d_features, target, drives, row * drives.shape[1] + position * panel.samples, panel.samples)
    for side in range(len(d_g)):
        matrix = d_g[side, panel.group]
        for row in range(height):
            target = (top + row) * matrix.shape[1] + panel.first_pair
            panels.add(matrix, target, g, row * g.shape[1] + side * panel.pairs, panel.pairs)


@compiled()
def _find_currents(layer: _Layer, panel: _Panel, top: int, values: _Matrices, squares: _Matrices) -> None:
    """Set `values.currents`. With noise, set `squares.currents` to each current's noise over its variance."""
    height = min(layer.height, layer.g.shape[2] - top)
    panels.multiply(values.currents, values.g, values.drives, panel.columns, height, panel.reads, True)
    if not layer.sigma:
        return
    panels.square(squares.drives[:height], values.drives)
    panels.square(squares.g[:height], values.g)
    panels.multiply(squares.currents, squares.g, squares.drives, panel.columns, height, panel.reads, True)
    read_keys = np.zeros(padded(panel.reads, LANES), np.int32)
    for position in range(panel.positions):
        for sample in range(panel.samples):
            key = layer.read_keys[panel.first_sample + sample, panel.first_position + position]
            read_keys[position * panel.samples + sample] = key
    for column in range(panel.columns):
        side, pair = divmod(column, panel.pairs)
        key = layer.column_keys[side, panel.group, top // layer.height, panel.first_pair + pair]
        panels.add_noise(values.currents[column], squares.currents[column], layer.sigma, read_keys, key)


@compiled()
def _differentiate(
    shape: _Shape,
    drives: Array,
    g: Array,
    d_currents: Array,
    gradients: _Matrices,
    workspace: Array,
    needs_d_drives: bool,
) -> None:
    """Set the gradients of both factors of the currents."""
    height, columns, reads = shape
    panels.transpose(workspace, d_currents, columns, reads)
    panels.multiply(gradients.g, drives, workspace, height, reads, columns, False)
    if needs_d_drives:
        panels.multiply(gradients.drives, g, d_currents, height, columns, reads, False)


@compiled()
def _differentiate_pairs(
    shape: _Shape, values: _Matrices, by_pair: _Matrices, gradients: _Matrices, workspace: Array, needs_d_drives: bool
) -> None:
    """Do as `_differentiate` does with half the products, where `values.currents` holds the currents' gradients.

    A pair's columns have opposite gradients, unless the ADC clips just one. Those few reads are added one by one.
    """
    (height, columns, reads), (drives, g, d_currents) = shape, values
    pairs, d_drives, d_g = columns // 2, gradients.drives, gradients.g
    uneven = np.empty((int(_MOST_UNEVEN * pairs * reads), 2), np.uint64)
    count = panels.find_uneven(by_pair.currents, d_currents, pairs, reads, uneven)
    if count < 0:
        _differentiate(shape, drives, g, d_currents, gradients, workspace, needs_d_drives)
        return
    for row in range(height if needs_d_drives else 0):
        difference, positive, negative = by_pair.g[row], g[row], g[row, pairs:]
        for pair in range(pairs):
            difference[pair] = positive[pair] - negative[pair]
    _differentiate((height, pairs, reads), drives, by_pair.g, by_pair.currents, gradients, workspace, needs_d_drives)
    for row in range(height):
        positive, negative = d_g[row], d_g[row, pairs:]
        for pair in range(pairs):
            negative[pair] = -positive[pair]
    for index in range(count):
        column, read = uneven[index, 0], uneven[index, 1]
        if d_currents[column, read] == 0:
            column += np.uint64(pairs)
        d_current = d_currents[column, read]
        for row in range(height):
            d_g[row, column] += d_current * drives[row, read]
        for row in range(height if needs_d_drives else 0):
            d_drives[row, read] += d_current * g[row, column]


@compiled()
def _exchange(layer: _Layer, panel: _Panel, sums: Array, outputs: Array, forward: bool) -> None:
    """Forward, set a panel's outputs to the differences of its column sums. Backward, set the sums' gradients."""
    by_output = outputs.reshape(-1, len(layer.taps) * panel.samples)
    for pair in range(panel.pairs):
        y = by_output[panel.group * layer.g.shape[3] + panel.first_pair + pair, panel.first_position * panel.samples :]
        for side in range(len(layer.g)):
            column, sign = sums[side * panel.pairs + pair], sums.dtype.type(1 - 2 * side)
            if not forward:
                for read in range(panel.reads):
                    column[read] = sign * y[read]
            else:
                for read in range(panel.reads):
                    y[read] = y[read] - column[read] if side else column[read]
