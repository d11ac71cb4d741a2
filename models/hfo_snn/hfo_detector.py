"""The base class of the fixed and the trained HFO detector, which run continuously on one channel."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware
from hwtrain.cost.table import Cost
from hwtrain.errors import UserError
from hwtrain.frontend.bandpass import fitted_band
from hwtrain.recordings.annotations.hfo_marks import BOTH, FAST_RIPPLE
from hwtrain.recordings.windowing.windows import Windows, run_positions_of
from hwtrain.spiking.encoder import HFO_BANDS_HZ
from hwtrain.training.abilities import Activity, Stream
from hwtrain.training.corpus import Epochs, Task

from ..sheets import Sheet
from .base import Settings, SpikingDetector
from .hfo_channel import Channel, measuring_times
from .network import Circuit

_MOST_WINDOWS = 30_000  # of the training data, on which the threshold and the spike rates are measured


class HfoDetector(SpikingDetector):
    """A detector of HFOs on one channel. Each unbroken segment starts from rest, and has a baseline of its own."""

    remembers = True
    includes_prior = True  # the threshold is part of the read-out
    signal_buffers = ("probes_v", "quiet_v")

    def __init__(self, task: Task, hardware: Hardware, settings: Settings) -> None:
        super().__init__(task, hardware, settings)
        asked_hz = [fitted_band("model.bands_hz", band, math.inf) for band in settings.bands_hz or HFO_BANDS_HZ]
        self.kept = [index for index, (_, high_hz) in enumerate(asked_hz) if 2 * high_hz <= task.sample_rate_hz]
        dropped = [f"{low:g} to {high:g} Hz" for low, high in asked_hz if 2 * high > task.sample_rate_hz]
        if not self.kept or (dropped and not settings.bands_hz and task.classes[-1] in (FAST_RIPPLE, BOTH)):
            raise UserError(
                f"a rate of {task.sample_rate_hz:g} Hz is too slow for the band of {dropped[0]}. Give a faster one."
            )
        self.notes = [
            f"The band of {band} was dropped: {task.sample_rate_hz:g} Hz is too slow for it." for band in dropped
        ]
        self.lowest_rate_hz = 2 * max(asked_hz[index][1] for index in self.kept)
        self.bands_hz = [fitted_band("model.bands_hz", asked_hz[index], task.sample_rate_hz) for index in self.kept]

    @property
    def warm_up_windows(self) -> int:
        """The number of windows after a start or a break in which a chip cannot spike, as it has no baseline yet."""
        return 0 if self.offline else measuring_times(self.parts().encoder, self.task.window_samples)[0]

    @abstractmethod
    def read_out(self, counts: Tensor, stage: str, state: Any) -> tuple[Tensor, Any]:
        """Return log-odds of (..., windows) from spike counts of (windows, ..., neurons), and the next state."""

    def trim(self, stage: str, circuit: Circuit) -> Tensor | float:
        """Return what is added to each chip's log-odds, which by default is nothing."""
        return 0.0

    def circuits(self, stage: str, hardware: Hardware, chips: Sequence[Chip]) -> Circuit:
        """Return a stage's circuit on each of these chips, with the chips first."""
        return self.parts(stage).circuits(self.checked(hardware), chips)

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's output as (windows, 2), for windows that follow each other from rest."""
        hardware = self.hardware if stage == "hardware" else self.hardware.without_faults()
        return self._channel(stage, self.circuits(stage, hardware, chips := [Chip.fresh()]), chips)(signals_v)[0]

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the cost of one channel."""
        note = (
            "This is one channel's, since each has a detector of its own. Its baseline is measured only at the start."
        )
        return super().cost(hardware, figures).using(notes=[note])

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stream that runs a stage on one channel on chips, and keeps its state from window to window."""
        return self._channel(stage, self.circuits(stage, hardware, chips), chips)

    @torch.no_grad()
    def measure(self, hardware: Hardware, training: Epochs) -> None:
        """Store the spike rates of the last stage on this hardware, for `cost`."""
        last, chips = list(self.stages)[-1], self._calibration_chips(training)
        self._on_training_data(last, training, self.circuits(last, hardware, chips), chips)

    @torch.no_grad()
    def activity(self, start_v: Tensor, signal_v: Tensor, hardware: Hardware, chip: Chip) -> Activity:
        """Return the filtered signal and the spikes for `signal_v`. The baseline is measured on `start_v`."""
        network, circuit = self.parts(), self.circuits(list(self.stages)[-1], hardware, [chip])
        response = network.respond(signal_v, network.encoder.baseline_v(start_v), circuit)
        traces = response.encoded.filtered_v, response.encoded.spikes, response.spikes
        return Activity(self.bands_hz, *(trace[0].cpu() for trace in traces))

    def extra_sheets(self) -> tuple[dict[str, Sheet], dict[str, Any]]:
        """Return how the modulators' thresholds follow from a channel's baseline, and when that is measured."""
        encoder = self.parts().encoder
        times = measuring_times(encoder, self.task.window_samples)
        baseline = asdict(encoder.rule) | {"floor_share": self.parts().floor_share, "after_windows": times}
        bands = {"threshold_over_baseline": encoder.log_factor.exp()}
        return {"bands": bands}, {"baseline": baseline, "readout": {"kind": "any_spike"}}

    def _channel(self, stage: str, circuit: Circuit, chips: Sequence[Chip]) -> Channel:
        trim = self.trim(stage, circuit)

        def read_out(counts: Tensor, state: Any) -> tuple[Tensor, Any]:
            log_odds, state = self.read_out(counts, stage, state)
            return log_odds + trim, state

        return Channel(self.amplifiers_of(circuit.hardware, chips), self.parts(stage), circuit, read_out, self.offline)

    def _on_training_data(
        self, stage: str, training: Epochs, circuit: Circuit, chips: Sequence[Chip]
    ) -> tuple[Windows, Tensor]:
        """Return some of the training windows and their log-odds on each chip, and store their spike rates."""
        windows = training.windows
        run_positions = run_positions_of(windows.positions)
        runs = int((run_positions == 0).sum())
        chosen = windows.subset(run_positions < max(_MOST_WINDOWS // runs, round(5 / self.task.window_s)))
        channel = self._channel(stage, circuit, chips)
        logits = chosen.mapped(lambda x, run_positions: channel(x.to(self.device), run_positions))
        self.parts(stage).rates_hz.copy_(channel.spikes / len(chosen))
        return chosen, logits[..., 1]
