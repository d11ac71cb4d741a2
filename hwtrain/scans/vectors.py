"""The elementary operations as LLVM instructions on vectors. LLVM's own exp and log would go lane by lane."""

import math
from functools import partial
from typing import Any

from llvmlite import ir

LANES = 16

Value = Any  # an LLVM vector of floats or of truth values, or a Python float
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<=", "eq": "=="}
_LN2_HIGH, _LN2_LOW = 0.693359375, -2.121944400546905827679e-4  # the first has so few bits that its multiples are exact


class Vectors:
    """A writer of LLVM instructions on vectors of `LANES` floats of 32 or 64 bits."""

    def __init__(self, builder: Any, bits: int) -> None:
        self.builder, self.bits = builder, bits
        self.floats = ir.VectorType(ir.FloatType() if bits == 32 else ir.DoubleType(), LANES)
        self.integers = ir.VectorType(ir.IntType(bits), LANES)
        self.fraction_bits, self.bias = (23, 127) if bits == 32 else (52, 1023)
        self.add, self.sub, self.mul, self.div = (partial(self.apply, name) for name in _ARITHMETIC)

    def apply(self, name: str, *operands: Value) -> Value:
        """Emit the elementary operation `name` on these operands, and return its result."""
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
        if name in ("abs", "sqrt", "floor", "rint"):
            return self._intrinsic("fabs" if name == "abs" else name, *values)
        return getattr(self, f"_{name}")(*values)

    def as_floats(self, value: Value) -> Value:
        """Return a number, a vector of truth values or a vector of floats as a vector of floats."""
        if isinstance(value, float):
            return self.floats([value] * LANES)
        return value if value.type == self.floats else self.apply("where", value, 1.0, 0.0)

    def flushed(self, x: Value) -> Value:
        """Return x with tiny values at 0. A decaying state would else turn subnormal, which slows some processors."""
        return self.apply("where", self.apply("lt", self.apply("abs", x), 2.0 ** (16 - self.bias)), 0.0, x)

    def _neg(self, x: Value) -> Value:
        return self.builder.fneg(x)

    def _minimum(self, x: Value, y: Value) -> Value:
        """A NaN in x stays, as in torch."""
        return self.apply("where", self.apply("lt", y, x), y, x)

    def _maximum(self, x: Value, y: Value) -> Value:
        return self.apply("where", self.apply("gt", y, x), y, x)

    def _exp(self, x: Value) -> Value:
        power, rest = self._split_exp(x)
        return self.add(self.mul(power, rest), power)

    def _expm1(self, x: Value) -> Value:
        power, rest = self._split_exp(x)
        return self.add(self.mul(power, rest), self.sub(power, 1.0))

    def _split_exp(self, x: Value) -> tuple[Value, Value]:
        """2^n and exp(r) - 1, where x = n ln 2 + r. Beyond the range of floats, exp(x) is 0 or near the largest."""
        builder, ln2 = self.builder, math.log(2)
        x = self.apply("minimum", self.apply("maximum", x, -self.bias * ln2), (self.bias + 0.49) * ln2)
        n = self.apply("rint", self.mul(x, 1 / ln2))
        r = self.sub(self.sub(x, self.mul(n, _LN2_HIGH)), self.mul(n, _LN2_LOW))
        series = self._polynomial(r, [1 / math.factorial(k) for k in range(2, 8 if self.bits == 32 else 14)])
        # Adding 2^fraction_bits leaves an integer in the lowest bits, from where it is shifted into the exponent.
        biased = builder.bitcast(self.add(n, float(self.bias + 2**self.fraction_bits)), self.integers)
        power = builder.bitcast(builder.shl(biased, self._whole(self.fraction_bits)), self.floats)
        return power, self.add(self.mul(self.mul(r, r), series), r)

    def _log(self, x: Value) -> Value:
        """x = 2^n m with m near 1, and log m = 2 atanh((m - 1) / (m + 1))."""
        builder, shift = self.builder, self._whole(self.fraction_bits)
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
        rounded = self.add(x, 1.0)
        lost = self.div(self.sub(x, self.sub(rounded, 1.0)), self.apply("maximum", rounded, 1e-30))
        return self.add(self._log(rounded), lost)

    def _polynomial(self, x: Value, coefficients: list[float]) -> Value:
        total: Value = coefficients[-1]
        for coefficient in reversed(coefficients[:-1]):
            total = self.add(self.mul(total, x), coefficient)
        return total

    def _whole(self, number: int) -> Value:
        return self.integers([number] * LANES)

    def _intrinsic(self, name: str, x: Value) -> Value:
        module, name = self.builder.module, f"llvm.{name}.v{LANES}f{self.bits}"
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(self.floats, [self.floats]), name)
        return self.builder.call(function, [x])
