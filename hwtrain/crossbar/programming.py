"""From the signed levels of all layers to what a chip's tiles conduct."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.chips import Chip
from hwtrain.crossbar import devices, repair, wires
from hwtrain.crossbar.converters import round_through
from hwtrain.crossbar.hardware import CrossbarHardware
from hwtrain.crossbar.layout import Layout

_COMPENSATION_ROUNDS = 8
_REMAP_ROUNDS = 2
_NO_WEIGHT = 1e-6  # gives an empty column a gain of 1


class Targets(NamedTuple):
    """The levels to program: every entry of every layer, flat, in the layout's order."""

    signed: Tensor  # from -1 to 1
    importance: Tensor  # the squared significance of the entry's bit slice


@dataclass(frozen=True)
class Programmed:
    """One chip with weights on it."""

    chip: Chip
    conductance_s: Tensor  # (tiles, rows, columns), as it is read
    levels: Tensor  # (tiles, rows, columns): what was to be written, from 0 to 1
    faults: Tensor  # (tiles, rows, columns)
    cells: Tensor  # (2, entries): where each entry went
    pairs: tuple[Tensor, ...]  # per layer, (2, entries): effective conductances, in units of one full weight
    gains: tuple[Tensor | float, ...]  # per layer, the digital gain that undoes drift


