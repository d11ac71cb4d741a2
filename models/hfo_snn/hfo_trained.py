"""The HFO detector, trained with surrogate gradients."""

from collections.abc import Iterable
from itertools import cycle, islice
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from hwtrain.chips import Hardware
from hwtrain.frontend import leaky_integrate
from hwtrain.spiking import BaselineRule, DeltaEncoder
from hwtrain.tasks.hfo.scores import best_level
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Alarms

from ..sheets import Sheet, numbered
from .base import Settings
from .hfo_detector import HfoDetector
from .hfo_sequences import SEQUENCE_S, Sequences
from .network import STEPS_AT_ONCE, Circuit, by_window

_RULE = BaselineRule(5.0, 0.05, 0.5)
_NEURONS, _FACTOR, _MEMBRANE_TAU_S, _SYNAPSE_TAU_S = 64, 0.7, 0.008, 0.003
_FLOOR_SHARE = 0.5
_READOUT_TAU_S = (0.008, 0.02, 0.05, 0.2)
_LEAD_S, _MERGE_S = 0.02, 0.03
_RINGING_S, _BAG_S = 0.05, 0.1
_COVER_WEIGHT = 0.2
_PROBES, _PROBE_BATCHES = 24, 6


class _Readout(nn.Module):
    """The digital read-out: a few leaky integrators, each fed a weighted sum of saturating spike counts."""

    probes_v: Tensor  # training segments near the threshold, on which each chip's bias is trimmed
    probe_baselines_v: Tensor
    probe_level: Tensor  # their mean peak over chips, without the bias; NaN until they are chosen

    def __init__(self, neurons: int, bands: int, probe_samples: int) -> None:
        super().__init__()
        self.register_buffer("probes_v", torch.zeros(_PROBES, probe_samples))
        self.register_buffer("probe_baselines_v", torch.ones(_PROBES, bands))
        self.register_buffer("probe_level", torch.tensor(torch.nan))
        self.weight = nn.Parameter(torch.rand(len(_READOUT_TAU_S), neurons) / 10)
        self.log_tau_s = nn.Parameter(torch.tensor(_READOUT_TAU_S).log())
        self.bias = nn.Parameter(torch.tensor(-4.0))

    @property
    def scaled_weight(self) -> Tensor:
        return self.weight * (_NEURONS / self.weight.shape[1])

    def forward(self, counts: Tensor, window_s: float, state: Tensor | None) -> tuple[Tensor, Tensor]:
        drives = (counts / (1 + counts)) @ self.scaled_weight.T
        levels, state = leaky_integrate(drives.movedim(0, -1), self.log_tau_s.exp(), window_s, state)
        return levels.sum(dim=-2) + self.bias, state


