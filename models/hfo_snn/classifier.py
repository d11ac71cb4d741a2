"""The spiking network as a classifier of windows, with bands and time constants that suit the data."""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from hwtrain.chips import Chip, Hardware
from hwtrain.frontend.bandpass import fitted_band
from hwtrain.spiking import BaselineRule, DeltaEncoder, SpikingHardware
from hwtrain.training.abilities import Stream
from hwtrain.training.continuous import Continuous, in_groups
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.montage import Montage, examples, fit_dense
from hwtrain.training.pooling import live_channels

from ..analog import logarithmic_bands_hz
from ..sheets import Sheet, by_cell, numbered
from .base import Settings, SpikingDetector
from .network import STEPS_AT_ONCE, Circuit, by_window

_NEURONS, _BANDS, _FACTOR = 64, 4, 0.5
_NEURONS_BY_BAND, _BANDS_BY_BAND = 16, 8
_STRAY_SHARE = 0.03  # of the random weights, beside a neuron's own band
_MEMBRANE_STEPS, _SYNAPSE_STEPS = 12, 4
_KNEE = 0.03  # spikes in a step, beyond which a rate counts by its logarithm
_CHANNELS_AT_ONCE = 8  # over all chips
_SPREAD = 4  # by which the features are divided
_EXAMPLES, _EXAMPLE_SAMPLES = 512, 1 << 18


class _Readout(nn.Linear):
    """The dense read-out. It also stores the modulators' baseline.

    One baseline serves all channels and windows, since amplitude is what tells the classes apart.
    """

    baseline_v: Tensor
    mean: Tensor

    def __init__(self, montage: Montage, classes: int, bands: int) -> None:
        super().__init__(montage.width, classes)
        self.montage = montage
        self.register_buffer("baseline_v", torch.ones(bands))
        self.register_buffer("mean", torch.zeros(montage.width))