class Programmer:
    """The writer of weights to chips of one design and layout."""

    def __init__(self, hardware: CrossbarHardware, layout: Layout, exact_wire_gradients: bool) -> None:
        self.hardware, self.layout, self.exact_wire_gradients = hardware, layout, exact_wire_gradients
        self._compensates = hardware.compensate_wires and not hardware.wires.perfect
        self._span_s = hardware.g_max_s - hardware.g_min_s
        self._range_used = 1 - hardware.wire_headroom if self._compensates else 1.0
        self.weight_s = self._span_s * self._range_used  # of one full weight
        self._sizes = [footprint.entries for footprint in layout.footprints]

    def program(
        self, targets: Targets, chips: Sequence[Chip], cells: Tensor | None = None, rewrite: bool = False
    ) -> list[Programmed]:
        """Program the chips and solve their wires together.

        `cells` keeps an earlier placement. `rewrite` draws write errors afresh, as programming a chip again would.
        """
        faults = [devices.draw_faults(self.hardware, chip, self.layout.tiles, targets.signed) for chip in chips]
        placements = [
            self._place(targets, *chip_and_faults) if cells is None else cells
            for chip_and_faults in zip(chips, faults, strict=True)
        ]
        levels, written, aged = zip(
            *(
                self._write(targets.signed, *placed_chip, rewrite)
                for placed_chip in zip(chips, faults, placements, strict=True)
            ),
            strict=True,
        )
        effective = self._through_wires(torch.stack(aged))
        programmed = []
        for index, (chip, placement) in enumerate(zip(chips, placements, strict=True)):
            pairs = self._pairs(effective[index], placement)
            gains: tuple[Tensor | float, ...] = (1.0,) * len(self._sizes)
            if self.hardware.compensate_drift and devices.drifts(self.hardware):
                gains = self._drift_gains(self._pairs(self._through_wires(written[index].detach()), placement), pairs)
            programmed.append(
                Programmed(
                    chip, aged[index], levels[index], faults[index], placement, pairs.split(self._sizes, dim=1), gains
                )
            )
        return programmed

    def column_gains(self, programmed: Programmed, outputs: Sequence[int]) -> list[Tensor]:
        """Return for each layer the gain of each of its `outputs` that undoes the wires' loss, by least squares.

        It uses the intended conductances, so it needs no measurement of a chip.
        """
        effective_s = self._through_wires(self.hardware.g_min_s + self._span_s * programmed.levels)
        wanted, got = (
            torch.sub(*cells.take(programmed.cells)).split(self._sizes)
            for cells in (programmed.levels, effective_s / self._span_s)
        )
        gains = []
        for footprint, count, its_wanted, its_got in zip(self.layout.footprints, outputs, wanted, got, strict=True):
            shape = (
                footprint.groups,
                footprint.rows,
                count // footprint.groups,
                footprint.pairs * footprint.groups // count,
            )
            sizes, overlaps = (
                (its_wanted * other).view(shape).sum(dim=(1, 3)).flatten() for other in (its_wanted, its_got)
            )
            gains.append((sizes + _NO_WEIGHT) / (overlaps.clamp(min=0) + _NO_WEIGHT))
        return gains

    def _place(self, targets: Targets, chip: Chip, faults: Tensor) -> Tensor:
        if self.hardware.repair not in ("remap", "finetune") or not self.hardware.repairs():
            return torch.from_numpy(self.layout.cells).to(faults.device)
        transfer = self._transfer(targets.signed)
        if self._compensates:
            transfer = torch.ones_like(transfer)
        rounds = 1 if chip.for_training else _REMAP_ROUNDS  # the first gains most, and training remaps at every step
        return repair.remap(
            self.layout, targets.signed * self._range_used, targets.importance, faults, transfer, rounds
        )

    def _write(self, signed: Tensor, chip: Chip, faults: Tensor, cells: Tensor, rewrite: bool) -> tuple[Tensor, ...]:
        """The cells' levels, and their conductances just after programming, and when they are read."""
        known_faults = faults if self.hardware.repair != "none" and self.hardware.repairs() else None
        if self._compensates:
            signed = self._compensate(signed * self._range_used, cells, known_faults)
        g_min_s, g_max_s = devices.draw_range(self.hardware, chip, self.layout.tiles, signed)
        levels = self._tile_levels(signed, cells, known_faults)
        target_s = g_min_s + (g_max_s - g_min_s) * levels
        writing = Chip.fresh() if rewrite else chip
        written_s = devices.write(target_s, self.hardware, writing)
        aged_s = devices.age(written_s, target_s, self.hardware, writing)
        stuck, stuck_s = faults != devices.HEALTHY, torch.where(faults == devices.STUCK_ON, g_max_s, g_min_s)
        return levels, torch.where(stuck, stuck_s, written_s), torch.where(stuck, stuck_s, aged_s)

    def _tile_levels(self, signed: Tensor, cells: Tensor, faults: Tensor | None) -> Tensor:
        """The level of every cell. Unused cells are off."""
        levels = repair.pair_levels(signed, None if faults is None else faults.take(cells))
        unused = signed.new_zeros(self.layout.shape).flatten()
        return unused.scatter(0, cells.flatten(), levels.flatten()).view(self.layout.shape)

    def _compensate(self, wanted: Tensor, cells: Tensor, faults: Tensor | None) -> Tensor:
        """The signed levels whose effective difference is `wanted`, as far as the range and the write resolution go."""
        with torch.no_grad():
            transfer = self._transfer(wanted).expand(self.layout.shape).take(cells[0])
            signed = wanted
            for _ in range(_COMPENSATION_ROUNDS):
                levels = self._tile_levels(signed, cells, faults)
                if faults is not None:
                    levels = levels.masked_fill(faults == devices.STUCK_ON, 1.0)
                effective_s = self._through_wires(self.hardware.g_min_s + self._span_s * levels)
                positive, negative = effective_s.take(cells) / self._span_s
                # Half way between the step of a uniform tile and that of no wires, which cannot overshoot by much.
                signed = (signed + (wanted - (positive - negative)) / transfer.sqrt()).clamp(-1, 1)
        signed = signed + (wanted - wanted.detach())
        steps = self.hardware.cell_steps
        return signed if steps is None else round_through(signed * steps) / steps

    def _transfer(self, like: Tensor) -> Tensor:
        """The share of each cell's current that gets through the wires of a typical tile, as (rows, columns)."""
        typical_s = self.hardware.g_min_s + self._span_s / 4
        return self._through_wires(like.new_full(self.layout.shape[1:], typical_s)) / typical_s

    def _through_wires(self, g_s: Tensor) -> Tensor:
        g_max_s = self.hardware.g_max_s / (1 - self.hardware.range_variation)
        if self.exact_wire_gradients:
            return wires.solve(g_s, self.hardware.wires, g_max_s)
        return wires.solve(g_s.detach(), self.hardware.wires, g_max_s) + (g_s - g_s.detach())

    def _pairs(self, effective_s: Tensor, cells: Tensor) -> Tensor:
        return effective_s.flatten().gather(0, cells.flatten()).view(2, -1) / self.weight_s

    def _drift_gains(self, before: Tensor, after: Tensor) -> tuple[Tensor, ...]:
        """Per layer, how far the summed magnitude of its responses to one row at a time has fallen."""
        then, now = ((pairs[0] - pairs[1]).detach().abs().split(self._sizes) for pairs in (before, after))
        return tuple((old.sum() + 1e-12) / (new.sum() + 1e-12) for old, new in zip(then, now, strict=True))