class TrainedHfoNetwork(HfoDetector):
    """An HFO detector whose modulators, neurons and leaky read-out are trained with surrogate gradients."""

    def __init__(self, task: Task, hardware: Hardware, settings: Settings) -> None:
        super().__init__(task, hardware, settings)
        # The network fires only after a few cycles, so an event's onset is moved earlier.
        self.alarms, neurons = Alarms(_MERGE_S, _LEAD_S), settings.neurons or _NEURONS
        for stage in self.stages:
            factors = [_FACTOR] * len(self.bands_hz)
            encoder = DeltaEncoder(
                task.sample_rate_hz,
                self.bands_hz,
                factors,
                hardware=self.hardware,
                rule=_RULE,
                floor_share=_FLOOR_SHARE if len(factors) > 1 else None,
            )
            readout = _Readout(neurons, len(factors), task.window_samples * max(1, round(SEQUENCE_S / task.window_s)))
            network = self._new_network(encoder, readout, neurons, _MEMBRANE_TAU_S, _SYNAPSE_TAU_S)
            self.add_module(f"{stage}_stage", network)

    def batches(self, training: Epochs) -> Iterable[tuple[Tensor, ...]]:
        """Return batches of segments of signal, some with synthetic oscillations and artefacts added."""
        encoder = self.parts().encoder

        def baseline_v(start_v: Tensor) -> Tensor:
            return encoder.baseline_v(self.amplified(start_v.to(self.device), self.stage)).cpu()

        count = training.balanced_batches or max(1, len(training.windows) // 2000)
        return Sequences(training.windows, self.task, baseline_v, _RULE.span_s, count, self.settings.synthetic_share)

    @torch.no_grad()
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """In the float stage, scale the weights to a batch of the data. In the next, copy its weights."""
        if not self._copy_float_stage(stage):
            network = self.parts(stage)
            signals_v, baselines_v, _ = (tensor.to(self.device) for tensor in next(iter(self.batches(training))))
            spikes = network.respond(signals_v, baselines_v, self._training_circuit(stage, ())).encoded.spikes
            network.layer.weight.add_(0.3 * network.layer.weight.std())  # most neurons are then excited by activity
            network.layer.calibrate(spikes, 0.02 + 0.1 * torch.rand(len(network.layer.weight)))

    @torch.no_grad()
    def end_stage(self, stage: str, training: Epochs) -> None:
        """Choose the probes for `trim`, and move the threshold to where the real training marks get the best F1."""
        hardware = self.hardware if stage == "hardware" else self.hardware.without_faults()
        chips = self._calibration_chips(training)[: None if stage == "hardware" else 1]
        self._choose_probes(stage, training, circuits := self.circuits(stage, hardware, chips))
        chosen, log_odds = self._on_training_data(stage, training, circuits, chips)
        if chosen.labels.any() and self.alarms:
            levels = np.linspace(-2.5, 2.5, 21)
            level = best_level(log_odds.numpy(), chosen, self.task.window_s, self.alarms, levels)
            self._readout(stage).bias.sub_(level)

    @torch.no_grad()
    def trim(self, stage: str, circuit: Circuit) -> Tensor | float:
        """Return the bias that brings each chip's response to the probes to the usual level, or 0 if none is trimmed.

        Mismatch in the modulators' thresholds acts as a gain on the whole signal, which training cannot correct.
        """
        readout = self._readout(stage)
        if not (circuit.hardware.trim_bias and circuit.hardware.chips_differ):
            return 0.0
        peaks = self._peaks(stage, circuit, readout.probes_v, readout.probe_baselines_v)
        return (readout.probe_level + readout.bias - peaks.mean(dim=0)).nan_to_num()[:, None]

    def read_out(self, counts: Tensor, stage: str, state: Any) -> tuple[Tensor, Any]:
        """Return the leaky integrators' log-odds of (..., windows), and their state."""
        return cast(tuple[Tensor, Any], self.parts(stage).readout(counts, self.task.window_s, state))

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        """Return a batch's `event_loss`, plus the penalty on spikes."""
        (signals_v, baselines_v, marks), network = batch, self.parts(self.stage)
        circuit = self._training_circuit(self.stage, marks.shape[:1])
        response = network.respond(self.amplified(signals_v, self.stage), baselines_v, circuit)
        counts = by_window(response.spikes, marks.shape[1])
        log_odds, _ = self.read_out(counts, self.stage, None)
        loss = event_loss(log_odds, marks, self.task.window_s)
        loss = loss + self._penalty(network.rates_of(response.encoded.spikes, counts))
        return self.recorded(loss, functional.pad(log_odds.reshape(-1, 1), (1, 0)), marks.flatten())

    def extra_sheets(self) -> tuple[dict[str, Sheet], dict[str, Any]]:
        """Return the thresholds' rule, the leaky integrators and, if chips are trimmed, the probes."""
        (sheets, manifest), readout = super().extra_sheets(), self._readout("hardware")
        sheets["readout"] = {"tau_s": readout.log_tau_s.exp(), **numbered("neuron", readout.scaled_weight)}
        about = {"kind": "integrators", "bias": float(readout.bias.detach())}
        if self.hardware.trim_bias and readout.probe_level.isfinite():
            sheets["probes"] = {f"probe_{number}_v": signal_v for number, signal_v in enumerate(readout.probes_v)}
            sheets["probe_baselines"] = {
                f"band_{band}_v": levels_v for band, levels_v in enumerate(readout.probe_baselines_v.T)
            }
            about["probe_peak"] = float(readout.probe_level + readout.bias.detach())
        return sheets, manifest | {"readout": about}

    def _readout(self, stage: str) -> _Readout:
        return cast(_Readout, self.parts(stage).readout)

    def _choose_probes(self, stage: str, training: Epochs, circuits: Circuit) -> None:
        readout, drawn = self._readout(stage), islice(cycle(self.batches(training)), _PROBE_BATCHES)
        signals_v, baselines_v, _ = (torch.cat(column).to(self.device) for column in zip(*drawn, strict=True))
        signals_v = functional.pad(signals_v, (0, readout.probes_v.shape[1] - signals_v.shape[1]), "replicate")
        peaks = self._peaks(stage, circuits, signals_v, baselines_v).mean(dim=1)
        nearest = peaks.abs().argsort()[:_PROBES]
        readout.probes_v.copy_(signals_v[nearest])
        readout.probe_baselines_v.copy_(baselines_v[nearest])
        readout.probe_level.copy_(peaks[nearest].mean() - readout.bias)

    def _peaks(self, stage: str, circuit: Circuit, signals_v: Tensor, baselines_v: Tensor) -> Tensor:
        """Return the highest log-odds of each segment on each chip, as (segments, chips)."""
        windows, peaks = signals_v.shape[1] // self.task.window_samples, []
        at_once = max(1, 2 * STEPS_AT_ONCE // (signals_v.shape[1] * circuit.cells.threshold.numel()))
        for part_v, baseline_v in zip(signals_v.split(at_once), baselines_v.split(at_once), strict=True):
            spikes = self.parts(stage).respond(part_v[:, None], baseline_v[:, None], circuit).spikes
            peaks.append(self.read_out(by_window(spikes, windows), stage, None)[0].amax(dim=-1))
        return torch.cat(peaks)


def event_loss(log_odds: Tensor, marks: Tensor, window_s: float) -> Tensor:
    """Return a loss that asks for one high window in each mark, and none in each tenth of a second of background.

    `log_odds` and `marks` are (batch, windows). The ringing after a mark does not count, nor does a mark that a
    sequence cuts.
    """
    count, steps = marks.shape[1], torch.arange(marks.shape[1], device=marks.device)
    marked, lead, ringing = marks > 0, round(_LEAD_S / window_s), round(_RINGING_S / window_s)
    onsets = torch.where(marked & ~functional.pad(marked, (1, -1)), steps, -1).cummax(dim=1).values
    since = steps - torch.where(marked, steps, -2 * (count + ringing)).cummax(dim=1).values
    is_whole = (onsets > 0) & (onsets < count - 2 * lead - 1)
    bags = torch.where(since > ringing, count + steps // max(1, round(_BAG_S / window_s)), 2 * count)
    bags = torch.where((since <= lead) & is_whole, onsets, bags)
    highest = log_odds.new_full((len(marks), 2 * count + 1), -torch.inf).scatter_reduce(1, bags, log_odds, "amax")
    highest = highest[:, :-1]
    signs = 1 - 2 * (torch.arange(2 * count, device=marks.device) < count)
    by_bag = functional.softplus(torch.where(highest.isfinite(), signs * highest, -torch.inf))
    covered = marked & is_whole & (steps >= onsets + lead)
    cover_loss = _COVER_WEIGHT * (functional.softplus(-log_odds) * covered).sum() / (ringing + 1)
    return (by_bag.sum() + cover_loss) / len(marks)
