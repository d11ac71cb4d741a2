"""The training data as the Bayesian detector needs it: all features to choose from, and segments to train on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from hwtrain.recordings.windowing.windows import Windows, run_positions_of
from hwtrain.stochastic import analog_features, window_features
from hwtrain.training.continuous import unbroken_parts
from hwtrain.training.corpus import Epochs, Task

from .bands import Candidates, in_bands
from .circuit import end_to_end

_CONTEXT = 3  # windows, after which an integrator has forgotten 95 %
_MOST_OF_A_CLASS = 4000  # in the search
_SAMPLES_AT_ONCE = 1 << 18


def all_features(windows: Windows, task: Task, offered: Candidates, tau_s: float | None, readings: int) -> Tensor:
    """Return every candidate of every channel, as (channels, candidates, windows x readings).

    Without `tau_s`, each is computed over a whole window. With it, the leaky integrators are read at `readings` evenly
    spaced times in each window.
    """
    length, rate_hz = windows.length, task.sample_rate_hz
    bands = torch.tensor([(*band_hz, 1.0) for band_hz in offered.bands_hz]).view(-1, 3).T
    states: list[Any] = [None, None]  # of the band-passes and the integrators

    def of_part(signals_v: Tensor) -> Tensor:
        signal_v, live = (tensor[:, None] for tensor in end_to_end(signals_v))
        if offered.bands_hz:
            filtered_v, states[0] = in_bands(signal_v, live, bands, rate_hz, states[0])
            signal_v = torch.cat([signal_v, filtered_v], dim=1)
        if tau_s is None:
            features = window_features(torch.unflatten(signal_v, -1, (-1, length)), rate_hz).mT
        else:
            ends = (torch.arange(1, len(signals_v) * readings + 1) * length - 1) // readings
            features, states[1] = analog_features(signal_v, tau_s, rate_hz, states[1], live=live, at=ends)
        return torch.cat([features[:, 0, offered.features], features[:, 1:, offered.band_feature]], dim=1)

    def of_chunk(signals_v: Tensor, run_positions: Tensor) -> Tensor:
        at_once, parts = _SAMPLES_AT_ONCE // (signals_v[0].numel() * (1 + len(offered.bands_hz))) + 1, []
        for part, restarts in unbroken_parts(run_positions, len(signals_v), at_once):
            states[:] = [None, None] if restarts else states
            parts.append(of_part(signals_v[part]))
        return torch.unflatten(torch.cat(parts, dim=-1), -1, (-1, readings)).permute(3, 2, 0, 1)

    return windows.mapped(of_chunk).permute(2, 3, 1, 0).flatten(-2)


def search_subset(labels: Tensor) -> Tensor:
    """Return the indices of the readings for the search: all of a rare class, and an even spread of a common one."""
    members = [(labels == label).nonzero()[:, 0] for label in labels.unique()]
    return torch.cat([indices[:: len(indices) // _MOST_OF_A_CLASS + 1] for indices in members]).sort().values


@dataclass(frozen=True)
class Segments:
    """Training batches of (batch, windows, pairs, samples), each labelled by its last window.

    The earlier windows let the integrators settle. Those that lie before a break in the recording are 0.
    """

    training: Epochs
    channels: Tensor
    with_context: bool

    def __len__(self) -> int:
        return len(self.training)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        windows = self.training.windows
        run_positions = run_positions_of(windows.positions)
        back = torch.arange(_CONTEXT if self.with_context else 1).flip(0)
        chances = 1 / windows.labels.bincount()[windows.labels].double()
        for part in torch.randperm(len(windows)).tensor_split(len(self)):
            if self.training.balanced_batches:
                part = torch.multinomial(chances, self.training.batch_size, replacement=True)
            indices = (part[:, None] - back).clamp(min=0).flatten()
            signals_v, _ = next(windows.batches(indices, len(indices)))
            kept = (back <= run_positions[part, None])[..., None, None]
            yield signals_v[:, self.channels].unflatten(0, (len(part), -1)) * kept, windows.labels[part]
