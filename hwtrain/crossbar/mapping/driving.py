"""Reads that are not one matrix product: those of cells that are not ohmic, and those of bit-serial inputs."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping.layout import PlacedBlock
from hwtrain.crossbar.ops.wires.circuit import Circuit, solved_currents


def bit_planes(x: Tensor, step: Tensor, full_scale: Tensor, bits: int) -> tuple[Tensor, Tensor]:
    """Return the inputs' bit planes, as (bits, ...) of 0 and plus or minus full scale, and the weight of each plane."""
    places = 2.0 ** torch.arange(bits, dtype=torch.float64, device=x.device)
    codes = (x.detach().abs().double() / step.detach().double()).round()
    digits = (codes / places.view(-1, *[1] * x.dim())).floor().fmod(2).to(x.dtype)
    return digits * (x.sign() * full_scale).detach(), places.to(x.dtype) * (step / full_scale).detach()


def block_currents(
    drives_v: Tensor, conductance_s: Tensor, blocks: Sequence[PlacedBlock], hardware: CrossbarHardware
) -> Tensor:
    """Return each column's current in amperes, arranged as in `ops.readout.reference.column_currents`.

    `drives_v` is (reads, groups, rows), and `conductance_s` has the whole chip as (tiles, rows, columns).
    """
    whole = Circuit.of(hardware.wires, conductance_s, hardware.iv_scale_v, hardware.is_bit_serial)
    by_group: dict[int, dict[int, list[Tensor]]] = {}
    for block in blocks:
        g, circuit, rows = conductance_s[block.tile], whole, torch.tensor(block.rows, device=drives_v.device)
        v = drives_v[:, block.group, block.first_matrix_row : block.first_matrix_row + len(rows)]
        if hardware.is_bit_serial:  # the other rows are off, and load nothing
            g, circuit = g[rows], whole._replace(column_ohm=whole.column_ohm[rows][:, rows])
        else:
            v = v.new_zeros(len(v), len(g)).index_copy(1, rows, v)
        currents = solved_currents(g, v, circuit)
        sides = torch.stack([currents[:, block.positive_columns], currents[:, block.negative_columns]])
        by_group.setdefault(block.group, {}).setdefault(block.first_matrix_row, []).append(sides)
    groups = [torch.stack([torch.cat(row, dim=-1) for row in group.values()], dim=1) for group in by_group.values()]
    return torch.stack(groups, dim=1)
