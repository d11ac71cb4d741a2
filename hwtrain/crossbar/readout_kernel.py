"""The compiled read-out of the CPU, forward and backward.

A read is one sample at one position. The work goes by panels of some reads, the rows of one block and a span of its
column pairs. Each is copied into small matrices, so neither a convolution's patches nor the column currents are ever
stored whole.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from numba import prange
from numpy.typing import NDArray
from torch import Tensor

from hwtrain.crossbar import panels
from hwtrain.crossbar.lanes import LANES, scratch
from hwtrain.crossbar.readout_twin import Read
from hwtrain.kernels import as_arrays, compiled, fresh, torch_threads

Array = NDArray[Any]

_READS = 256  # of a panel
_PAIRS = 144  # of a span. Its columns then fill an odd number of lanes, and rows do not compete for the same cache set.
_MOVED_AT_ONCE = 8  # reads, when outputs are transposed
_NO_KEYS = np.empty((0, 0), np.int32), np.empty((0, 0, 0, 0), np.int32)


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
    """A part of a layer's work."""

    first_read: int
    reads: int
    group: int
    first_pair: int
    pairs: int


class _Matrices(NamedTuple):
    """A panel's values for one block. The positive columns come before the negative ones."""

    drives: Array  # (reads, rows)
    g: Array  # (rows, columns)
    currents: Array  # (reads, columns)


def forward(x: Tensor, g: Tensor, read: Read) -> Tensor:
    """Return the output of a read of float32 or float64 tensors."""
    y = fresh((len(x), g.shape[1] * g.shape[3], len(read.taps)), x)
    if y.numel():
        with torch_threads():
            _forward(*_layer(x, g, read), y.numpy(), torch.get_num_threads())
    return y


def backward(x: Tensor, g: Tensor, read: Read, d_y: Tensor, needs_d_x: bool) -> tuple[Tensor | None, Tensor]:
    """Return the gradients of x and g. Threads share out samples or blocks, and each has a copy of what they share."""
    layer, blocks = _layer(x, g, read), math.ceil(g.shape[2] / read.height)
    by_blocks = x.numel() < g.numel() and blocks > 1
    threads = max(1, min(torch.get_num_threads(), blocks if by_blocks else len(x)))
    d_x = fresh((threads if by_blocks else 1, len(x) * needs_d_x, x.shape[1]), x, zeroed=True)
    d_g = fresh((1 if by_blocks else threads, *layer.g.shape), x, zeroed=True)
    if d_y.numel():
        with torch_threads():
            _backward(*layer, *as_arrays(d_y, d_x, d_g))
    d_x, d_g = (copies[0] if len(copies) == 1 else copies.sum(dim=0) for copies in (d_x, d_g))
    return d_x if needs_d_x else None, d_g if len(d_g) == 2 else torch.cat([d_g, -d_g])


def _layer(x: Tensor, g: Tensor, read: Read) -> _Layer:
    taps, height, adc, noise = read
    if adc is None and noise is None:  # subtract first, so that the columns' common current costs no digits
        g = g[:1] - g[1:]
    limits = x.new_tensor([-math.inf, math.inf, 0.0]) if adc is None else torch.stack(adc).to(x.dtype)
    keys = _NO_KEYS if noise is None else as_arrays(noise.read_keys, noise.column_keys)
    return _Layer(*as_arrays(x, g, taps, limits), height, float(noise.sigma) if noise else 0.0, *keys)


@compiled(parallel=True)
def _forward(x, g, taps, limits, height, sigma, read_keys, column_keys, y, threads) -> None:
    for thread in prange(threads):
        _forward_share(_Layer(x, g, taps, limits, height, sigma, read_keys, column_keys), y, np.int64(thread), threads)


@compiled(parallel=True)
def _backward(x, g, taps, limits, height, sigma, read_keys, column_keys, d_y, d_x, d_g) -> None:
    for thread in prange(max(len(d_x), len(d_g))):
        _backward_share(
            _Layer(x, g, taps, limits, height, sigma, read_keys, column_keys), d_y, d_x, d_g, np.int64(thread)
        )


