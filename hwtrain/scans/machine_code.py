"""Compiles a traced step to machine code, inside a loop over time and over blocks of lanes.

A lane is one element of the state, and a block is a SIMD vector of `LANES` lanes. A tile is the group of blocks that a
thread takes through all time steps before it starts on the next.

The code knows nothing of states, inputs or gradients. It loads a program's arguments and stores its results, each at
`address + time x stride`. A stride of 0 keeps a value in place, and a negative one runs backwards in time.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import prange, types
from numba.core.cgutils import for_range
from numba.extending import intrinsic
from numpy.typing import NDArray

from hwtrain.kernels.numba_support import compiled
from hwtrain.kernels.vectors import Vectors
from hwtrain.scans.tracing import Program

LANES = 16

_WORD = ir.IntType(64)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_WORD] * 4)  # addresses, strides, steps, blocks


class Store(NamedTuple):
    """One of a program's results that is written to memory at every step."""

    result: int
    is_state: bool = False  # tiny values of a state are flushed to 0
    adds: bool = False  # whether it is added to the value in memory


class Kernel(NamedTuple):
    """The address of a compiled program, with the engine that keeps its code alive."""

    address: int
    engine: Any


@cache
def build(program: Program, shared: frozenset[int], stores: tuple[Store, ...], bits: int) -> Kernel:
    """Compile a program, in its loops over time and blocks, for floats of this many bits.

    A block has an address for each argument and each store. A `shared` argument is one number for all its lanes.
    """
    module = ir.Module()
    function = ir.Function(module, _SIGNATURE, "run")
    builder = ir.IRBuilder(function.append_basic_block())
    vectors, columns = Vectors(builder, bits, LANES), program.arguments + len(stores)
    addresses, strides = (builder.inttoptr(table, _WORD.as_pointer()) for table in function.args[:2])

    with for_range(builder, function.args[2]) as (time, _), for_range(builder, function.args[3]) as (block, _):

        def address(column: int) -> Any:
            entry = builder.add(builder.mul(block, _WORD(columns)), _WORD(column))
            start = builder.load(builder.gep(addresses, [entry]))
            offset = builder.mul(time, builder.load(builder.gep(strides, [_WORD(column)])))
            return builder.inttoptr(builder.add(start, offset), vectors.floats.element.as_pointer())

        def load(column: int) -> Any:
            if column in shared:
                return vectors.broadcast(builder.load(address(column)))
            return vectors.load(address(column))

        values = [load(column) for column in range(program.arguments)]
        for name, operands in program.operations:
            values.append(vectors.apply(name, *(values[k] if isinstance(k, int) else k for k in operands)))
        for column, store in enumerate(stores, program.arguments):
            result = program.results[store.result]
            value = vectors.as_floats(values[result] if isinstance(result, int) else result)
            value = vectors.add(value, load(column)) if store.adds else value
            value = vectors.flush_to_zero(value) if store.is_state else value
            vectors.store(address(column), value)
    builder.ret_void()
    return _compile(module)


@compiled(parallel=True)
def run_tiles(passes: NDArray[np.int64], blocks: int, tile_blocks: int, steps: int, threads: int) -> None:
    """Run every tile through every pass, with tile k on thread k mod `threads`.

    Each row of `passes` holds the addresses of a kernel, of its table of addresses and of its strides, and then the
    number of bytes that each block takes in that table.
    """
    for thread in prange(threads):
        for first in range(thread * tile_blocks, blocks, threads * tile_blocks):
            for row in passes:
                _call(row[0], row[1] + first * row[3], row[2], steps, min(tile_blocks, blocks - first))


@intrinsic
def _call(_: Any, kernel: Any, addresses: Any, strides: Any, steps: Any, blocks: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.call(builder.inttoptr(args[0], _SIGNATURE.as_pointer()), args[1:])

    return types.void(*[types.int64] * 5), emit


def _compile(module: Any) -> Kernel:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=3, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return Kernel(engine.get_function_address("run"), engine)