class SpikingClassifier(SpikingDetector):
    """A classifier of windows, in which a digital dense layer reads the neurons' spike counts in each."""

    lead_samples = 128  # a period of the lowest of the usual bands

    def __init__(self, task: Task, hardware: Hardware, settings: Settings) -> None:
        super().__init__(task, hardware, settings)
        self.remembers = not self.offline
        rate_hz = task.sample_rate_hz
        neurons = settings.neurons or (_NEURONS_BY_BAND if self.starts_by_band else _NEURONS)
        bands = settings.bands or (_BANDS_BY_BAND if self.starts_by_band else _BANDS)
        asked_hz = settings.bands_hz or logarithmic_bands_hz(task, rate_hz / 128, bands)
        bands_hz = [fitted_band("model.bands_hz", band, rate_hz) for band in asked_hz]
        rule = BaselineRule(task.window_s, task.window_s / 4, 1.0)
        for stage in self.stages:
            encoder = DeltaEncoder(rate_hz, bands_hz, [_FACTOR] * len(bands_hz), hardware=self.hardware, rule=rule)
            readout = _Readout(Montage(task, neurons, self.by_channel), len(task.classes), len(bands_hz))
            network = self._new_network(encoder, readout, neurons, _MEMBRANE_STEPS / rate_hz, _SYNAPSE_STEPS / rate_hz)
            self.add_module(f"{stage}_stage", network)

    @torch.no_grad()
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """In the float stage, fit the baseline and the weights' scale to the data. In the next, copy its weights."""
        if self._copy_float_stage(stage):
            return
        network, readout, rows_v = self.parts(stage), self._readout(stage), self._examples(training)
        readout.baseline_v.copy_(network.encoder.baseline_v(rows_v).median(dim=0).values)
        circuit = self._training_circuit(stage, ())
        spikes = network.respond(rows_v, readout.baseline_v, circuit).encoded.spikes
        if self.starts_by_band:
            self._start_by_band(stage, spikes, training)
            return
        network.layer.weight.add_(0.3 * network.layer.weight.std())  # most neurons are then excited by activity
        network.layer.calibrate(spikes, 0.1 + 0.5 * torch.rand(len(network.layer.weight)))
        features, _ = self._features(rows_v[:, None], stage, self._training_circuit(stage, ()))
        if self.by_channel:
            readout.montage.usual.copy_(features.mean(dim=0))
        else:
            readout.mean.copy_(features[:, 0].mean(dim=0))

    def _start_by_band(self, stage: str, spikes: Tensor, training: Epochs) -> None:
        """Connect each neuron to one band, so that its count measures it, and fit the read-out by regression."""
        layer, readout = self.parts(stage).layer, self._readout(stage)
        neurons, inputs = layer.weight.shape
        own_band = torch.arange(neurons)[:, None] % (inputs // 2) == torch.arange(inputs) // 2
        layer.weight.copy_(own_band.to(layer.weight) + _STRAY_SHARE * layer.weight / layer.weight.std().nan_to_num(1))
        layer.calibrate(spikes, 0.6 + 0.4 * torch.rand(neurons))
        circuit, batches = self._training_circuit(stage, ()), examples(self.with_lead_in(training))
        features, live, labels = self.gathered(batches, lambda x: self._features(x, stage, circuit)[0])
        readout.montage.fit(features, live)
        readout.mean.copy_((joined := readout.montage(features, live)).mean(dim=0))
        fit_dense(readout, (joined - readout.mean) / _SPREAD, labels)

    @torch.no_grad()
    def measure(self, hardware: Hardware, training: Epochs) -> None:
        """Store the spike rates of the last stage on this hardware, for `cost`."""
        rows_v, network = self._examples(training, real_shares=True)[:, None], self.parts()
        circuit = network.circuit(self.checked(hardware), Chip.fresh(), rows_v.shape[:2])
        network.rates_hz.copy_(self._features(self.amplified(rows_v, "hardware", hardware), "hardware", circuit)[1])

    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's output as (windows, classes). In the hardware stage, each window is on a fresh chip."""
        return self._training_outputs(signals_v, stage)[0]

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        """Return a batch's cross-entropy, plus the penalty on spikes."""
        signals_v, labels = batch
        logits, rates_hz = self._training_outputs(signals_v, self.stage)
        return self.recorded(functional.cross_entropy(logits, labels) + self._penalty(rates_hz), logits, labels)

    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stream that runs a stage on chips, with outputs of (chips, windows, classes)."""
        design = self.checked(hardware)
        if self.offline:
            return self.behind_amplifiers(design, chips, partial(self._offline, stage, design))
        at_once = max(1, _CHANNELS_AT_ONCE // len(self.task.channels))
        return in_groups(chips, at_once, partial(self._running, stage, design))

    def extra_sheets(self) -> tuple[dict[str, Sheet], dict[str, Any]]:
        """Return the modulators' thresholds in volts, and the dense layer with its scaling folded in."""
        readout = self._readout("hardware")
        weight = readout.weight / _SPREAD
        bias = readout.bias - weight @ readout.mean
        sheets: dict[str, Sheet] = {
            "bands": {"threshold_v": self.parts().encoder.thresholds_v(readout.baseline_v)},
            "readout": {"class": range(len(weight)), "bias": bias, **numbered("neuron", weight)},
        }
        if self.by_channel:
            sheets["inputs"] = by_cell("channel", "neuron", "usual", readout.montage.usual)
        about = {"kind": "dense", "by_channel": self.by_channel, "knee_spikes": _KNEE * self.task.window_samples}
        return sheets, {"readout": about}

    def _offline(self, stage: str, hardware: SpikingHardware, chips: Sequence[Chip]) -> Stream:
        network = self.parts(stage)

        def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            parts = signals_v.split(max(1, 2 * STEPS_AT_ONCE // (signals_v[0].numel() * len(network.layer.weight))))
            circuits = (network.circuit(hardware, chip, signals_v.shape[1:2]) for chip in chips)
            by_chip = [torch.cat([self._features(x, stage, circuit)[0] for x in parts]) for circuit in circuits]
            return self._classify(torch.stack(by_chip), signals_v, stage)

        return logits

    def _running(self, stage: str, hardware: SpikingHardware, chips: Sequence[Chip]) -> Stream:
        network, baseline_v = self.parts(stage), self._readout(stage).baseline_v
        circuit_of = cache(lambda channels: network.circuits(hardware, chips, [channels]))

        def advance(signal_v: Tensor, windows_v: Tensor, state: Any) -> tuple[Tensor, Any]:
            response = network.respond(signal_v, baseline_v, circuit_of(windows_v.shape[1]), state)
            counts = by_window(response.spikes, len(windows_v)).transpose(0, 1)
            return self._classify(self._compressed(counts), windows_v, stage), response.state

        return Continuous(self.amplifiers_of(hardware, chips), advance, len(network.layer.weight))

    def _readout(self, stage: str) -> _Readout:
        return cast(_Readout, self.parts(stage).readout)

    def _training_outputs(self, signals_v: Tensor, stage: str) -> tuple[Tensor, Tensor]:
        circuit = self._training_circuit(stage, signals_v.shape[:2])
        features, rates_hz = self._features(self.amplified(signals_v, stage), stage, circuit)
        return self._classify(features, signals_v, stage), rates_hz

    def _classify(self, features: Tensor, signals_v: Tensor, stage: str) -> Tensor:
        readout = self._readout(stage)
        return readout.montage.classify(lambda x: readout((x - readout.mean) / _SPREAD), features, self.live(signals_v))

    def _features(self, signals_v: Tensor, stage: str, circuit: Circuit) -> tuple[Tensor, Tensor]:
        """Return the features and the spike rates of independent windows, which may each have a lead-in."""
        network, baseline_v, state = self.parts(stage), self._readout(stage).baseline_v, None
        lead_v, windows_v = signals_v.tensor_split([signals_v.shape[-1] - self.task.window_samples], dim=-1)
        if lead_v.shape[-1]:
            with torch.no_grad():
                state = network.respond(lead_v, baseline_v, circuit).state
        response = network.respond(windows_v, baseline_v, circuit, state)
        counts = response.spikes.movedim(-1, 0).sum(dim=0)
        return self._compressed(counts), network.rates_of(response.encoded.spikes, counts)

    def _compressed(self, counts: Tensor) -> Tensor:
        """Return the features for spike counts, both (..., windows, channels, neurons)."""
        return (counts / (_KNEE * self.task.window_samples)).log1p()

    def _examples(self, training: Epochs, real_shares: bool = False) -> Tensor:
        """Return a random sample of the training windows' live channels, as (rows, samples)."""
        drawn = [training.windows.sample()] if real_shares else [x for x, _ in training.batches_of(_EXAMPLES)]
        rows_v = torch.cat([x[live_channels(x)] for x in drawn])
        return rows_v[torch.randperm(len(rows_v))[: max(16, _EXAMPLE_SAMPLES // rows_v.shape[1])]].to(self.device)
