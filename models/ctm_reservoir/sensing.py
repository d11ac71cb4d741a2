"""The signal path from the electrodes to the read-out's features: amplifiers, bank, ADC and each chip's trim."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.chips import Chip, ReadNoise, stacked
from hwtrain.frontend import Amplifiers
from hwtrain.frontend.noise import WindowNoise
from hwtrain.reservoir import ChargeTrapBank
from hwtrain.reservoir.bank import BankState, Circuit, digitised_a
from hwtrain.training.abilities import Stream
from hwtrain.training.continuous import Continuous, in_groups
from hwtrain.training.corpus import Task
from hwtrain.utils.precision import full_precision

from .probes import Probes

FLOOR_SHARE = 2e-3  # of the potentiated current, so that a read of 0 has a logarithm
KNEE = 0.2  # beyond it the logarithmic ratio is compressed, so that seizures do not swamp the quiet classes
CHANGE_SHARE = 0.1  # of the potentiated current, the unit of a change
TRIM_DAMPING = 0.005  # of the features' variance over the probes; what varies less is left as it is
_CHANNELS_AT_ONCE = 32  # over all chips
_SAMPLES_AT_ONCE = 1 << 18  # of all chips and channels


class Trim(NamedTuple):
    """The linear map that takes a chip's features to the design's."""

    matrix: Tensor  # (chips, channels, devices, devices)
    offset: Tensor  # (chips, channels, 1, devices)


@dataclass(frozen=True)
class Sensing:
    """A bank on some hardware, and the way in which it is read.

    Attributes:
        bank: The bank, with the hardware to run on.
        amplifiers: A function that returns the amplifiers of some chips on that hardware.
        probes: The test signals for the trim.
        task: The data's channels, rate and window.
        offline: Whether each window starts from rest, with the filters settled on its mean.
        reads: The number of reads in a window, beside the reference.
        feature: "change" or "log_ratio".
        unit_a: The potentiated current of the hardware that was trained for.
        devices: The number of devices for a channel.
    """

    bank: ChargeTrapBank
    amplifiers: Callable[[Sequence[Chip]], Amplifiers]
    probes: Probes
    task: Task
    offline: bool
    reads: int
    feature: str
    unit_a: float
    devices: int

    def in_training(self, amplified_v: Tensor, chip: Chip) -> Tensor:
        """Return features of (windows, channels, devices) for amplified windows, which may each have a lead-in.

        Every window gets devices of its own, drawn from `chip`. With a trim, which is slow, all windows share them.
        """
        channels = amplified_v.shape[1]
        if self.bank.hardware.trim:
            circuit, trim = self._circuits([chip], channels, 3), self.trim([chip], channels)
        else:
            circuit, trim = self.bank.circuit(chip, amplified_v.shape[:2], self.devices), None
        currents_a = self._window_currents_a(amplified_v[None], circuit)
        return _trimmed(self._read(currents_a, torch.randn_like(currents_a)), trim)[0]

    def on_chips(self, chips: Sequence[Chip]) -> Stream:
        """Return a stream of features of (chips, windows, channels, devices)."""
        at_once = max(1, _CHANNELS_AT_ONCE // len(self.task.channels))
        return in_groups(chips, at_once, self._offline if self.offline else self._running)

    @torch.no_grad()
    def trim(self, chips: Sequence[Chip], channels: int) -> Trim | None:
        """Return the least-squares map from each channel's features of the probes to the design's, if there is a trim.

        A full matrix lets neighbouring bands compensate for one that has shifted. A gain for each device could not.
        """
        if not (self.bank.hardware.trim and self.bank.hardware.chips_differ):
            return None
        probes_v, circuit = self.probes()[:, None], self._circuits(chips, channels, 3)
        noise, by_part = WindowNoise(chips, "read"), []
        for part_v in probes_v.expand(-1, channels, -1).split(self._windows_at_once(chips, channels)):
            currents_a = self._window_currents_a(self.amplifiers(chips)(part_v), circuit)
            by_part.append(self._read(currents_a, _shaped(noise, part_v, currents_a)))
        features, wanted = torch.cat(by_part, dim=1).transpose(1, 2), self.of_design(probes_v[:, 0])
        mean, identity = features.mean(dim=-2, keepdim=True), torch.eye(wanted.shape[1], device=wanted.device)
        centred, damping = features - mean, TRIM_DAMPING * wanted.var(dim=0, correction=0).sum().clamp(min=1e-12)
        with full_precision(features):
            spread, wrong = centred.mT @ centred, centred.mT @ (wanted - features)
            if self.devices < len(identity):  # one device takes the gains in turn, and never has both features
                spread, wrong = spread * identity, wrong * identity
            spread = spread + len(wanted) * damping / len(identity) * identity
            matrix = identity + torch.linalg.solve_ex(spread, wrong).result
            return Trim(matrix, wanted.mean(dim=0) - mean @ matrix)

    def of_design(self, signals_v: Tensor) -> Tensor:
        """Return the nominal features, (..., devices), of windows of (..., samples) that each start from rest."""
        return self._features(self._window_currents_a(signals_v, self.bank.circuit(None)))

    def _offline(self, chips: Sequence[Chip]) -> Stream:
        amplify, noise = self.amplifiers(chips), ReadNoise(chips)
        drawn = cache(lambda channels: (self._circuits(chips, channels, 3), self.trim(chips, channels)))

        def features(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            (circuit, trim), by_part = drawn(signals_v.shape[1]), []
            for part in torch.arange(len(signals_v)).split(self._windows_at_once(chips, signals_v.shape[1])):
                amplified_v = amplify(signals_v[part], None if run_positions is None else run_positions[part])
                currents_a = self._window_currents_a(amplified_v, circuit)
                by_part.append(_trimmed(self._read(currents_a, noise.draw(currents_a)), trim))
            return torch.cat(by_part, dim=1)

        return features

    def _running(self, chips: Sequence[Chip]) -> Stream:
        bank, noise = self.bank, WindowNoise(chips, "read")

        @cache
        def drawn(channels: int) -> tuple[Circuit, BankState, Trim | None]:
            circuit = self._circuits(chips, channels, 2)
            return circuit, bank.rest(circuit), self.trim(chips, channels)

        def advance(signal_v: Tensor, windows_v: Tensor, state: BankState | None) -> tuple[Tensor, BankState]:
            circuit, rest, trim = drawn(windows_v.shape[1])
            currents_a, state = bank.read_on(signal_v, circuit, state or rest, windows=len(windows_v), reads=self.reads)
            currents_a = currents_a.transpose(0, 1)
            features = self._read(currents_a, _shaped(noise, windows_v, currents_a))
            return _trimmed(features, trim), state

        return Continuous(self.amplifiers(chips), advance, len(bank.signs))

    def _window_currents_a(self, signals_v: Tensor, circuit: Circuit) -> Tensor:
        """Return the currents, (..., devices, 1 + reads), of independent windows, from rest or after a lead-in."""
        if self.offline:
            return self.bank.read_alone(signals_v, circuit, self.reads)
        centred_v, state = signals_v - signals_v[..., :1], self.bank.rest(circuit)
        lead_v, window_v = centred_v.tensor_split([-self.task.window_samples], dim=-1)
        if lead_v.shape[-1]:
            with torch.no_grad():
                filters, filling, _ = self.bank.read_on(lead_v, circuit, state)[1]
            state = BankState(filters, filling, state.rest_a)
        return self.bank.read_on(window_v, circuit, state, reads=self.reads)[0][0]

    def _read(self, currents_a: Tensor, noise: Tensor) -> Tensor:
        return self._features(digitised_a(currents_a, noise, self.bank.hardware))

    def _features(self, reads_a: Tensor) -> Tensor:
        """Return a feature for reads of (..., 1 + reads). Only the middle half is averaged, to reject lone spikes."""
        middle_a = reads_a[..., 1:].sort().values[..., self.reads // 4 : self.reads - self.reads // 4]
        before, after = reads_a[..., 0] / self.unit_a, middle_a.mean(dim=-1) / self.unit_a
        if self.feature == "change":
            return (after - before) / CHANGE_SHARE
        return (((after + FLOOR_SHARE) / (before + FLOOR_SHARE)).log() / KNEE).asinh()

    def _circuits(self, chips: Sequence[Chip], channels: int, dimensions: int) -> Circuit:
        bands, traps = zip(*(self.bank.circuit(chip, [channels], self.devices) for chip in chips), strict=True)
        return Circuit(stacked(bands, dimensions), stacked(traps, dimensions))

    def _windows_at_once(self, chips: Sequence[Chip], channels: int) -> int:
        return _SAMPLES_AT_ONCE // (len(chips) * channels * self.task.window_samples) + 1


def _shaped(noise: WindowNoise, windows_v: Tensor, currents_a: Tensor) -> Tensor:
    return noise.draw(windows_v, currents_a.shape[-2:].numel()).view(currents_a.shape)


def _trimmed(features: Tensor, trim: Trim | None) -> Tensor:
    """Apply a trim, if there is one, to features of (chips, windows, channels, devices)."""
    if not trim:
        return features
    with full_precision(features):
        return (features.transpose(1, 2) @ trim.matrix + trim.offset).transpose(1, 2)
