"""The spiking network as a classifier of windows, with bands and time constants that suit the data."""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from hwtrain.chips import Chip, Hardware
from hwtrain.frontend.bandpass import HIGHEST_SHARE, fitted_band
from hwtrain.spiking import BaselineRule, DeltaEncoder, SpikingHardware
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Stream, hardware_of
from hwtrain.training.pooling import live_channels, pool_features

from .base import Settings, SpikingDetector
from .network import STEPS_AT_ONCE, Circuit

_NEURONS, _BANDS, _FACTOR = 64, 4, 0.5
_MEMBRANE_STEPS, _SYNAPSE_STEPS = 12, 4
_KNEE = 0.03  # spikes in a step, beyond which a rate counts by its logarithm
_EXAMPLES, _EXAMPLE_SAMPLES = 512, 1 << 18


class _Readout(nn.Linear):
    """It also keeps the one baseline of all channels and windows, since their amplitudes tell the classes apart."""

    baseline_v: Tensor
    mean: Tensor

    def __init__(self, neurons: int, classes: int, bands: int) -> None:
        super().__init__(neurons, classes)
        self.register_buffer("baseline_v", torch.ones(bands))
        self.register_buffer("mean", torch.zeros(neurons))


class SpikingClassifier(SpikingDetector):
    """A classifier of windows, each from rest, in which a digital dense layer reads the neurons' spike counts."""

    def __init__(self, task: Task, hardware: Hardware, settings: Settings) -> None:
        super().__init__(task, hardware, settings)
        rate_hz, neurons = task.sample_rate_hz, settings.neurons or _NEURONS
        highest_hz = HIGHEST_SHARE * rate_hz
        edges_hz = np.geomspace(min(max(rate_hz / 128, 1 / task.window_s), highest_hz / 4), highest_hz, _BANDS + 1)
        bands_hz = [fitted_band("model.bands_hz", band, rate_hz) for band in settings.bands_hz or pairwise(edges_hz)]
        rule = BaselineRule(task.window_s, task.window_s / 4, 1.0)
        for stage in self.stages:
            encoder = DeltaEncoder(rate_hz, bands_hz, [_FACTOR] * len(bands_hz), hardware=self.hardware, rule=rule)
            readout = _Readout(neurons, len(task.classes), len(bands_hz))
            network = self._new_network(encoder, readout, neurons, _MEMBRANE_STEPS / rate_hz, _SYNAPSE_STEPS / rate_hz)
            self.add_module(f"{stage}_stage", network)

    @torch.no_grad()
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Take over the first stage's weights or, in that stage, fit the baseline and their scale to the data."""
        if self._take_over(stage):
            return
        network, readout, rows_v = self.network(stage), self._readout(stage), self._examples(training)
        readout.baseline_v.copy_(network.encoder.baseline_v(rows_v).median(dim=0).values)
        circuit = self._training_circuit(stage, ())
        spikes = network.respond(rows_v, readout.baseline_v, circuit).encoded.spikes
        network.layer.weight.add_(0.3 * network.layer.weight.std())  # most neurons are then excited by activity
        network.layer.calibrate(spikes, 0.1 + 0.5 * torch.rand(len(network.layer.weight)))
        features, _ = self._features(rows_v[:, None], stage, self._training_circuit(stage, ()))
        readout.mean.copy_(features.mean(dim=0))

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Measure the spike rates, once the last stage is trained."""
        if stage == "hardware":
            self.measure(self.hardware, training)

    @torch.no_grad()
    def measure(self, hardware: Hardware, training: Epochs) -> None:
        """Keep the spike rates of the last stage on this hardware, for `cost`."""
        rows_v, network = self._examples(training, real_shares=True)[:, None], self.network()
        circuit = network.circuit(hardware_of(SpikingHardware, hardware, "dynap"), Chip.fresh(), rows_v.shape[:2])
        network.rates_hz.copy_(self._features(rows_v, "hardware", circuit)[1])

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's output as (windows, classes). In the hardware stage, each window is on a fresh chip."""
        return self._respond(signals_v, stage, self._training_circuit(stage, signals_v.shape[:2]))[0]

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        """Return a batch's cross-entropy, plus the penalty on spikes."""
        signals_v, labels = batch
        logits, rates_hz = self._respond(signals_v, self.stage, self._training_circuit(self.stage, signals_v.shape[:2]))
        return self.recorded(functional.cross_entropy(logits, labels) + self._penalty(rates_hz), logits, labels)

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stage at work on chips, with outputs of (chips, windows, classes)."""
        design, network = hardware_of(SpikingHardware, hardware, "dynap"), self.network(stage)

        def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            at_once = max(1, 2 * STEPS_AT_ONCE // (signals_v[0].numel() * len(network.layer.weight)))
            circuits = (network.circuit(design, chip, signals_v.shape[1:2]) for chip in chips)
            parts = signals_v.split(at_once)
            by_chip = [torch.cat([self._respond(x, stage, circuit)[0] for x in parts]) for circuit in circuits]
            return torch.stack(by_chip)

        return logits

    def _readout(self, stage: str) -> _Readout:
        return cast(_Readout, self.network(stage).readout)

    def _respond(self, signals_v: Tensor, stage: str, circuit: Circuit) -> tuple[Tensor, Tensor]:
        features, rates_hz = self._features(signals_v, stage, circuit)
        return self._readout(stage)((features - self._readout(stage).mean) / 4), rates_hz

    def _features(self, signals_v: Tensor, stage: str, circuit: Circuit) -> tuple[Tensor, Tensor]:
        network = self.network(stage)
        response = network.respond(signals_v, self._readout(stage).baseline_v, circuit)
        counts = response.spikes.movedim(-1, 0).sum(dim=0)
        features = (counts / (_KNEE * signals_v.shape[-1])).log1p()
        pooled = pool_features(features, live_channels(signals_v)[..., None], dim=-2)
        return pooled, network.rates_of(response.encoded.spikes, counts)

    def _examples(self, training: Epochs, real_shares: bool = False) -> Tensor:
        """Single channels of training windows."""
        drawn = [training.windows.sample()] if real_shares else [x for x, _ in training.batches_of(_EXAMPLES)]
        rows_v = torch.cat([x[live_channels(x)] for x in drawn])
        return rows_v[torch.randperm(len(rows_v))[: max(16, _EXAMPLE_SAMPLES // rows_v.shape[1])]].to(self.device)
