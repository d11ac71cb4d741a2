"""Running the sensor on chips. A device keeps its resistance from window to window, and is at rest after a break."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import Chip, ReadNoise, stacked
from hwtrain.frontend.noise import WindowNoise
from hwtrain.frontend.spread import Bands
from hwtrain.reservoir import RramHardware, RramSensor
from hwtrain.reservoir.rram import Cells, draw_cells, resistances_ohm
from hwtrain.training.abilities import Stream
from hwtrain.training.continuous import Continuous, in_groups
from hwtrain.training.detector import Detector

_CHANNELS_AT_ONCE = 32  # over all chips


def changes_on(
    detector: Detector,
    sensor: RramSensor,
    hardware: RramHardware,
    chips: Sequence[Chip],
    change_of: Callable[[Tensor], Tensor],
) -> Stream:
    """Return a stream of each channel's changes, which `change_of` computes from (chips, windows, channels, reads)."""

    def stream_on(group: Sequence[Chip]) -> Stream:
        in_turn, by_window = ReadNoise(group), WindowNoise(group, "read")

        @cache
        def drawn(channels: int) -> tuple[Bands, Cells]:
            bands = stacked([sensor.bands(hardware, chip, [channels]) for chip in group], 1)
            return bands, stacked([draw_cells(hardware, chip, [channels], sensor.offset_v) for chip in group], 1)

        def advance(signal_v: Tensor, windows_v: Tensor, state: Any) -> tuple[Tensor, Any]:
            (windows, channels, samples), (filters, r_ohm) = windows_v.shape, state or (None, None)
            bands, cells = drawn(channels)
            if detector.offline:
                alone_v = torch.unflatten(signal_v, -1, (windows, samples)).movedim(-2, 0)
                filtered_v = sensor.filtered_v(alone_v, bands).movedim(0, -2).flatten(-2)
            else:
                filtered_v, filters = sensor.filtered_on(signal_v, bands, filters)
            exact_ohm, r_ohm = resistances_ohm(hardware, cells, sensor.pulses_v(filtered_v), r_ohm)
            reads_ohm = torch.unflatten(exact_ohm, -1, (windows, samples)).transpose(1, 2)
            if hardware.read_noise:
                draws = in_turn.draw(reads_ohm) if detector.offline else by_window.draw(windows_v, samples)
                reads_ohm = (1 + hardware.read_noise * draws) * reads_ohm
            return change_of(reads_ohm), (filters, r_ohm)

        return Continuous(detector.amplifiers_of(hardware, group), advance, width=4)

    return in_groups(chips, max(1, _CHANNELS_AT_ONCE // len(detector.task.channels)), stream_on)
