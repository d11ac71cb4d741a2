"""Scans on the CPU. The forward pass saves no states: the backward pass recomputes them, a tile at a time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.function import once_differentiable

from hwtrain.kernels.numba_support import torch_threads
from hwtrain.scans.machine_code import LANES, Store, build, run_tiles
from hwtrain.scans.steps import FlatStep, filled
from hwtrain.scans.tracing import Program, trace, trace_backward

_SCRATCH_BYTES = 1 << 22  # for each thread's recomputed states, unless the smallest tile needs more
_TILE_BLOCKS = 4, 32  # the fewest and the most blocks in a tile


class _Place(NamedTuple):
    """Where a tensor lies in memory: the address of each block at the first time step, and the stride over time."""

    addresses: NDArray[np.int64]
    stride: int  # bytes from one step to the next

    def reversed(self, steps: int) -> "_Place":
        return _Place(self.addresses + (steps - 1) * self.stride, -self.stride)


class _Pass(NamedTuple):
    program: Program
    arguments: Sequence[_Place]
    stores: Sequence[tuple[Store, _Place]]


def compiled_scan(
    flat: FlatStep, states: list[Tensor], signals: list[Tensor], fixed: list[Tensor], shape: torch.Size
) -> tuple[Any, list[Tensor]]:
    """Run a scan as machine code, with every tensor laid out as (time, rows, width) and padded to whole blocks.

    The outputs are views in which time is still the slowest axis in memory.
    """
    # If the last dimension needs little padding, it is the width, and an input that is constant along it is stored once
    # for each row. Otherwise all dimensions are flattened into one row.
    last = shape[-1] if shape else 1
    used = last if last % LANES == 0 or last > 3 * LANES else shape.numel()
    rows, padding = shape.numel() // used, -used % LANES

    def laid_out(tensor: Tensor, may_share: bool) -> Tensor:
        tensor = tensor[(None,) * (len(shape) + 1 - tensor.dim())].movedim(-1, 0)
        if may_share and used == last > 1 and tensor.shape[-1] == 1:
            return tensor.expand(-1, *shape[:-1], 1).reshape(-1, rows, 1).contiguous()
        if may_share and tensor.shape[1:].numel() == 1:
            return tensor.reshape(-1, 1, 1).expand(-1, rows, 1).contiguous()
        tensor = tensor.expand(-1, *shape).reshape(-1, rows, used)
        return (torch.nn.functional.pad(tensor, (0, padding)) if padding else tensor).contiguous()

    def restored(tensor: Tensor) -> Tensor:
        return (tensor[..., :used] if padding else tensor).reshape(len(tensor), *shape).movedim(0, -1)

    tensors = [laid_out(state[..., None], False) for state in states]
    for operand in (*signals, *(constant[..., None] for constant in fixed)):
        tensors.append(laid_out(operand, not (operand.requires_grad and torch.is_grad_enabled())))
    results = [restored(result) for result in _Scan.apply(flat, (rows, used + padding), *tensors)]
    return filled(trace(flat).outputs, iter(results)), [end[..., 0] for end in results[len(results) - flat.states :]]


class _Scan(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, flat: FlatStep, lanes: tuple[int, int], *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.flat, ctx.lanes, program = flat, lanes, trace(flat).forward
        ctx.save_for_backward(*tensors)
        ctx.set_materialize_grads(False)
        job, count = _Job(flat, lanes, tensors), len(program.results) - flat.states
        states = [state.clone() for state in tensors[: flat.states]]
        results = [*(tensors[0].new_empty(job.steps, *lanes) for _ in range(count)), *states]
        stores = [(Store(index, index >= count), job.place(result)) for index, result in enumerate(results)]
        job.run([_Pass(program, [job.place(argument) for argument in (*states, *tensors[flat.states :])], stores)])
        return tuple(results)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *incoming: Tensor | None) -> tuple[Tensor | None, ...]:
        flat, tensors, traced = ctx.flat, ctx.saved_tensors, trace(ctx.flat)
        job, count = _Job(flat, ctx.lanes, tensors), len(incoming) - flat.states
        zeros = tensors[0].new_zeros(1, *ctx.lanes)
        d_outputs = [zeros if gradient is None else gradient.contiguous() for gradient in incoming[:count]]
        d_states = [zeros.clone().copy_(zeros if gradient is None else gradient) for gradient in incoming[count:]]

        # The first pass copies each step's state to the scratch space, and the second reads it from the end.
        states, history = [state.clone() for state in tensors[: flat.states]], job.scratch()
        arguments = [job.place(argument) for argument in (*states, *tensors[flat.states :])]
        recompute = traced.forward._replace(results=(*traced.forward.results[count:], *range(flat.states)))
        stores = [
            (Store(index, index < flat.states), target)
            for index, target in enumerate(arguments[: flat.states] + history)
        ]
        first = _Pass(recompute, arguments, stores)

        gradients: list[Tensor | None] = [*d_states]
        stores = [(Store(index, is_state=True), job.place(gradient)) for index, gradient in enumerate(d_states)]
        for index in range(flat.states, len(tensors)):
            is_constant, gradient = index >= flat.states + flat.inputs, None
            if ctx.needs_input_grad[2 + index]:
                gradient = zeros.clone() if is_constant else torch.empty_like(tensors[index])
                stores.append((Store(index, adds=is_constant), job.place(gradient).reversed(job.steps)))
            gradients.append(gradient)
        sources = (*history, *arguments[flat.states :], *map(job.place, (*d_outputs, *d_states)))
        job.run([first, _Pass(trace_backward(flat), [source.reversed(job.steps) for source in sources], stores)])
        return None, None, *gradients


class _Job:
    """The division of the lanes into blocks, tiles and threads."""

    def __init__(self, flat: FlatStep, lanes: tuple[int, int], tensors: Sequence[Tensor]) -> None:
        self.flat, self.like, self.steps = flat, tensors[0], len(tensors[flat.states])
        self.blocks, self.blocks_in_row = np.arange(lanes[0] * lanes[1] // LANES), lanes[1] // LANES
        self.shared = frozenset(index for index, tensor in enumerate(tensors) if tensor.shape[-1] == 1)
        self.block_bytes = LANES * self.like.element_size()
        self.threads = min(torch.get_num_threads(), len(self.blocks))
        fitting = _SCRATCH_BYTES // (self.steps * max(flat.states, 1) * self.block_bytes)
        self.tile_blocks = min(
            max(fitting, _TILE_BLOCKS[0]), _TILE_BLOCKS[1], math.ceil(len(self.blocks) / self.threads)
        )

    def place(self, tensor: Tensor) -> _Place:
        size = tensor.element_size()
        offsets = self.blocks // self.blocks_in_row * size if tensor.shape[-1] == 1 else self.blocks * self.block_bytes
        stride = tensor.shape[1] * tensor.shape[2] * size if len(tensor) > 1 else 0
        return _Place(tensor.data_ptr() + offsets, stride)

    def scratch(self) -> list[_Place]:
        """Allocate space for each state at every step. The tiles of one thread reuse the same space."""
        shape = self.threads, self.steps, self.tile_blocks, self.flat.states, LANES
        self._scratch = buffer = self.like.new_empty(shape)  # the job keeps it alive, since places are only addresses
        tiles, within = np.divmod(self.blocks, self.tile_blocks)
        thread, step, block, state, _ = (buffer.element_size() * stride for stride in buffer.stride())
        starts = buffer.data_ptr() + tiles % self.threads * thread + within * block
        return [_Place(starts + index * state, step) for index in range(self.flat.states)]

    def run(self, passes: Sequence[_Pass]) -> None:
        rows, tables = [], []  # the tables must outlive the call
        for program, arguments, stores in passes:
            kernel = build(program, self.shared, tuple(store for store, _ in stores), 8 * self.like.element_size())
            locations = [*arguments, *(location for _, location in stores)]
            addresses = np.stack([location.addresses for location in locations], axis=1, dtype=np.int64)
            tables.append((addresses, strides := np.array([location.stride for location in locations], np.int64)))
            rows.append([kernel.address, addresses.ctypes.data, strides.ctypes.data, 8 * len(locations)])
        with torch_threads():
            run_tiles(np.array(rows, np.int64), len(self.blocks), self.tile_blocks, self.steps, self.threads)
