"""From a layer's weights to the signed levels of its cell pairs."""

from functools import partial
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping.digital import Weights
from hwtrain.crossbar.ops.quantise.levels_cpu import Rounding, rounded
from hwtrain.kernels.numba_support import has_kernels


class Levels(NamedTuple):
    """A layer's weights as levels of cell pairs: weight = scale x the sum over slices of significance x level."""

    signed: Tensor  # (outputs, inputs, slices), from -1 to 1; a bias on the array is input 0
    scale: Tensor  # (outputs,)
    bias_drive: Tensor | None  # the input that drives the bias row, if there is one
    digital_bias: Tensor | None


def to_levels(weights: Weights, hardware: CrossbarHardware, drive: Tensor | None) -> Levels:
    """Scale the weights to the cells' range, round them to the write resolution and cut them into bit slices.

    `drive` is the input of the bias row. Without one, the bias stays digital.
    """
    matrix = weights.weight.flatten(1)
    matrix = matrix.to(torch.promote_types(matrix.dtype, torch.float32), copy=True)  # `forward` may change the weights
    array_bias = None if drive is None or weights.bias is None else (weights.bias / drive).to(matrix.dtype)[:, None]
    highest, step = _highest(hardware), None if weights.step is None else weights.step.to(matrix.dtype).reshape(-1, 1)
    if array_bias is not None and drive is not None:
        if step is not None:
            # A bias beyond the learned grid keeps that grid: its row is driven a whole number of times harder.
            times = ((array_bias.detach() / step.detach()).abs().max() / (highest + 0.5)).ceil().clamp(min=1)
            array_bias, drive = array_bias / times, drive * times
        matrix = torch.cat([array_bias, matrix], dim=1)

    reference = partial(_rounded, hardware)
    if hardware.cell_steps is not None and hardware.slices == 1 and has_kernels(matrix):
        signed, step = rounded(matrix, step, Rounding(highest, hardware.cell_steps, hardware.column_scales, reference))
    else:
        signed, step = reference(matrix, step)
    digital_bias = weights.bias if array_bias is None else None
    return Levels(signed, (step * highest).view(-1).expand(len(matrix)), drive, digital_bias)


def significance(hardware: CrossbarHardware) -> list[float]:
    """Return the share of a full-scale weight that a full level of each slice stands for, lowest slice first."""
    if hardware.weight_bits is None or hardware.cell_steps is None:
        return [1.0]
    steps, highest = hardware.cell_steps, _highest(hardware)
    return [steps * place / highest for place in _places(hardware)]


def _places(hardware: CrossbarHardware) -> list[int]:
    """Return the place value of each slice's digit, lowest first."""
    return [2**bits for bits in accumulate(hardware.slice_bits[:-1], initial=0)]


def _highest(hardware: CrossbarHardware) -> int:
    return 1 if hardware.weight_bits is None else 2 ** (hardware.weight_bits - 1) - 1


def _rounded(hardware: CrossbarHardware, matrix: Tensor, step: Tensor | None) -> tuple[Tensor, Tensor]:
    """Return `Levels.signed` and the step. If no step is given, the largest weight takes the highest level."""
    highest = _highest(hardware)
    if step is None:
        largest = matrix.abs().amax(dim=1 if hardware.column_scales else (0, 1), keepdim=True)
        step = torch.where(largest > 0, largest, 1.0) / highest
    steps = matrix / step
    if hardware.weight_bits is None:
        return steps.unsqueeze(-1), step
    return _slice(steps.detach().round().clamp(-highest, highest) + (steps - steps.detach()), hardware), step


def _slice(integers: Tensor, hardware: CrossbarHardware) -> Tensor:
    """Return the levels of the slices: one digit of the magnitude each, with the sign. They share the gradient."""
    steps = hardware.cell_steps
    assert steps is not None
    if hardware.slices == 1:
        return (integers / steps).unsqueeze(-1)
    places, highest = _places(hardware), _highest(hardware)
    whole = integers.detach().double().clamp(-highest, highest)  # float32 may have rounded the highest up
    digits = [(whole / place).trunc().fmod(2**bits) for place, bits in zip(places, hardware.slice_bits, strict=True)]
    gradient = ((integers - integers.detach()) / sum(places)).unsqueeze(-1)
    return (torch.stack(digits, dim=-1).to(integers.dtype) + gradient) / steps
