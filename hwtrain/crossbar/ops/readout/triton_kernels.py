"""The Triton kernels of the read-out, which `cuda` launches.

A read is one sample at one position. g is (groups, rows, columns), with each pair's columns side by side. `codes` holds
the ADC's lowest code, highest code and shift, and `noise` the cells' sigma and the smallest variance; either may be
None. A long sum is cut into `splits`, each with its own program and its own copy of the result. Whatever multiplies
an index by a size is in 64 bits.
"""

import math

import triton
import triton.language as tl

from hwtrain.crossbar.ops.noise import read_noise

STEP = tl.constexpr(16)  # terms of a product at a time

_FIRST_FACTOR = tl.constexpr(read_noise.FIRST_FACTOR)
_SECOND_FACTOR = tl.constexpr(read_noise.SECOND_FACTOR)
_GOLDEN = tl.constexpr(read_noise.GOLDEN)
_FRACTION_BITS = tl.constexpr(read_noise.FRACTION_BITS)
_FRACTION_STEP = tl.constexpr(2.0**-read_noise.FRACTION_BITS)
_PI = tl.constexpr(math.pi)


@triton.jit(do_not_specialize=["reads", "splits"])
def convert(
    x: tl.tensor,
    taps: tl.tensor,
    g: tl.tensor,
    codes: tl.tensor,
    noise: tl.tensor,
    read_keys: tl.tensor,
    column_keys: tl.tensor,
    y: tl.tensor,
    d_currents: tl.tensor,
    d_variances: tl.tensor,
    reads: tl.tensor,
    splits: tl.tensor,
    features: tl.tensor,
    positions: tl.tensor,
    groups: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    height: tl.tensor,
    SIDES: tl.constexpr,
    READS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """Write the output to y. If there are `d_currents`, y holds the output's gradient, which is taken through the ADCs.

    `d_currents` and `d_variances` are (groups, blocks, reads, columns), and the latter is twice the gradient. One
    kernel does both passes, so that the backward pass clips exactly the currents that the forward pass did.
    """
    program, column_part = _divmod(tl.program_id(0), tl.cdiv(columns, COLUMNS))
    program, read_part = _divmod(program, tl.cdiv(reads, READS))
    split, group = _divmod(program, groups)
    read, sample, position = _some_reads(read_part, positions, READS)
    column = column_part * COLUMNS + tl.arange(0, COLUMNS)[None, :]
    is_read, is_column, group = read < reads, column < columns, group.to(tl.int64)
    sample_x, row_taps = x + sample * features, taps + (position * groups + group) * rows
    pairs, blocks = columns // SIDES, tl.cdiv(rows, height)
    read_y = y + (sample * groups + group) * pairs * positions + position

    total = tl.full([READS, COLUMNS], 0, x.dtype.element_ty)
    for block in range(split, blocks, splits):
        current = tl.full([READS, COLUMNS], 0, x.dtype.element_ty)
        variance = tl.full([READS, COLUMNS], 0, x.dtype.element_ty)
        bottom = tl.minimum((block + 1) * height, rows)
        for top in range(block * height, bottom, STEP):
            row = top + tl.arange(0, STEP)
            drive = _drives(sample_x, row_taps + row[None, :], is_read & (row[None, :] < bottom))
            cell = tl.load(g + (group * rows + row[:, None]) * columns + column, (row[:, None] < bottom) & is_column, 0)
            current = _add_product(current, drive, cell)
            if noise is not None:
                variance = _add_product(variance, drive * drive, cell * cell)
        if noise is not None:
            column_key = tl.load(column_keys + (group * blocks + block) * columns + column, is_column, 0)
            draw = tl.load(noise) * _normal(tl.load(read_keys + read, is_read, 0) + column_key, x.dtype.element_ty)
            deviation = tl.sqrt(variance + tl.load(noise + 1))
            current += draw * deviation
        if codes is not None:
            current += tl.load(codes + 2)  # the shift need not be taken off, since it cancels in a pair
            lowest, highest = tl.load(codes), tl.load(codes + 1)
            clipped = tl.where(current < lowest, lowest, tl.where(current > highest, highest, current))  # keeps a NaN
        if d_currents is None:
            if codes is not None:
                current = _round_half_even(clipped)
            total += current
        else:
            d_current = tl.load(read_y + (column // SIDES).to(tl.int64) * positions, is_read & is_column, 0)
            d_current = tl.where(column % SIDES == 0, d_current, -d_current)
            if codes is not None:
                d_current *= (clipped == current).to(d_current.dtype)
            entry = ((group * blocks + block) * reads + read) * columns + column
            tl.store(d_currents + entry, d_current, is_read & is_column)
            if noise is not None:
                tl.store(d_variances + entry, d_current * draw / deviation, is_read & is_column)

    if d_currents is None:
        if SIDES == 2:
            positive, negative = tl.split(tl.reshape(total, [READS, COLUMNS // 2, 2]))
            output = positive - negative
        else:
            output = total
        pair = column_part.to(tl.int64) * (COLUMNS // SIDES) + tl.arange(0, COLUMNS // SIDES)[None, :]
        tl.store(
            read_y + split.to(tl.int64) * reads * groups * pairs + pair * positions, output, is_read & (pair < pairs)
        )


@triton.jit(do_not_specialize=["reads", "splits"])
def cell_gradients(
    x: tl.tensor,
    taps: tl.tensor,
    g: tl.tensor,
    d_currents: tl.tensor,
    d_variances: tl.tensor,
    d_g: tl.tensor,
    reads: tl.tensor,
    splits: tl.tensor,
    features: tl.tensor,
    positions: tl.tensor,
    groups: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    height: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    """Write the gradient of some cells of one block to d_g, which is (splits, groups, rows, columns)."""
    program, column_part = _divmod(tl.program_id(0), tl.cdiv(columns, COLUMNS))
    split, group, block, row, is_row = _some_rows(program, groups, rows, height, ROWS)
    column = column_part * COLUMNS + tl.arange(0, COLUMNS)[None, :]
    direct = tl.full([ROWS, COLUMNS], 0, x.dtype.element_ty)
    through_noise = tl.full([ROWS, COLUMNS], 0, x.dtype.element_ty)
    for first in range(split * STEP, reads, splits * STEP):
        read = first + tl.arange(0, STEP)
        sample, position = (read // positions).to(tl.int64)[None, :], (read % positions).to(tl.int64)[None, :]
        row_taps = taps + (position * groups + group) * rows + row[:, None]
        drive = _drives(x + sample * features, row_taps, is_row[:, None] & (read[None, :] < reads))
        entry = (block * reads + read[:, None]) * columns + column
        is_entry = (read[:, None] < reads) & (column < columns)
        direct = _add_product(direct, drive, tl.load(d_currents + entry, is_entry, 0))
        if d_variances is not None:
            through_noise = _add_product(through_noise, drive * drive, tl.load(d_variances + entry, is_entry, 0))
    cell, is_cell = (group * rows + row[:, None]) * columns + column, is_row[:, None] & (column < columns)
    if d_variances is not None:
        direct += through_noise * tl.load(g + cell, is_cell, 0)
    tl.store(d_g + split.to(tl.int64) * groups * rows * columns + cell, direct, is_cell)


@triton.jit(do_not_specialize=["reads", "splits"])
def drive_gradients(
    x: tl.tensor,
    taps: tl.tensor,
    g: tl.tensor,
    d_currents: tl.tensor,
    d_variances: tl.tensor,
    d_drives: tl.tensor,
    reads: tl.tensor,
    splits: tl.tensor,
    features: tl.tensor,
    positions: tl.tensor,
    groups: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    height: tl.tensor,
    READS: tl.constexpr,
    ROWS: tl.constexpr,
) -> None:
    """Write the gradient of some drives of one block to `d_drives`, (splits, batch, groups, rows, positions)."""
    program, read_part = _divmod(tl.program_id(0), tl.cdiv(reads, READS))
    split, group, block, row, is_row = _some_rows(program, groups, rows, height, ROWS)
    read, sample, position = _some_reads(read_part, positions, READS)
    direct = tl.full([READS, ROWS], 0, x.dtype.element_ty)
    through_noise = tl.full([READS, ROWS], 0, x.dtype.element_ty)
    for first in range(split * STEP, columns, splits * STEP):
        column = first + tl.arange(0, STEP)
        is_cell = is_row[None, :] & (column[:, None] < columns)
        cell = tl.load(g + (group * rows + row[None, :]) * columns + column[:, None], is_cell, 0)
        entry = (block * reads + read) * columns + column[None, :]
        is_entry = (read < reads) & (column[None, :] < columns)
        direct = _add_product(direct, tl.load(d_currents + entry, is_entry, 0), cell)
        if d_variances is not None:
            through_noise = _add_product(through_noise, tl.load(d_variances + entry, is_entry, 0), cell * cell)
    is_drive = (read < reads) & is_row[None, :]
    if d_variances is not None:
        row_taps = taps + (position * groups + group) * rows + row[None, :]
        direct += through_noise * _drives(x + sample * features, row_taps, is_drive)
    entry = ((sample * groups + group) * rows + row[None, :]) * positions + position
    tl.store(d_drives + split.to(tl.int64) * reads * groups * rows + entry, direct, is_drive)


@triton.jit(do_not_specialize=["batch"])
def feature_gradients(
    d_drives: tl.tensor,
    order: tl.tensor,
    starts: tl.tensor,
    d_x: tl.tensor,
    batch: tl.tensor,
    features: tl.tensor,
    drives: tl.tensor,
    SAMPLES: tl.constexpr,
    FEATURES: tl.constexpr,
) -> None:
    """Sum the gradients of each feature's drives. Those of feature f are `order[starts[f]:starts[f + 1]]`."""
    sample_part, feature_part = _divmod(tl.program_id(0), tl.cdiv(features, FEATURES))
    sample, lane = sample_part.to(tl.int64) * SAMPLES + tl.arange(0, SAMPLES)[:, None], tl.arange(0, FEATURES)
    feature = feature_part.to(tl.int64) * FEATURES + lane
    start = tl.load(starts + feature, feature < features, 0)
    count = (tl.load(starts + feature + 1, feature < features, 0) - start).to(tl.int32)
    sample_d_drives, is_sample = d_drives + sample * drives, sample < batch

    # A bias drives a row at every position. One lane would take long to sum that, so all lanes sum a part each.
    is_busiest = lane == tl.argmax(count, 0)
    busiest_start, busiest_count = tl.sum(tl.where(is_busiest, start, 0), 0), tl.max(count, 0)
    parts = tl.full([SAMPLES, FEATURES], 0, d_x.dtype.element_ty)
    for first in range(0, busiest_count, FEATURES):
        parts += _listed(sample_d_drives, is_sample, order + busiest_start + first + lane, first + lane < busiest_count)
    total, count = tl.where(is_busiest[None, :], tl.sum(parts, 1)[:, None], 0), tl.where(is_busiest, 0, count)
    for step in range(tl.max(count, 0)):
        total += _listed(sample_d_drives, is_sample, order + start + step, step < count)
    tl.store(d_x + sample * features + feature[None, :], total, is_sample & (feature[None, :] < features))


@triton.jit
def _listed(samples: tl.tensor, is_sample: tl.tensor, indices: tl.tensor, is_index: tl.tensor) -> tl.tensor:
    return tl.load(samples + tl.load(indices, is_index, 0)[None, :], is_sample & is_index[None, :], 0)


@triton.jit
def _divmod(number: tl.tensor, divisor: tl.tensor) -> tuple[tl.tensor, tl.tensor]:
    return number // divisor, number % divisor


@triton.jit
def _some_reads(part: tl.tensor, positions: tl.tensor, READS: tl.constexpr) -> tuple[tl.tensor, ...]:
    """Return a program's reads, and their samples and positions. Only one division is in 64 bits, which is costly."""
    first, offset = part.to(tl.int64) * READS, tl.arange(0, READS)[:, None]
    first_sample, first_position = _divmod(first, positions)
    later_samples, position = _divmod(first_position.to(tl.int32) + offset, positions)
    return first + offset, first_sample + later_samples, position.to(tl.int64)


@triton.jit
def _some_rows(
    program: tl.tensor, groups: tl.tensor, rows: tl.tensor, height: tl.tensor, ROWS: tl.constexpr
) -> tuple[tl.tensor, ...]:
    """Return a program's split, its group, its block counted over all groups, its rows and which of them exist."""
    blocks = tl.cdiv(rows, height)
    program, row_part = _divmod(program, tl.cdiv(height, ROWS))
    split, block = _divmod(program, groups * blocks)
    in_block = row_part * ROWS + tl.arange(0, ROWS)
    row = block % blocks * height + in_block
    return split, (block // blocks).to(tl.int64), block.to(tl.int64), row, (in_block < height) & (row < rows)


@triton.jit
def _drives(samples: tl.tensor, taps: tl.tensor, is_driven: tl.tensor) -> tl.tensor:
    return tl.load(samples + tl.load(taps, is_driven, 0), is_driven, 0)


@triton.jit
def _add_product(total: tl.tensor, left: tl.tensor, right: tl.tensor) -> tl.tensor:
    """Return total + left @ right in full precision. The default, TF32, keeps 11 bits and would change ADC codes."""
    return tl.dot(left, right, total, input_precision="ieee", out_dtype=total.dtype)


@triton.jit
def _round_half_even(value: tl.tensor) -> tl.tensor:
    below = tl.floor(value)
    is_odd = tl.floor(below * 0.5) * 2 != below
    return tl.where((value - below > 0.5) | ((value - below == 0.5) & is_odd), below + 1, below)


@triton.jit
def _normal(key: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    """Return the draws of `Noise.draws`. The cosine is a series, since the library's adds code for huge angles."""
    word = _mixed(key)
    angle = (0.5 - _uniform(_mixed(word + _GOLDEN), dtype)) * _PI  # its sine is the cosine that is wanted
    square, series = angle * angle, tl.full(key.shape, 1, dtype)
    for term in tl.static_range(10 if dtype == tl.float64 else 6, 0, -1):
        series = 1 - square * series * (1 / (2 * term * (2 * term + 1)))
    return tl.sqrt(-2 * tl.log(_uniform(word, dtype))) * angle * series


@triton.jit
def _mixed(word: tl.tensor) -> tl.tensor:
    word = (word ^ _shifted(word, 16)) * _FIRST_FACTOR
    word = (word ^ _shifted(word, 15)) * _SECOND_FACTOR
    return word ^ _shifted(word, 16)


@triton.jit
def _shifted(word: tl.tensor, bits: tl.constexpr) -> tl.tensor:
    return (word.to(tl.uint32, bitcast=True) >> bits).to(tl.int32, bitcast=True)


@triton.jit
def _uniform(word: tl.tensor, dtype: tl.constexpr) -> tl.tensor:
    return (_shifted(word, 32 - _FRACTION_BITS).to(dtype) + 0.5) * _FRACTION_STEP
