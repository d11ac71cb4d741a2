"""Operations on SIMD vectors, emitted as LLVM instructions. Every vectorised CPU kernel is built from these.

The crossbar kernels reach them through a numba type, and the scans through their code generator. LLVM splits a vector
into whatever registers the processor has.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

from llvmlite import ir

Value = Any  # an LLVM vector of floats or of booleans, or a Python float
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<=", "eq": "=="}
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.121944400546905827679e-4  # the first has so few bits that its multiples are exact
_INT32 = ir.IntType(32)
_ALIGNMENT = 4  # bytes: a vector may start at any float


class Vectors:
    """Emits instructions, through an LLVM builder, on vectors of `lanes` floats of 32 or 64 bits."""

    def __init__(self, builder: Any, bits: int, lanes: int) -> None:
        self.builder, self.bits, self.lanes = builder, bits, lanes
        self.floats = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), lanes)
        self.integers = ir.VectorType(ir.IntType(bits), lanes)
        self.fraction_bits, self.exponent_bias = (23, 127) if bits == 32 else (52, 1023)
        self.add, self.sub, self.mul, self.div = (partial(self.apply, name) for name in _ARITHMETIC)

    def pointer(self, address: Any, index: Any = None) -> Any:
        """Return a pointer to the vector that starts at a pointer to a float, or `index` vectors after it."""
        first = self.builder.bitcast(address, self.floats.as_pointer())
        return first if index is None else self.builder.gep(first, [index])

    def load(self, address: Any) -> Value:
        """Load the vector at an address."""
        return self.builder.load(self.pointer(address), align=_ALIGNMENT)

    def store(self, address: Any, x: Value) -> None:
        """Store a vector at an address."""
        self.builder.store(x, self.pointer(address), align=_ALIGNMENT)

    def load_first(self, address: Any, count: Any) -> Value:
        """Load the first `count` lanes and set the others to 0. No memory beyond those lanes is read."""
        arguments = self.pointer(address), _INT32(_ALIGNMENT), self._first_lanes(count), self.floats(None)
        return self._call("masked.load", self.floats, *arguments)

    def store_first(self, address: Any, count: Any, x: Value) -> None:
        """Store the first `count` lanes. No memory beyond those lanes is written."""
        # On AMD's processors without AVX-512, a masked store is much slower than a plain one.
        with self.builder.if_else(self.builder.icmp_signed(">=", count, count.type(self.lanes))) as (full, partly):
            with full:
                self.store(address, x)
            with partly:
                arguments = x, self.pointer(address), _INT32(_ALIGNMENT), self._first_lanes(count)
                self._call("masked.store", ir.VoidType(), *arguments)

    def broadcast(self, scalar: Any) -> Value:
        """Return a vector with this LLVM scalar in every lane."""
        first = self.builder.insert_element(ir.VectorType(scalar.type, self.lanes)(None), scalar, _INT32(0))
        return self.builder.shuffle_vector(first, first, _indices([0] * self.lanes))

    def sum(self, x: Value) -> Any:
        """Return the sum of the lanes, added in any order."""
        scalar = self.floats.element
        return self._call("vector.reduce.fadd", scalar, scalar(-0.0), x, fastmath=("reassoc",))

    def any(self, mask: Value) -> Any:
        """Return whether any lane of a boolean vector is true."""
        bits = self.builder.bitcast(mask, ir.IntType(self.lanes))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def transpose(self, rows: list[Value]) -> list[Value]:
        """Return the columns of the square matrix that has these vectors as its rows."""
        lanes, half = self.lanes, self.lanes // 2
        interleavings = [_indices(first + k // 2 + k % 2 * lanes for k in range(lanes)) for first in (0, half)]
        for _ in range(lanes.bit_length() - 1):  # each perfect shuffle moves one bit of the row index into the column's
            rows = [
                self.builder.shuffle_vector(rows[k], rows[k + half], order)
                for k in range(half)
                for order in interleavings
            ]
        return rows

    def apply(self, name: str, *operands: Value) -> Value:
        """Emit the element-wise operation `name` on these operands, and return its result."""
        builder = self.builder
        if name in ("and", "or"):
            return getattr(builder, f"{name}_")(*operands)
        if name == "where":
            return builder.select(operands[0], *map(self.as_floats, operands[1:]))
        values = [self.as_floats(operand) for operand in operands]
        if name in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[name])(*values, flags=("contract",))
        if name in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[name], *values)
        if name == "ne":
            return builder.fcmp_unordered("!=", *values)
        if name in ("abs", "sqrt", "floor", "rint", "fmuladd"):
            return self._call("fabs" if name == "abs" else name, self.floats, *values)
        return getattr(self, f"_{name}")(*values)

    def as_floats(self, value: Value) -> Value:
        """Return a Python float, a vector of booleans or a vector of floats as a vector of floats."""
        if isinstance(value, float):
            return self.floats([value] * self.lanes)
        return value if value.type == self.floats else self.apply("where", value, 1.0, 0.0)

    def flush_to_zero(self, x: Value) -> Value:
        """Return x with tiny values set to 0. A decaying state would turn subnormal, which slows some processors."""
        return self.apply("where", self.apply("lt", self.apply("abs", x), 2.0 ** (16 - self.exponent_bias)), 0.0, x)

    def _neg(self, x: Value) -> Value:
        return self.builder.fneg(x)

    def _minimum(self, x: Value, y: Value) -> Value:
        """Return the smaller value. A NaN in x stays, as in torch."""
        return self.apply("where", self.apply("lt", y, x), y, x)

    def _maximum(self, x: Value, y: Value) -> Value:
        """Return the larger value. A NaN in x stays, as in torch."""
        return self.apply("where", self.apply("gt", y, x), y, x)

    # Exponentials and logarithms are series, because LLVM's own would call the C library once for each lane.

    def _exp(self, x: Value) -> Value:
        power, rest = self._split_exp(x)
        return self.add(self.mul(power, rest), power)

    def _expm1(self, x: Value) -> Value:
        power, rest = self._split_exp(x)
        return self.add(self.mul(power, rest), self.sub(power, 1.0))

    def _split_exp(self, x: Value) -> tuple[Value, Value]:
        """Return 2^n and exp(r) - 1, where x = n ln 2 + r. x is clipped so that exp(x) is 0 or a finite float."""
        builder, ln2, bias = self.builder, math.log(2), self.exponent_bias
        x = self._minimum(self._maximum(x, -bias * ln2), (bias + 0.49) * ln2)
        n = self.apply("rint", self.mul(x, 1 / ln2))
        r = self.sub(self.sub(x, self.mul(n, _LN2_HIGH)), self.mul(n, _LN2_LOW))
        series = self._polynomial(r, [1 / math.factorial(k) for k in range(2, 8 if self.bits == 32 else 14)])
        # Adding 2^fraction_bits leaves an integer in the lowest bits, from where it is shifted into the exponent.
        biased = builder.bitcast(self.add(n, float(bias + 2**self.fraction_bits)), self.integers)
        power = builder.bitcast(builder.shl(biased, self.integers([self.fraction_bits] * self.lanes)), self.floats)
        return power, self.add(self.mul(self.mul(r, r), series), r)

    def _log(self, x: Value) -> Value:
        """Return n ln 2 + log m, where x = 2^n m with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
        builder, shift = self.builder, self.integers([self.fraction_bits] * self.lanes)
        raw, root_half = (builder.bitcast(self.as_floats(value), self.integers) for value in (x, math.sqrt(0.5)))
        n = builder.ashr(builder.sub(raw, root_half), shift)
        m = builder.bitcast(builder.sub(raw, builder.shl(n, shift)), self.floats)
        s = self.div(self.sub(m, 1.0), self.add(m, 1.0))
        series = self._polynomial(self.mul(s, s), [2 / k for k in range(1, 10 if self.bits == 32 else 22, 2)])
        result = self.add(self.mul(builder.sitofp(n, self.floats), math.log(2)), self.mul(s, series))
        result = self.apply("where", self.apply("lt", x, math.inf), result, x)
        undefined = self.apply("where", self.apply("eq", x, 0.0), -math.inf, math.nan)
        return self.apply("where", self.apply("gt", x, 0.0), result, undefined)

    def _log1p(self, x: Value) -> Value:
        """Return log(1 + x), corrected to first order for the rounding of 1 + x."""
        rounded = self.add(x, 1.0)
        correction = self.div(self.sub(x, self.sub(rounded, 1.0)), self._maximum(rounded, 1e-30))
        return self.add(self._log(rounded), correction)

    def _polynomial(self, x: Value, coefficients: list[float]) -> Value:
        total: Value = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            total = self.add(self.mul(total, x), coefficient)
        return total

    def _first_lanes(self, count: Any) -> Value:
        """Return a mask that is true in the first `count` lanes."""
        limit = self.broadcast(self.builder.trunc(count, _INT32))
        return self.builder.icmp_signed("<", _indices(range(self.lanes)), limit)

    def _call(self, intrinsic: str, result: Any, *arguments: Any, **options: Any) -> Any:
        """Call the version of an LLVM intrinsic for these vectors. `result` is the type that it returns."""
        module, name = self.builder.module, f"llvm.{intrinsic}.v{self.lanes}f{self.bits}"
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments, **options)


def _indices(values: Iterable[int]) -> Value:
    constants = [_INT32(value) for value in values]
    return ir.VectorType(_INT32, len(constants))(constants)