@compiled()
def _forward_share(layer: _Layer, y: Array, thread: int, threads: int) -> None:
    reads = len(y) * len(layer.taps)
    first, last = reads * thread // threads, reads * (thread + 1) // threads
    values, squares = _matrices(layer, last - first), _matrices(layer, last - first if layer.sigma else 0)
    sums = scratch(*values.currents.shape, y)
    for panel in _panels(layer, first, last):
        sums[:] = 0
        for top in range(0, layer.g.shape[2], layer.height):
            _load_block(layer, panel, top, values)
            _find_currents(layer, panel, top, values, squares)
            panels.add_codes(sums[: panel.reads], values.currents, layer.limits)
        _exchange(layer, panel, sums, y, True)


@compiled()
def _backward_share(layer: _Layer, d_y: Array, d_xs: Array, d_gs: Array, thread: int) -> None:
    """The noise's variance is a product like the currents, of the squares. So its gradients are found the same way."""
    (sides, _, rows, _), positions = layer.g.shape, len(layer.taps)
    d_x, d_g, part = d_xs[thread % len(d_xs)], d_gs[thread % len(d_gs)], thread % len(d_gs)
    first, last = positions * (len(d_y) * part // len(d_gs)), positions * (len(d_y) * (part + 1) // len(d_gs))
    noisy_reads = last - first if layer.sigma else 0
    values, gradients = _matrices(layer, last - first), _matrices(layer, last - first)
    squares, through_noise = _matrices(layer, noisy_reads), _matrices(layer, noisy_reads)
    d_sums, transposed = gradients.currents, scratch(values.g.shape[1], values.drives.shape[1], d_y)
    for panel in _panels(layer, first, last):
        _exchange(layer, panel, d_sums, d_y, False)
        for top in range(thread % len(d_xs) * layer.height, rows, len(d_xs) * layer.height):
            height, columns, d_currents = _load_block(layer, panel, top, values), sides * panel.pairs, d_sums
            if sides == 2:
                _find_currents(layer, panel, top, values, squares)
                panels.pass_unclipped(values.currents[: panel.reads], d_sums, layer.limits)
                d_currents = values.currents
            _differentiate(values, d_currents, gradients, transposed, panel.reads, height, columns, len(d_x) > 0)
            if layer.sigma:
                through_noise.currents[:] = 0
                panels.add_scaled(through_noise.currents[: panel.reads], d_currents, squares.currents)
                _differentiate(
                    squares,
                    through_noise.currents,
                    through_noise,
                    transposed,
                    panel.reads,
                    height,
                    columns,
                    len(d_x) > 0,
                )
                panels.add_scaled(gradients.g, through_noise.g, values.g)
                panels.add_scaled(gradients.drives, through_noise.drives, values.drives)
            _add_gradients(layer, panel, top, height, gradients, d_x, d_g)


@compiled()
def _panels(layer: _Layer, first: int, last: int) -> list[_Panel]:
    _, groups, _, pairs = layer.g.shape
    return [
        _Panel(read, min(_READS, last - read), group, pair, min(_PAIRS, pairs - pair))
        for read in range(first, last, _READS)
        for group in range(groups)
        for pair in range(0, pairs, _PAIRS)
    ]


@compiled()
def _matrices(layer: _Layer, reads: int) -> _Matrices:
    sides, _, rows, pairs = layer.g.shape
    count, height = _padded(min(reads, _READS), 4), _padded(min(rows, layer.height), LANES)
    columns = _padded(sides * min(pairs, _PAIRS), LANES)
    like = layer.x
    return _Matrices(
        scratch(count, height, like), scratch(height if reads else 0, columns, like), scratch(count, columns, like)
    )


@compiled()
def _padded(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


@compiled()
def _load_block(layer: _Layer, panel: _Panel, top: int, values: _Matrices) -> int:
    """Copy the block that starts at row `top`, and what drives it. Return its height."""
    x, taps, drives, g = layer.x, layer.taps, values.drives, values.g
    height = min(layer.height, layer.g.shape[2] - top)
    sample, position = divmod(panel.first_read, len(taps))
    for read in range(panel.reads):
        features, its_taps = x[sample], taps[position, panel.group, top:]
        for row in range(height):
            drives[read, row] = features[np.uint64(its_taps[row])]
        sample, position = (sample + 1, 0) if position + 1 == len(taps) else (sample, position + 1)
    for side in range(len(layer.g)):
        for row in range(height):
            source, target = layer.g[side, panel.group, top + row, panel.first_pair :], g[row, side * panel.pairs :]
            for pair in range(panel.pairs):
                target[pair] = source[pair]
    return height


@compiled()
def _find_currents(layer: _Layer, panel: _Panel, top: int, values: _Matrices, squares: _Matrices) -> None:
    """With noise, `squares.currents` is left with each current's deviation over its variance."""
    height, columns = min(layer.height, layer.g.shape[2] - top), len(layer.g) * panel.pairs
    panels.multiply(values.currents, values.drives, values.g, panel.reads, height, columns, False)
    if layer.sigma:
        panels.square(squares.drives, values.drives)
        panels.square(squares.g, values.g)
        panels.multiply(squares.currents, squares.drives, squares.g, panel.reads, height, columns, False)
        keys = np.zeros(values.currents.shape[1], np.int32)
        for column in range(columns):
            side, pair = divmod(column, panel.pairs)
            keys[column] = layer.column_keys[side, panel.group, top // layer.height, panel.first_pair + pair]
        read_keys = layer.read_keys.reshape(-1)[panel.first_read : panel.first_read + panel.reads]
        panels.add_noise(values.currents, squares.currents, layer.sigma, read_keys, keys)


@compiled()
def _differentiate(
    values: _Matrices,
    d_currents: Array,
    gradients: _Matrices,
    transposed: Array,
    reads: int,
    height: int,
    columns: int,
    of_drives: bool,
) -> None:
    """Set the gradients of both factors of `currents = drives @ g`."""
    panels.multiply(gradients.g, values.drives, d_currents, height, reads, columns, True)
    if of_drives:
        g = values.g
        for column in range(columns):
            for row in range(height):
                transposed[column, row] = g[row, column]
        panels.multiply(gradients.drives, d_currents, transposed, reads, columns, height, False)


@compiled()
def _add_gradients(
    layer: _Layer, panel: _Panel, top: int, height: int, gradients: _Matrices, d_x: Array, d_g: Array
) -> None:
    """The reverse of `_load_block`."""
    taps, d_drives = layer.taps, gradients.drives
    sample, position = divmod(panel.first_read, len(taps))
    for read in range(panel.reads if len(d_x) else 0):
        features, its_taps = d_x[sample], taps[position, panel.group, top:]
        for row in range(height):
            features[np.uint64(its_taps[row])] += d_drives[read, row]
        sample, position = (sample + 1, 0) if position + 1 == len(taps) else (sample, position + 1)
    for side in range(len(d_g)):
        for row in range(height):
            source, target = (
                gradients.g[row, side * panel.pairs :],
                d_g[side, panel.group, top + row, panel.first_pair :],
            )
            for pair in range(panel.pairs):
                target[pair] += source[pair]


@compiled()
def _exchange(layer: _Layer, panel: _Panel, sums: Array, y: Array, forward: bool) -> None:
    """Set a panel's outputs to the difference of their columns' sums or, backward, the sums' gradients from theirs."""
    _, outputs, positions = y.shape
    flat, first_output, has_negative = (
        y.reshape(-1),
        panel.group * layer.g.shape[3] + panel.first_pair,
        len(layer.g) == 2,
    )
    starts = np.empty(panel.reads, np.int64)
    for read in range(panel.reads):
        sample, position = divmod(panel.first_read + read, positions)
        starts[read] = (sample * outputs + first_output) * positions + position
    for first in range(0, panel.reads, _MOVED_AT_ONCE):
        for pair in range(panel.pairs):
            negative = np.uint64(panel.pairs + pair)
            for signed_read in range(first, min(first + _MOVED_AT_ONCE, panel.reads)):
                read = np.uint64(signed_read)
                at = np.uint64(starts[read] + pair * positions)
                if forward:
                    flat[at] = sums[read, pair] - sums[read, negative] if has_negative else sums[read, pair]
                else:
                    sums[read, pair] = flat[at]
                    if has_negative:
                        sums[read, negative] = -flat[at]
