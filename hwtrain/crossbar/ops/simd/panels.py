"""The compiled arithmetic of the CPU's read-out, on panels: matrices that are small enough to stay in the cache.

Each panel is C-contiguous, and padded to a multiple of four rows and of LANES columns. The padding is computed along
with the rest, and never reaches a result.
"""

import math
from typing import Any

import numpy as np

from hwtrain.crossbar.ops.noise.read_noise import FIRST_FACTOR, FRACTION_BITS, GOLDEN, SECOND_FACTOR
from hwtrain.crossbar.ops.simd import lanes
from hwtrain.crossbar.ops.simd.lanes import (
    LANES,
    SQUARE,
    any_nonzero,
    clip_and_round,
    keep_where_within,
    load,
    spread,
    store,
)
from hwtrain.kernels.numba_support import Array, compiled

# These have 32-bit types, since a Python number would make numba widen the arithmetic to 64 bits.
_FIRST, _SECOND, _GOLDEN = (np.uint32(word % 2**32) for word in (FIRST_FACTOR, SECOND_FACTOR, GOLDEN))
_HALF, _ONE, _UNIT = np.float32(0.5), np.float32(1), np.float32(2.0**-FRACTION_BITS)
_MINUS_TWO_LOG_2, _ROOT_HALF_BITS = np.float32(-2 * math.log(2)), np.float32(math.sqrt(0.5)).view(np.int32)
_LOG_SERIES = tuple(np.float32(-4 / power) for power in (9, 7, 5, 3, 1))
_SINE_SERIES = tuple(
    np.float32((-1) ** (power // 2) * math.pi**power / math.factorial(power)) for power in (11, 9, 7, 5, 3, 1)
)


@compiled()
def padded(count: int, multiple: int) -> int:
    """Return the count, rounded up to a multiple."""
    return (count + multiple - 1) // multiple * multiple


@compiled()
def multiply(out: Array, a: Array, b: Array, rows: int, depth: int, columns: int, transposes_a: bool) -> None:
    """Set out[:rows, :columns] to a[:rows, :depth] @ b[:depth, :columns], with a.T for a if `transposes_a`."""
    row_step, depth_step = (1, a.shape[1]) if transposes_a else (a.shape[1], 1)
    numbers, out_step, b_step = a.reshape(-1), out.shape[1] // LANES, b.shape[1] // LANES
    for chunk in range((columns + LANES - 1) // LANES):
        for row in range(0, rows, 4):  # four sums stay in registers
            first = second = third = fourth = spread(a.dtype.type(0))
            for k in range(depth):
                b_row, at = load(b, k * b_step + chunk), row * row_step + k * depth_step
                first = first + numbers[np.uint64(at)] * b_row  # unsigned: numba skips its check for negatives
                second = second + numbers[np.uint64(at + row_step)] * b_row
                third = third + numbers[np.uint64(at + 2 * row_step)] * b_row
                fourth = fourth + numbers[np.uint64(at + 3 * row_step)] * b_row
            store(out, row * out_step + chunk, first)
            store(out, (row + 1) * out_step + chunk, second)
            store(out, (row + 2) * out_step + chunk, third)
            store(out, (row + 3) * out_step + chunk, fourth)


@compiled()
def transpose(out: Array, matrix: Array, rows: int, columns: int) -> None:
    """Set out[:columns, :rows] to the transpose of matrix[:rows, :columns]. Both matrices may have any shape."""
    whole_rows, whole_columns = rows - rows % SQUARE, columns - columns % SQUARE
    for index in range(whole_rows * whole_columns // SQUARE**2):
        if rows > columns:  # pass along the longer side only once
            down, across = divmod(index, whole_columns // SQUARE)
        else:
            across, down = divmod(index, whole_rows // SQUARE)
        lanes.transpose_square(out, matrix, SQUARE * down, SQUARE * across)
    for row in range(whole_rows if whole_columns == columns else 0, rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            out[np.uint64(column), np.uint64(row)] = matrix[np.uint64(row), np.uint64(column)]


@compiled()
def transposed(matrix: Array) -> Array:
    """Return the transpose of a matrix of any shape."""
    out = np.empty((matrix.shape[1], len(matrix)), matrix.dtype)
    transpose(out, matrix, len(matrix), matrix.shape[1])
    return out


@compiled(inline=True)
def copy(target: Array, to: int, source: Array, start: int, count: int) -> None:
    """Copy `count` numbers from the flat index `start` of one array to the flat index `to` of another."""
    if count == LANES:  # the usual case in a convolution, which does little work between copies
        lanes.store_first(target, to, LANES, lanes.load_first(source, start, LANES))
    else:
        for done in range(0, count, LANES):
            lanes.store_first(target, to + done, count - done, lanes.load_first(source, start + done, count - done))


@compiled(inline=True)
def add(target: Array, to: int, source: Array, start: int, count: int) -> None:
    """Add `count` numbers from the flat index `start` of `source` to those from the flat index `to` of `target`."""
    for done in range(0, count, LANES):
        sums = lanes.load_first(target, to + done, count - done) + lanes.load_first(source, start + done, count - done)
        lanes.store_first(target, to + done, count - done, sums)


@compiled()
def scale(out: Array, factors: Array) -> None:
    """Multiply `out` by the factors, entry by entry."""
    for index in range(out.size // LANES):
        store(out, index, load(out, index) * load(factors, index))


@compiled()
def square(out: Array, matrix: Array) -> None:
    """Set `out` to the squares of the matrix's entries."""
    for index in range(matrix.size // LANES):
        store(out, index, load(matrix, index) * load(matrix, index))


@compiled()
def add_scaled(out: Array, matrix: Array, factors: Array) -> None:
    """Add matrix x factors to `out`, entry by entry."""
    for index in range(out.size // LANES):
        store(out, index, load(out, index) + load(matrix, index) * load(factors, index))


@compiled()
def add_codes(sums: Array, currents: Array, limits: Array) -> None:
    """Add the ADC's codes of the currents to the sums. `limits` is a `CodeRange`, which is infinite for no ADC."""
    lowest, highest, shift, digitises = spread(limits[0]), spread(limits[1]), spread(limits[2]), np.isfinite(limits[1])
    for index in range(sums.size // LANES):
        current = load(currents, index)
        if digitises:
            current = clip_and_round(current + shift, lowest, highest)
        store(sums, index, load(sums, index) + current)


@compiled()
def pass_unclipped(currents: Array, d_sums: Array, limits: Array) -> None:
    """Overwrite each current with its gradient: that of its sum, or 0 where the ADC clips the current."""
    lowest, highest, shift = spread(limits[0]), spread(limits[1]), spread(limits[2])
    for index in range(currents.size // LANES):
        store(currents, index, keep_where_within(load(d_sums, index), load(currents, index) + shift, lowest, highest))


@compiled()
def find_uneven(even: Array, d_currents: Array, pairs: int, reads: int, uneven: Array) -> int:
    """List in `uneven` each (pair, read) whose two columns' gradients are not exact opposites.

    Return their number, or -1 if they do not fit in `uneven`. `even` is set to the positive columns' gradients, with 0
    at the listed entries.
    """
    chunks, count = d_currents.shape[1] // LANES, 0
    for pair in range(pairs):
        for chunk in range((reads + LANES - 1) // LANES):
            positive = load(d_currents, pair * chunks + chunk)
            store(even, pair * chunks + chunk, positive)
            if not any_nonzero(positive + load(d_currents, (pairs + pair) * chunks + chunk)):
                continue
            for read in range(chunk * LANES, min((chunk + 1) * LANES, reads)):
                if d_currents[pair, read] != -d_currents[pairs + pair, read]:
                    if count == len(uneven):
                        return -1
                    even[pair, read], uneven[count, 0], uneven[count, 1] = 0, pair, read
                    count += 1
    return count


@compiled()
def add_noise(currents: Array, variances: Array, sigma: float, read_keys: Array, column_key: Any) -> None:
    """Add `Noise.draws` x sigma x sqrt(variance) to a column's currents.

    Each variance is overwritten with noise / variance, which the backward pass needs.
    """
    share, tiny = currents.dtype.type(sigma), np.finfo(currents.dtype).tiny
    for read in range(len(read_keys)):
        variance = variances[read] + tiny
        deviation = share * _normal(np.uint32(read_keys[read] + column_key)) * np.sqrt(variance)
        currents[read] += deviation
        variances[read] = deviation / variance


@compiled(inline=True)
def _normal(key: Any) -> Any:
    """Return one draw of `Noise.draws`. The logarithm and cosine are series, since calls would not vectorise."""
    word = _mixed(key)
    bits = np.float32(_uniform(word)).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # from 0.71 to 1.41
    minus_two_log = _MINUS_TWO_LOG_2 * np.float32(np.int32(exponent))
    minus_two_log += _odd_series((mantissa - _ONE) / (mantissa + _ONE), _LOG_SERIES)
    return np.sqrt(minus_two_log) * _odd_series(_HALF - _uniform(_mixed(np.uint32(word + _GOLDEN))), _SINE_SERIES)


@compiled(inline=True)
def _odd_series(x: Any, coefficients: Any) -> Any:
    value = np.float32(0)
    for coefficient in coefficients:
        value = value * (x * x) + coefficient
    return value * x


@compiled(inline=True)
def _mixed(word: Any) -> Any:
    first = np.uint32(np.uint32(word ^ (word >> 16)) * _FIRST)
    second = np.uint32(np.uint32(first ^ (first >> 15)) * _SECOND)
    return np.uint32(second ^ (second >> 16))


@compiled(inline=True)
def _uniform(word: Any) -> Any:
    return (np.float32(np.int32(word >> (32 - FRACTION_BITS))) + _HALF) * _UNIT
