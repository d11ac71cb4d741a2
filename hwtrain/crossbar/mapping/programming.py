"""Programming a chip: from the signed levels of all layers to the effective conductances of its tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import Chip
from hwtrain.crossbar.device import cells_cpu
from hwtrain.crossbar.device.cells import (
    HEALTHY,
    STUCK_ON,
    age,
    draw_faults,
    draw_range,
    draw_write_errors,
    drifts,
    write,
)
from hwtrain.crossbar.device.hardware import CrossbarHardware
from hwtrain.crossbar.mapping import repair
from hwtrain.crossbar.mapping.layout import Layout
from hwtrain.crossbar.mapping.levels import significance
from hwtrain.crossbar.ops.wires.dispatch import check_solvable, solve
from hwtrain.kernels.numba_support import has_kernels

_COMPENSATION_ROUNDS = 8
_REMAP_ROUNDS = 2
_EPSILON = 1e-6  # gives an empty column a gain of 1


@dataclass(frozen=True)
class Programmed:
    """One chip with weights on it."""

    chip: Chip
    conductance_s: Tensor  # (tiles, rows, columns), as it is read
    faults: Tensor  # (tiles, rows, columns)
    cells: Tensor  # (2, entries): the flat index of each entry's positive and negative cell
    signed: Tensor  # (entries,): the signed levels that were to be written
    offsets: bool  # whether a stuck cell's partner makes up for it
    pairs: tuple[Tensor, ...]  # per layer, (2, entries): effective conductances, in units of one full weight
    gains: tuple[Tensor | float, ...]  # per layer, the digital gain that undoes drift, or else the number 1

    @property
    def levels(self) -> Tensor:
        """The target level of each cell, from 0 to 1, as (tiles, rows, columns)."""
        return _tile_levels(self.signed, self.cells, self.faults, self.offsets)


class Programmer:
    """The object that programs weights on chips of one design and layout."""

    def __init__(self, hardware: CrossbarHardware, layout: Layout, exact_wire_gradients: bool) -> None:
        check_solvable(layout.shape, hardware.wires, "Lower hardware.tile_columns, or use a smaller model.")
        self.hardware, self.layout, self.exact_wire_gradients = hardware, layout, exact_wire_gradients
        self._compensates = hardware.compensate_wires and not hardware.wires.perfect
        self._offsets = hardware.repair != "none" and bool(hardware.repairs())
        self._span_s = hardware.g_max_s - hardware.g_min_s
        self._range_used = 1 - hardware.wire_headroom if self._compensates else 1.0
        self.weight_s = self._span_s * self._range_used  # of one full weight
        self._sizes = [footprint.entries for footprint in layout.footprints]
        self._home_cells: Tensor | None = None  # `Layout.cells` on the device in use

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_home_cells": None}

    def program(
        self, signed: Tensor, chips: Sequence[Chip], cells: Tensor | None = None, rewrite: bool = False
    ) -> list[Programmed]:
        """Program the chips with all layers' signed levels, in the layout's order, and solve their wires together.

        `cells` keeps an earlier placement. `rewrite` draws write errors afresh, as programming a chip again would.
        """
        placed, written, aged = [], [], []
        for chip in chips:
            faults = draw_faults(self.hardware, chip, self.layout.tiles, signed)
            chip_cells = self._place(signed, chip, faults) if cells is None else cells
            levels = self._compensate(signed * self._range_used, chip_cells, faults) if self._compensates else signed
            written_s, aged_s = self._write(levels, chip, faults, chip_cells, Chip.fresh() if rewrite else chip)
            placed.append((faults, chip_cells, levels))
            written.append(written_s)
            aged.append(aged_s)
        effective = (
            [self._through_wires(aged[0])] if len(aged) == 1 else self._through_wires(torch.stack(aged)).unbind()
        )
        programmed = []
        for index, (faults, chip_cells, levels) in enumerate(placed):
            pairs = self._pairs(effective[index], chip_cells)
            gains: tuple[Tensor | float, ...] = (1.0,) * len(self._sizes)
            if self.hardware.compensate_drift and drifts(self.hardware):
                before = self._pairs(self._through_wires(written[index].detach()), chip_cells)
                gains = tuple(map(_drift_gain, before, pairs))
            programmed.append(
                Programmed(chips[index], aged[index], faults, chip_cells, levels, self._offsets, pairs, gains)
            )
        return programmed

    def is_current(self, programmed: Programmed) -> bool:
        """Return whether writing this chip again gives the same conductances. A `CellModel` may have changed."""
        chip = programmed.chip
        _, aged_s = self._write(programmed.signed, chip, programmed.faults, programmed.cells, chip)
        return torch.equal(aged_s, programmed.conductance_s) and not aged_s.requires_grad

    def column_gains(self, programmed: Programmed, outputs: Sequence[int]) -> list[Tensor]:
        """Return for each layer the gain of each of its `outputs` that undoes the wires' loss, by least squares.

        It uses the intended conductances, so it needs no measurement of a chip.
        """
        levels = programmed.levels
        effective_s = self._through_wires(self.hardware.g_min_s + self._span_s * levels)
        wanted = torch.sub(*levels.take(programmed.cells)).split(self._sizes)
        got = torch.sub(*(effective_s / self._span_s).take(programmed.cells)).split(self._sizes)
        gains = []
        for footprint, count, target, actual in zip(self.layout.footprints, outputs, wanted, got, strict=True):
            _, groups, rows, pairs, _ = footprint
            shape = groups, rows, count // groups, pairs * groups // count
            sizes, overlaps = ((target * other).view(shape).sum(dim=(1, 3)).flatten() for other in (target, actual))
            gains.append((sizes + _EPSILON) / (overlaps.clamp(min=0) + _EPSILON))
        return gains

    def _place(self, signed: Tensor, chip: Chip, faults: Tensor) -> Tensor:
        if self.hardware.repair not in ("remap", "finetune") or not self.hardware.repairs():
            if self._home_cells is None or self._home_cells.device != signed.device:
                with torch.inference_mode(False):  # training may use it later
                    self._home_cells = torch.from_numpy(self.layout.cells).to(signed.device)
            return self._home_cells
        transfer = self._transfer(signed)
        if self._compensates:
            transfer = torch.ones_like(transfer)
        by_slice = signed.new_tensor(significance(self.hardware)).square()
        importance = by_slice.repeat(len(signed) // len(by_slice))
        rounds = 1 if chip.for_training else _REMAP_ROUNDS  # training remaps at each step; round 1 gains the most
        return repair.remap(self.layout, signed * self._range_used, importance, faults, transfer, rounds)

    def _write(
        self, signed: Tensor, chip: Chip, faults: Tensor, cells: Tensor, error_source: Chip
    ) -> tuple[Tensor, Tensor]:
        """Return the conductances just after programming and when read. `error_source` seeds write errors and drift."""
        hardware = self.hardware
        g_min_s, g_max_s = range_s = draw_range(hardware, chip, self.layout.tiles, signed)
        has_only_write_sigma = hardware.cell == "generic" and hardware.write_table is None and not drifts(hardware)
        if has_only_write_sigma and has_kernels(signed):
            sigma, shape = hardware.write_sigma, faults.shape
            draws = draw_write_errors(error_source, shape, signed) if sigma else signed.new_zeros(shape)
            written_s = cells_cpu.Write.apply(signed, cells, faults, self._offsets, range_s, draws, sigma)
            return written_s, written_s
        target_s = g_min_s + (g_max_s - g_min_s) * _tile_levels(signed, cells, faults, self._offsets)
        written_s = write(target_s, hardware, error_source)
        aged_s = age(written_s, target_s, hardware, error_source)
        stuck, stuck_s = faults != HEALTHY, torch.where(faults == STUCK_ON, g_max_s, g_min_s)
        held_s = torch.where(stuck, stuck_s, written_s)
        return held_s, held_s if aged_s is written_s else torch.where(stuck, stuck_s, aged_s)

    def _compensate(self, wanted: Tensor, cells: Tensor, faults: Tensor) -> Tensor:
        """Return the signed levels that give `wanted` through the wires, as far as range and resolution allow."""
        with torch.no_grad():
            transfer = self._transfer(wanted).expand(self.layout.shape).take(cells[0])
            signed = wanted
            for _ in range(_COMPENSATION_ROUNDS):
                levels = _tile_levels(signed, cells, faults, self._offsets)
                if self._offsets:
                    levels = levels.masked_fill(faults == STUCK_ON, 1.0)
                effective_s = self._through_wires(self.hardware.g_min_s + self._span_s * levels)
                positive, negative = effective_s.take(cells) / self._span_s
                # The step is the geometric mean of those for a typical tile and for no wires, so it hardly overshoots.
                signed = (signed + (wanted - (positive - negative)) / transfer.sqrt()).clamp(-1, 1)
        signed = signed + (wanted - wanted.detach())
        if (steps := self.hardware.cell_steps) is None:
            return signed
        exact = signed * steps
        return (exact.detach().round() + (exact - exact.detach())) / steps  # with a straight-through gradient

    def _transfer(self, like: Tensor) -> Tensor:
        """Return the share of each cell's current that gets through a typical tile's wires, as (rows, columns)."""
        typical_s = self.hardware.g_min_s + self._span_s / 4
        return self._through_wires(like.new_full(self.layout.shape[1:], typical_s)) / typical_s

    def _through_wires(self, g_s: Tensor) -> Tensor:
        g_max_s = self.hardware.g_max_s / (1 - self.hardware.range_variation)
        if self.exact_wire_gradients:
            return solve(g_s, self.hardware.wires, g_max_s)
        return solve(g_s.detach(), self.hardware.wires, g_max_s) + (g_s - g_s.detach())

    def _pairs(self, effective_s: Tensor, cells: Tensor) -> tuple[Tensor, ...]:
        if has_kernels(effective_s):
            return tuple(cells_cpu.Gather.apply(effective_s, cells, self._sizes, self.weight_s))
        pairs = effective_s.flatten().gather(0, cells.flatten()).view(2, -1) / self.weight_s
        return tuple(pairs.split(self._sizes, dim=1))


def _tile_levels(signed: Tensor, cells: Tensor, faults: Tensor, offsets: bool) -> Tensor:
    """Return the level of every cell, as (tiles, rows, columns). Unused cells are off."""
    levels = repair.pair_levels(signed, faults.take(cells) if offsets else None)
    return signed.new_zeros(faults.numel()).scatter(0, cells.flatten(), levels.flatten()).view(faults.shape)


def _drift_gain(before: Tensor, after: Tensor) -> Tensor:
    """Return the factor by which drift has lowered the summed magnitudes of a layer's effective weights."""
    then, now = ((pairs[0] - pairs[1]).detach().abs().sum() for pairs in (before, after))
    return (then + 1e-12) / (now + 1e-12)
