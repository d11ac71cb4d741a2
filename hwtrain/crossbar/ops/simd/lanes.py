"""A numba type for a SIMD vector of `LANES` floats, with the operations of `hwtrain.kernels.vectors`.

numba vectorises a short inner loop only after checking, on every entry, that its arrays do not overlap, and it keeps
the loop's running values in memory. That costs the kernels most of their time. These vectors stay in registers. They
add, subtract and multiply, with each other or with a scalar on the left. Arrays must be C-contiguous, and no function
here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, models, overload, register_model

from hwtrain.kernels.numba_support import Array, compiled
from hwtrain.kernels.vectors import Vectors

# The processor features that numba compiles for. They are part of its cache key.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
SQUARE = 16 if "+avx512f" in _FEATURES else 8  # the floats in a register, and the side of a block that is transposed
# Two registers, so that one works while the other waits for its last result. With more, the running sums of a matrix
# product would not fit in AVX2's registers.
LANES = 2 * SQUARE
_CACHE_LINE_BYTES = 64


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"{dtype}x{LANES}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _implement(result: Any, arguments: list[Any], dtype: Any, emit: Callable[..., Any], lanes: int = LANES) -> Any:
    """Return the signature and the code generator that numba expects of an intrinsic.

    `emit` takes a `Vectors` for `dtype` and the LLVM value of each argument. An array has `data` and `shape`.
    """
    kinds = [kind.copy(layout="C") if isinstance(kind, types.Array) else kind for kind in arguments]

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = [
            cgutils.create_struct_proxy(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(kinds, args, strict=True)
        ]
        return emit(Vectors(builder, dtype.bitwidth, lanes), *values)

    return result(*kinds), generate


@compiled()
def scratch(rows: int, columns: int, like: Array) -> Array:
    """Return a matrix of zeros that starts on a cache line. A vector that straddles two lines takes twice the time."""
    buffer = np.zeros(rows * columns + _CACHE_LINE_BYTES // like.itemsize, like.dtype)
    first = -np.int64(buffer.ctypes.data) % _CACHE_LINE_BYTES // like.itemsize
    return buffer[first : first + rows * columns].reshape((rows, columns))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the vector that starts at the flat index `index` x LANES of an array."""

    def emit(vectors: Vectors, array: Any, index: Any) -> Any:
        return vectors.load(vectors.pointer(array.data, index))

    return _implement(_Lanes(array.dtype), [array, types.intp], array.dtype, emit)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector to where `load` reads it."""

    def emit(vectors: Vectors, array: Any, index: Any, value: Any) -> None:
        vectors.store(vectors.pointer(array.data, index), value)

    return _implement(types.void, [array, types.intp, _Lanes(array.dtype)], array.dtype, emit)


@intrinsic
def load_first(_: Any, array: Any, start: Any, count: Any) -> Any:
    """Return a vector of up to `count` values from the flat index `start` on, then zeros. No other value is read."""

    def emit(vectors: Vectors, array: Any, start: Any, count: Any) -> Any:
        return vectors.load_first(vectors.builder.gep(array.data, [start]), count)

    return _implement(_Lanes(array.dtype), [array, types.intp, types.intp], array.dtype, emit)


@intrinsic
def store_first(_: Any, array: Any, start: Any, count: Any, value: Any) -> Any:
    """Write the first `count` lanes of a vector to where `load_first` reads them."""

    def emit(vectors: Vectors, array: Any, start: Any, count: Any, value: Any) -> None:
        vectors.store_first(vectors.builder.gep(array.data, [start]), count, value)

    return _implement(types.void, [array, types.intp, types.intp, _Lanes(array.dtype)], array.dtype, emit)


@intrinsic
def transpose_square(_: Any, out: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Transpose the SQUARE x SQUARE block that starts at matrix[row, column] to out[column, row]."""

    def emit(vectors: Vectors, out: Any, matrix: Any, row: Any, column: Any) -> None:
        builder = vectors.builder

        def row_addresses(array: Any, top: Any, left: Any) -> list[Any]:
            width = builder.extract_value(array.shape, 1)
            starts = (builder.add(builder.mul(builder.add(top, top.type(k)), width), left) for k in range(SQUARE))
            return [builder.gep(array.data, [start]) for start in starts]

        columns = vectors.transpose([vectors.load(address) for address in row_addresses(matrix, row, column)])
        for address, vector in zip(row_addresses(out, column, row), columns, strict=True):
            vectors.store(address, vector)

    return _implement(types.void, [out, out, types.intp, types.intp], out.dtype, emit, SQUARE)


@intrinsic
def spread(_: Any, scalar: Any) -> Any:
    """Return a vector with this scalar in every lane."""
    return _implement(_Lanes(scalar), [scalar], scalar, Vectors.broadcast)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum of a vector's lanes."""
    return _implement(lanes.dtype, [lanes], lanes.dtype, Vectors.sum)


@intrinsic
def chain(_: Any, factor: Any, carried: Any, added: Any) -> Any:
    """Return the scalar `factor` x carried + added as one fused multiply-add, so that a recurrence waits only for that.

    If the expression is written with operators, LLVM might fuse a product inside `added` instead.
    """

    def emit(vectors: Vectors, factor: Any, carried: Any, added: Any) -> Any:
        return vectors.apply("fmuladd", vectors.broadcast(factor), carried, added)

    return _implement(carried, [carried.dtype, carried, carried], carried.dtype, emit)


@intrinsic
def any_nonzero(_: Any, lanes: Any) -> Any:
    """Return whether any lane differs from 0. NaN does."""

    def emit(vectors: Vectors, value: Any) -> Any:
        return vectors.any(vectors.apply("ne", value, 0.0))

    return _implement(types.boolean, [lanes], lanes.dtype, emit)


@intrinsic
def clip_and_round(_: Any, lanes: Any, lowest: Any, highest: Any) -> Any:
    """Clip each lane to its bounds and round it. As in torch, halves round to even and NaN stays NaN."""

    def emit(vectors: Vectors, value: Any, lowest: Any, highest: Any) -> Any:
        return vectors.apply("rint", vectors.apply("minimum", vectors.apply("maximum", value, lowest), highest))

    return _implement(lanes, [lanes] * 3, lanes.dtype, emit)


@intrinsic
def keep_where_within(_: Any, kept: Any, lanes: Any, lowest: Any, highest: Any) -> Any:
    """Return `kept` where lowest <= lanes <= highest, and zero elsewhere."""

    def emit(vectors: Vectors, kept: Any, value: Any, lowest: Any, highest: Any) -> Any:
        within = vectors.apply("and", vectors.apply("ge", value, lowest), vectors.apply("le", value, highest))
        return vectors.apply("where", within, kept, 0.0)

    return _implement(lanes, [lanes] * 4, lanes.dtype, emit)


def _overload_operator(name: str) -> None:
    """Define the arithmetic operator `name` for two vectors, and for a scalar and a vector."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _implement(right, [right, right], right.dtype, lambda vectors, x, y: vectors.apply(name, x, y))

    def with_vector(left: Any, right: Any) -> Any:
        return apply(left, right)

    def with_scalar(left: Any, right: Any) -> Any:
        return apply(spread(left), right)

    @overload(getattr(operator, name))
    def choose(left: Any, right: Any) -> Any:
        return {right: with_vector, right.dtype: with_scalar}.get(left) if isinstance(right, _Lanes) else None


_overload_operator("add")
_overload_operator("sub")
_overload_operator("mul")
