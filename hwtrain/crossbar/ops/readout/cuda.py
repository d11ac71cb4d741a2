"""The read-out on a GPU, forward and backward.

The forward pass is one kernel, which stores no currents. The backward pass repeats it to find the currents' gradients,
for as many samples as fit in a bounded buffer, and two products turn those into the gradients of g and of the drives.
Nothing waits for the host, and nothing adds with atomics, so a run repeats exactly.
"""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.crossbar.ops.quantise.converters import CodeRange
from hwtrain.crossbar.ops.readout import reference
from hwtrain.crossbar.ops.readout.reference import Read
from hwtrain.kernels.triton_support import WARP, launch, passes_check, power_of_two

_VALUES_AT_ONCE = 1 << 26  # gradients of currents and of drives
_ENOUGH_WARPS = 2048  # to fill a large GPU
_MIN_TERMS_IN_A_SPLIT = 64  # with fewer, a copy of the result would cost more than the split saves
_READS = 64  # per Triton program
_SAMPLES, _FEATURES = 4, 128  # per program that sums the drives' gradients


class _Sizes(NamedTuple):
    """A layer's sizes, in the order in which the kernels take them."""

    features: int
    positions: int
    groups: int
    rows: int
    columns: int
    height: int


class _Layer:
    """The arguments of a read as the kernels want them, and the kernels' launches for some samples x."""

    def __init__(self, x: Tensor, g: Tensor, read: Read) -> None:
        taps, height, adc, noise = read
        if adc is None and noise is None:  # subtract first, so that the columns' common current costs no digits
            g = g[:1] - g[1:]
        self.sides, groups, rows, pairs = g.shape
        self.sizes = _Sizes(x.shape[1], len(taps), groups, rows, self.sides * pairs, min(height, rows))
        self.taps, self.g, self.blocks = taps.contiguous(), g.movedim(0, -1).contiguous(), math.ceil(rows / height)
        self.codes = None if adc is None else torch.stack(adc).to(x)
        self.noise = self.column_keys = None
        if noise is not None:
            self.noise = torch.stack([x.new_full((), noise.sigma), x.new_full((), torch.finfo(x.dtype).tiny)])
            self.column_keys = noise.column_keys.movedim(0, -1).contiguous()
        is_heavy = _is_heavy(x, read)
        self.row_side, self.column_side = (_side(size, is_heavy) for size in (min(height, rows), self.sides * pairs))

    def output(self, x: Tensor, read_keys: Tensor | None) -> Tensor:
        """Return the output, as (batch, groups x pairs, positions)."""
        splits = self._splits(self._conversions(x), _READS * self.column_side, self.sizes.rows, most=self.blocks)
        y = x.new_empty(splits * len(x), self.sizes.groups * self.sizes.columns // self.sides, self.sizes.positions)
        self._convert(x, read_keys, y, (None, None), splits)
        return _summed(y, splits)

    def d_currents(self, x: Tensor, read_keys: Tensor | None, d_y: Tensor) -> tuple[Tensor, Tensor | None]:
        """Return the gradient of the currents, and twice that of their variances if there is noise."""
        d_currents = x.new_empty(self.sizes.groups, self.blocks, len(x) * self.sizes.positions, self.sizes.columns)
        gradients = d_currents, None if self.noise is None else torch.empty_like(d_currents)
        self._convert(x, read_keys, d_y.contiguous(), gradients, self.blocks)
        return gradients

    def d_g(self, x: Tensor, d_currents: tuple[Tensor, Tensor | None]) -> Tensor:
        """Return the gradient of `self.g`."""
        from hwtrain.crossbar.ops.readout.triton_kernels import cell_gradients

        reads, area = len(x) * self.sizes.positions, self.row_side * self.column_side
        programs = self._row_parts() * math.ceil(self.sizes.columns / self.column_side)
        splits = self._splits(programs, area, reads)
        d_g = x.new_empty(splits * len(self.g), *self.g.shape[1:])
        arguments = x, self.taps, self.g, *d_currents, d_g, reads, splits, *self.sizes
        sides = {"ROWS": self.row_side, "COLUMNS": self.column_side}
        launch(cell_gradients, programs * splits, *arguments, **sides, **_options(area))
        return _summed(d_g, splits)

    def d_drives(self, x: Tensor, d_currents: tuple[Tensor, Tensor | None]) -> Tensor:
        """Return the gradient of the rows' drives, as (batch, groups x rows x positions)."""
        from hwtrain.crossbar.ops.readout.triton_kernels import drive_gradients

        reads, area = len(x) * self.sizes.positions, _READS * self.row_side
        programs = self._row_parts() * math.ceil(reads / _READS)
        splits = self._splits(programs, area, self.sizes.columns)
        d_drives = x.new_empty(splits * len(x), self.taps.numel())
        arguments = x, self.taps, self.g, *d_currents, d_drives, reads, splits, *self.sizes
        launch(drive_gradients, programs * splits, *arguments, READS=_READS, ROWS=self.row_side, **_options(area))
        return _summed(d_drives, splits)

    def _convert(
        self, x: Tensor, read_keys: Tensor | None, y: Tensor, d_currents: tuple[Tensor | None, ...], splits: int
    ) -> None:
        from hwtrain.crossbar.ops.readout.triton_kernels import convert

        tensors = x, self.taps, self.g, self.codes, self.noise, read_keys, self.column_keys, y, *d_currents
        arguments = *tensors, len(x) * self.sizes.positions, splits, *self.sizes
        sides = {"SIDES": self.sides, "READS": _READS, "COLUMNS": self.column_side}
        launch(convert, self._conversions(x) * splits, *arguments, **sides, **_options(_READS * self.column_side))

    def _conversions(self, x: Tensor) -> int:
        read_parts = math.ceil(len(x) * self.sizes.positions / _READS)
        return self.sizes.groups * read_parts * math.ceil(self.sizes.columns / self.column_side)

    def _row_parts(self) -> int:
        return self.sizes.groups * self.blocks * math.ceil(self.sizes.height / self.row_side)

    def _splits(self, programs: int, area: int, terms: int, most: int = _ENOUGH_WARPS) -> int:
        """Return how many programs a sum is split over. It is above 1 where too few would leave a GPU idle."""
        warps = programs * _options(area)["num_warps"]
        return max(1, min(_ENOUGH_WARPS // warps, terms // _MIN_TERMS_IN_A_SPLIT, most))


def can_read(x: Tensor, g: Tensor, read: Read) -> bool:
    """Return whether the kernels have passed their check, on a small read with the same block sizes as this one."""
    height, pairs = (_side(size, _is_heavy(x, read)) for size in (min(read.height, g.shape[2]), g.shape[3]))
    pairs, positions = min(pairs, power_of_two(g.shape[3])), 1 if len(read.taps) == 1 else 3
    variant = height, pairs, positions, read.adc is not None, read.noise is not None
    return g.dtype == x.dtype and passes_check("the read-out", variant, x, partial(_try_read, x, *variant))


def forward(x: Tensor, g: Tensor, read: Read) -> Tensor:
    """Return the output of a read of float32 or float64 tensors."""
    if not (len(x) and len(read.taps) and g.numel()):
        return x.new_zeros(len(x), g.shape[1] * g.shape[3], len(read.taps))
    return _Layer(x, g, read).output(x.contiguous(), None if read.noise is None else read.noise.read_keys.contiguous())


def backward(x: Tensor, g: Tensor, read: Read, d_y: Tensor, needs_d_x: bool) -> tuple[Tensor | None, Tensor]:
    """Return the gradient of x, if it is needed, and that of g."""
    if not (d_y.numel() and g.numel()):
        return torch.zeros_like(x) if needs_d_x else None, torch.zeros_like(g)
    layer, x, d_g = _Layer(x, g, read), x.contiguous(), None
    d_x, drives_by_feature = (torch.empty_like(x), _by_feature(read.taps, x.shape[1])) if needs_d_x else (None, ())
    _, positions, groups, rows, columns, _ = layer.sizes
    values_in_a_read = groups * (rows + layer.blocks * columns * (1 if read.noise is None else 2))
    at_once = max(1, _VALUES_AT_ONCE // (positions * values_in_a_read))
    for first in range(0, len(x), at_once):
        samples = slice(first, first + at_once)
        read_keys = None if read.noise is None else read.noise.read_keys[samples].contiguous()
        d_currents = layer.d_currents(x[samples], read_keys, d_y[samples])
        chunk_d_g = layer.d_g(x[samples], d_currents)
        d_g = chunk_d_g if d_g is None else d_g.add_(chunk_d_g)
        if d_x is not None:
            _sum_drives(layer.d_drives(x[samples], d_currents), drives_by_feature, d_x[samples])
        del d_currents  # before the next ones are allocated
    assert d_g is not None
    d_g = d_g.movedim(-1, 0)
    return d_x, d_g.contiguous() if len(d_g) == 2 else torch.cat([d_g, -d_g])


def _by_feature(taps: Tensor, features: int) -> tuple[Tensor, ...]:
    """Return the drives' indices sorted by feature, and where each feature's drives start among them."""
    sorted_taps, order = taps.movedim(0, -1).flatten().sort(stable=True)
    return order, torch.searchsorted(sorted_taps, torch.arange(features + 1, device=taps.device))


def _sum_drives(d_drives: Tensor, drives_by_feature: tuple[Tensor, ...], d_x: Tensor) -> None:
    from hwtrain.crossbar.ops.readout.triton_kernels import feature_gradients

    programs = math.ceil(len(d_x) / _SAMPLES) * math.ceil(d_x.shape[1] / _FEATURES)
    arguments = d_drives, *drives_by_feature, d_x, *d_x.shape, d_drives.shape[1]
    launch(feature_gradients, programs, *arguments, SAMPLES=_SAMPLES, FEATURES=_FEATURES)


def _is_heavy(x: Tensor, read: Read) -> bool:
    """Return whether noise or float64 doubles the registers that each value of a result takes."""
    return read.noise is not None or x.dtype == torch.float64


def _side(values: int, is_heavy: bool) -> int:
    """Return the side of a program's matrix. Triton's products need at least 16."""
    return max(16, min(power_of_two(values), 32 if is_heavy else 64))


def _options(area: int) -> dict[str, int]:
    """Return launch options for 8 values per thread. More than 8 warps would leave a thread too few registers."""
    return {"num_warps": min(8, area // (8 * WARP)), "num_stages": 2}


def _summed(copies: Tensor, splits: int) -> Tensor:
    return copies if splits == 1 else copies.unflatten(0, (splits, -1)).sum(0)


def _try_read(
    like: Tensor, height: int, pairs: int, positions: int, has_adc: bool, has_noise: bool, in_triton: bool
) -> list[Tensor]:
    """Return a test read and its gradients, from the kernels or from the reference in float64 on the CPU.

    It has its own generator, so the user's random numbers are left alone.
    """
    generator, batch, groups, rows = torch.Generator().manual_seed(0), 5, 2, 2 * height - 3
    like = like if in_triton else torch.empty(0, dtype=torch.float64, device="cpu")
    x, g, d_y = (
        torch.randn(shape, generator=generator, dtype=torch.float64, device="cpu").to(like)
        for shape in ((batch, rows), (2, groups, rows, pairs), (batch, groups * pairs, positions))
    )
    taps = torch.randint(rows, (positions, groups, rows), generator=generator, device="cpu").to(like.device)
    adc = CodeRange(*like.new_tensor([-7, 7, 0])) if has_adc else None
    read = Read(taps, height, adc, ReadCount(0).advance(0.1, batch, positions, g, height) if has_noise else None)
    run_forward, run_backward = (forward, backward) if in_triton else (reference.forward, reference.backward)
    with torch.no_grad():
        return [
            tensor for tensor in (run_forward(x, g, read), *run_backward(x, g, read, d_y, True)) if tensor is not None
        ]
