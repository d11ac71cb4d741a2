"""Generates the Triton kernel of a traced step, with its loop over time. Each lane keeps its state in registers."""

import hashlib
import linecache
import math
from functools import cache
from typing import Any, NamedTuple

import triton
import triton.language as tl

from hwtrain.scans.tracing import Operand, Program

_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_BOOLEAN = {"gt": ">", "ge": ">=", "lt": "<", "le": "<=", "eq": "==", "ne": "!=", "and": "&", "or": "|"}
_SERIES_TERMS, _SERIES_LIMIT = 12, 0.25  # expm1 is a Taylor series below this |x|, accurate to float64


class Loop(NamedTuple):
    """A program with the role of each argument and result in the loop over time.

    Its kernel takes a pointer for each of the program's arguments, then for each of `written` and of `summed`.
    """

    program: Program
    carried: tuple[tuple[int, Operand], ...]  # (argument, its value at the next step); the final value is stored
    streamed: tuple[int, ...]  # the arguments that have a row for each step
    written: tuple[Operand, ...]  # the results that are stored at each step
    summed: tuple[Operand, ...] = ()  # the results that are summed over time
    backwards: bool = False


@cache
def kernel_of(loop: Loop) -> Any:
    """Return the loop's kernel. It takes the pointers, the numbers of lanes and of steps, and the BLOCK size."""
    text = _Writer(loop).source()
    # Triton reads a kernel's source through `inspect`.
    name = f"<hwtrain-scan-{hashlib.sha256(text.encode()).hexdigest()[:16]}>"
    linecache.cache[name] = len(text), None, text.splitlines(keepends=True), name
    names: dict[str, Any] = {"tl": tl, "__name__": __name__}
    exec(compile(text, name, "exec"), names)
    return triton.jit(names["scan"], do_not_specialize=["lanes", "steps"])


class _Writer:
    def __init__(self, loop: Loop) -> None:
        self.loop, self.booleans = loop, set[int]()

    def source(self) -> str:
        loop, count = self.loop, self.loop.program.arguments
        first_sum = count + len(loop.written)
        pointers = ", ".join(f"p{k}" for k in range(first_sum + len(loop.summed)))
        before = [
            "lane = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)",
            "used = lane < lanes",
            "at = lane + (steps - 1).to(tl.int64) * lanes" if loop.backwards else "at = lane",
            *(f"v{k} = tl.load(p{k} + lane, used, 1.0)" for k in range(count) if k not in loop.streamed),
            *(f"sum{k} = {self.number(0.0)}" for k in range(len(loop.summed))),
        ]
        each_step = [
            *(f"v{k} = tl.load(p{k} + at, used, 1.0)" for k in loop.streamed),
            *(f"v{k} = {self.expression(k, *each)}" for k, each in enumerate(loop.program.operations, count)),
            *(f"tl.store(p{k} + at, {self.number(each)}, used)" for k, each in enumerate(loop.written, count)),
            *(f"sum{k} += {self.number(each)}" for k, each in enumerate(loop.summed)),
            *(f"next{k} = {self.number(each)}" for k, each in loop.carried),
            *(f"v{k} = next{k}" for k, _ in loop.carried),
            f"at {'-=' if loop.backwards else '+='} lanes",
        ]
        after = [
            *(f"tl.store(p{k} + lane, v{k}, used)" for k, _ in loop.carried),
            *(f"tl.store(p{first_sum + k} + lane, sum{k}, used)" for k in range(len(loop.summed))),
        ]
        body = [*before, "for _ in range(steps):", *(f"    {line}" for line in each_step), *after]
        return f"def scan({pointers}, lanes, steps, BLOCK: tl.constexpr):\n" + "".join(f"    {line}\n" for line in body)

    def number(self, operand: Operand) -> str:
        if isinstance(operand, float):  # a bare literal would be float32 in some places
            literal = repr(operand) if math.isfinite(operand) else f"float('{operand}')"
            return f"tl.full([BLOCK], {literal}, p0.dtype.element_ty)"
        return f"v{operand}.to(p0.dtype.element_ty)" if operand in self.booleans else f"v{operand}"

    def expression(self, result: int, name: str, operands: tuple[Operand, ...]) -> str:
        x, y, z = [*map(self.number, operands), "", ""][:3]
        if name in _BOOLEAN:
            self.booleans.add(result)
            x, y = (f"v{each}" for each in operands) if name in ("and", "or") else (x, y)
            return f"{x} {_BOOLEAN[name]} {y}"
        if name in _ARITHMETIC:
            return f"{x} {_ARITHMETIC[name]} {y}"
        if name == "where":
            return f"tl.where(v{operands[0]}, {y}, {z})"
        if name in ("minimum", "maximum"):
            return f"tl.where({y} {'<' if name == 'minimum' else '>'} {x}, {y}, {x})"
        if name == "expm1":
            series = "1.0"
            for term in range(_SERIES_TERMS, 1, -1):
                series = f"(1.0 + {x} * {self.number(1 / term)} * {series})"
            return f"tl.where(tl.abs({x}) < {_SERIES_LIMIT}, {x} * {series}, tl.exp({x}) - 1.0)"
        if name == "log1p":
            return f"tl.log({x} + 1.0) + ({x} - (({x} + 1.0) - 1.0)) / tl.maximum({x} + 1.0, 1e-30)"
        return f"-{x}" if name == "neg" else f"tl.{name}({x})"
