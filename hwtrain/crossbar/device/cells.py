"""The models of a cell: stuck faults, range variation, write errors and drift. Tensors are (tiles, rows, columns)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from hwtrain.chips import Chip
from hwtrain.crossbar.device.cell_model import CellModel
from hwtrain.crossbar.device.hardware import WAN2022_AGES_S, CrossbarHardware
from hwtrain.crossbar.device.measured_cells import on_device
from hwtrain.errors import UserError

HEALTHY, STUCK_OFF, STUCK_ON = 0, 1, 2

_DRIFT_START_S = 20.0

# Standard deviations as polynomials in g / g_max, in uS at the g_max of the fit (Nandakumar 2019; Wan 2022).
_PCM_WRITE_US, _PCM_G_MAX_US = (0.26348, 1.9650, -1.1731), 25.0
_PCM_READ_S = 250e-9
_WAN2022_G_MAX_US = 40.0
_WAN2022_WRITE_US = (
    (0.348, 16.030, -43.853, 45.393, -16.815),
    (0.701, 22.086, -50.773, 47.095, -16.458),
    (0.782, 20.274, -43.507, 37.062, -11.934),
)


def draw_faults(hardware: CrossbarHardware, chip: Chip, tiles: int, like: Tensor) -> Tensor:
    """Return HEALTHY, STUCK_OFF or STUCK_ON for each cell. Raising stuck_fraction only adds faults to a chip."""
    shape = (tiles, hardware.tile_rows, hardware.tile_columns)
    if hardware.stuck_fraction:
        stuck = chip.uniform("stuck", shape, like) < hardware.stuck_fraction
        on = (chip.uniform("stuck on", shape, like) < hardware.stuck_on_share).logical_and_(stuck)
        faults = on.view(torch.int8).add_(stuck.view(torch.int8))
    else:
        faults = torch.full(shape, HEALTHY, dtype=torch.int8, device=like.device)
    if measured := tuple(cell for cell in hardware.stuck_map if cell.tile < tiles):
        tile, row, column, is_on = on_device(measured, torch.long, like.device).T
        faults[tile, row, column] = (STUCK_OFF + is_on).to(torch.int8)
    return faults


def draw_range(hardware: CrossbarHardware, chip: Chip, tiles: int, like: Tensor) -> tuple[Tensor, Tensor]:
    """Return the lowest and the highest conductance of each tile, in siemens, each as (tiles, 1, 1)."""
    on, off = hardware.range_variation * chip.uniform("range", (tiles, 2, 1, 1), like).transpose(0, 1)
    return hardware.g_min_s / (1 + off), hardware.g_max_s / (1 - on)


def draw_write_errors(chip: Chip, shape: Sequence[int], like: Tensor) -> Tensor:
    """Return each cell's write error, as a share of its target and in units of `write_sigma`."""
    return chip.normal("write", shape, like)


def write(target_s: Tensor, hardware: CrossbarHardware, chip: Chip) -> Tensor:
    """Return the conductances just after programming: the targets with this chip's write errors, and at least 0."""
    g_s, shape, g_max_s = target_s, target_s.shape, hardware.g_max_s
    if hardware.write_table is not None:
        quantile = chip.uniform("write table", shape, g_s)
        g_s = g_s + hardware.write_table.errors(target_s, quantile, hardware.g_min_s, g_max_s)
    elif hardware.write_sigma:
        g_s = g_s * (1 + hardware.write_sigma * draw_write_errors(chip, shape, g_s))
    if isinstance(hardware.cell, CellModel):
        g_s = _checked(hardware.cell.write(g_s, chip), g_s, "write")
    elif hardware.cell != "generic":
        fit_us, fit_g_max_us = (
            (_PCM_WRITE_US, _PCM_G_MAX_US)
            if hardware.cell == "pcm"
            else (_WAN2022_WRITE_US[WAN2022_AGES_S.index(int(hardware.age_s))], _WAN2022_G_MAX_US)
        )
        sigma_s = _polynomial(fit_us, (target_s / g_max_s).clamp(max=1)) * (g_max_s / fit_g_max_us)
        g_s = g_s + sigma_s * chip.normal("cell write", shape, g_s)
    return g_s.clamp(min=0)


def age(written_s: Tensor, target_s: Tensor, hardware: CrossbarHardware, chip: Chip) -> Tensor:
    """Return the conductances `age_s` after programming: g (t / t0)^-nu, with the 1/f noise that PCM has by then."""
    if not drifts(hardware):
        return written_s
    if isinstance(hardware.cell, CellModel):
        return _checked(hardware.cell.age(written_s, hardware.age_s, chip), written_s, "age").clamp(min=0)
    time_s = _DRIFT_START_S + hardware.age_s
    nu_mean: Tensor | float = hardware.drift_nu
    nu_sigma: Tensor | float = hardware.drift_nu_sigma
    if hardware.cell == "pcm":
        log_level = (target_s.detach() / hardware.g_max_s).clamp(min=1e-7).log()
        nu_mean = (0.0244 - 0.0155 * log_level).clamp(0.049, 0.1)
        nu_sigma = (-0.0059 - 0.0125 * log_level).clamp(0.008, 0.045)
    nu = (nu_mean + nu_sigma * chip.normal("drift", written_s.shape, written_s)).abs()
    g_s = written_s * torch.exp(-nu * math.log(time_s / _DRIFT_START_S))
    if hardware.cell == "pcm":
        strength = (0.0088 / (written_s.detach() / hardware.g_max_s) ** 0.65).clamp(max=0.2)
        bandwidth = math.sqrt(math.log((time_s + _PCM_READ_S) / (2 * _PCM_READ_S)))
        g_s = (g_s * (1 + strength * bandwidth * chip.normal("1/f", g_s.shape, g_s))).clamp(min=0)
    return g_s


def drifts(hardware: CrossbarHardware) -> bool:
    """Return whether this hardware's conductances change between programming and reading."""
    may_drift = hardware.drift_nu or hardware.drift_nu_sigma or isinstance(hardware.cell, CellModel)
    return hardware.cell == "pcm" or bool(hardware.age_s and may_drift)


def _checked(result_s: object, given_s: Tensor, method: str) -> Tensor:
    if not isinstance(result_s, Tensor) or result_s.shape != given_s.shape:
        raise UserError(
            f"a cell model's {method} must return a tensor of the shape that it got, {tuple(given_s.shape)}."
        )
    return result_s.to(given_s.dtype)


def _polynomial(coefficients: Sequence[float], x: Tensor) -> Tensor:
    value = torch.zeros_like(x)
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value
