"""The sweep down a tile's rows in plain torch, for any device."""

import torch
from torch import Tensor


def torch_sweep(
    g: Tensor, admittance: Tensor, r_row_ohm: float, r_source_ohm: float, r_column_ohm: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Carry the column wires' voltages V and currents I down the rows of g, from V = 1 and I = admittance.

    In each row the cell currents D solve D = g (V - R D), where R[a, b] is the resistance that cells a and b share on
    their way to the driver. Then I += D and V += r_column I. g is (tiles, rows, n) and admittance (tiles, n, n).
    Returns V and I, (tiles, n, n), and each row's driver current, (tiles, rows, n).
    """
    position = torch.arange(g.shape[-1], dtype=g.dtype, device=g.device)
    shared_ohm = r_source_ohm + r_row_ohm * torch.minimum(position[:, None], position)
    identity = torch.eye(len(position), dtype=g.dtype, device=g.device)
    voltages, currents, drivers = identity, admittance, []
    for row in g.unsqueeze(-1).unbind(1):
        cell_currents = torch.linalg.solve_ex(identity + row * shared_ohm, row * voltages).result
        drivers.append(cell_currents.sum(1))
        currents = currents + cell_currents
        voltages = voltages + r_column_ohm * currents
    return voltages, currents, torch.stack(drivers, dim=1)
