"""A numba value type of several float lanes that lives in vector registers.

numba vectorises a short inner loop only after checking, on every entry, that its arrays do not overlap, and it keeps
the loop's running values in memory. That costs the kernels most of their time. LLVM splits these vectors into
whatever registers the processor has. Lanes add, subtract and multiply, with each other or with a number on the left.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from hwtrain.kernels.numba_support import compiled

# The features that numba compiles for, and names its cache after.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
SQUARE = 16 if "+avx512f" in _FEATURES else 8  # the floats in a register, and the side of what is transposed there
# One register works while the other waits for its last result. With more, a product's sums would not fit in AVX2's.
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


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = cgutils.create_struct_proxy(array_type)(context, builder, array).data
    vector = context.get_value_type(_Lanes(array_type.dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [index])


def _pointer_at(context: Any, builder: Any, array_type: Any, array: Any, start: Any, count: int) -> Any:
    data = cgutils.create_struct_proxy(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(array_type.dtype), count)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _integers(values: Iterable[int]) -> Any:
    numbers = [ir.IntType(32)(value) for value in values]
    return ir.VectorType(ir.IntType(32), len(numbers))(numbers)


def _spread(builder: Any, number: Any) -> Any:
    first_lane = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first_lane, first_lane, _integers([0] * LANES))


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _integers(range(LANES)), _spread(builder, builder.trunc(count, ir.IntType(32))))


def _call(builder: Any, name: str, lanes: _Lanes, result: Any, args: list[Any], **options: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f{lanes.dtype.bitwidth}")
    return builder.call(function, args, **options)


@compiled()
def scratch(rows: int, columns: int, like: NDArray[Any]) -> NDArray[Any]:
    """Return a matrix of zeros that starts on a cache line. Lanes that straddle two lines take twice the time."""
    room = np.zeros(rows * columns + _CACHE_LINE_BYTES // like.itemsize, like.dtype)
    first = -np.int64(room.ctypes.data) % _CACHE_LINE_BYTES // like.itemsize
    return room[first : first + rows * columns].reshape((rows, columns))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the LANES numbers from index x LANES on of a C-contiguous array. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args[0], *args), align=4)

    return _Lanes(array.dtype)(array.copy(layout="C"), types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes to where `load` reads them. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, signature.args[0], *args[:2]), align=4)

    return types.void(array.copy(layout="C"), types.intp, _Lanes(array.dtype)), emit


@intrinsic
def load_first(_: Any, array: Any, start: Any, count: Any) -> Any:
    """Return lanes that begin with up to `count` numbers from the flat index `start` on. No other number is read."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer_at(context, builder, signature.args[0], args[0], args[1], LANES)
        vector = context.get_value_type(signature.return_type)
        arguments = [pointer, ir.IntType(32)(4), _first_lanes(builder, args[2]), vector(None)]
        return _call(builder, "masked.load", signature.return_type, vector, arguments)

    return _Lanes(array.dtype)(array.copy(layout="C"), types.intp, types.intp), emit


@intrinsic
def store_first(_: Any, array: Any, start: Any, count: Any, value: Any) -> Any:
    """Write lanes to where `load_first` reads them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer_at(context, builder, signature.args[0], args[0], args[1], LANES)
        # On AMD's processors without AVX-512, a masked store is much slower than a plain one.
        with builder.if_else(builder.icmp_signed(">=", args[2], args[2].type(LANES))) as (whole, part):
            with whole:
                builder.store(args[3], pointer, align=4)
            with part:
                arguments = [args[3], pointer, ir.IntType(32)(4), _first_lanes(builder, args[2])]
                _call(builder, "masked.store", signature.args[3], ir.VoidType(), arguments)

    return types.void(array.copy(layout="C"), types.intp, types.intp, _Lanes(array.dtype)), emit


@intrinsic
def transpose_square(_: Any, out: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Transpose the square that starts at matrix[row, column] to out[column, row]. Bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def lines(which: int, down: Any, across: Any) -> list[Any]:
            kind = signature.args[which]
            width = builder.extract_value(cgutils.create_struct_proxy(kind)(context, builder, args[which]).shape, 1)
            starts = (builder.add(builder.mul(builder.add(down, down.type(k)), width), across) for k in range(SQUARE))
            return [_pointer_at(context, builder, kind, args[which], start, SQUARE) for start in starts]

        vectors, half = [builder.load(line, align=4) for line in lines(1, args[2], args[3])], SQUARE // 2
        zips = [_integers(first + k // 2 + k % 2 * SQUARE for k in range(SQUARE)) for first in (0, half)]
        for _ in range(SQUARE.bit_length() - 1):  # each perfect shuffle moves one bit of the row into the column
            vectors = [
                builder.shuffle_vector(vectors[k], vectors[k + half], zip_) for k in range(half) for zip_ in zips
            ]
        for vector, line in zip(vectors, lines(0, args[3], args[2]), strict=True):
            builder.store(vector, line, align=4)

    return types.void(out.copy(layout="C"), out.copy(layout="C"), types.intp, types.intp), emit


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Return lanes that all hold this number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, args[0])

    return _Lanes(number)(number), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Return the sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = args[0].type.element
        return _call(builder, "vector.reduce.fadd", lanes, number, [number(-0.0), args[0]], fastmath=("reassoc",))

    return lanes.dtype(lanes), emit


@intrinsic
def chain(_: Any, factor: Any, carried: Any, added: Any) -> Any:
    """Return factor x carried + added, in one step after `carried` is known. LLVM might fuse another product."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "fmuladd", carried, args[1].type, [_spread(builder, args[0]), *args[1:]])

    return carried(carried.dtype, carried, carried), emit


@intrinsic
def any_nonzero(_: Any, lanes: Any) -> Any:
    """Return whether any lane is not 0. NaN is not."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("!=", args[0], args[0].type(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(lanes), emit


@intrinsic
def clip_and_round(_: Any, lanes: Any, lowest: Any, highest: Any) -> Any:
    """Clip each lane to its bounds and round it. As in torch, halves round to even and NaN stays NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, low, high = args
        value = builder.select(builder.fcmp_ordered("<", value, low), low, value)
        value = builder.select(builder.fcmp_ordered(">", value, high), high, value)
        return _call(builder, "rint", lanes, value.type, [value])

    return lanes(lanes, lanes, lanes), emit


@intrinsic
def keep_where_within(_: Any, kept: Any, lanes: Any, lowest: Any, highest: Any) -> Any:
    """Return `kept` where lowest <= lanes <= highest, and zero elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        within = builder.and_(
            builder.fcmp_ordered(">=", args[1], args[2]), builder.fcmp_ordered("<=", args[1], args[3])
        )
        return builder.select(within, args[0], args[0].type(None))

    return lanes(lanes, lanes, lanes, lanes), emit


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return right(right, right), emit

    def of_lanes(left: Any, right: Any) -> Any:
        return apply(left, right)

    def of_number(left: Any, right: Any) -> Any:
        return apply(spread(left), right)

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        return {right: of_lanes, right.dtype: of_number}.get(left) if isinstance(right, _Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
