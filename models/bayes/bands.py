"""Band-passes before some of the features, so that a pair can measure one rhythm."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from hwtrain.frontend.bandpass import FilterState, band_pass
from hwtrain.stochastic import FEATURES
from hwtrain.training.corpus import Task

from ..analog import logarithmic_bands_hz

_LOWEST_HZ = 3.0
_BAND_FEATURES = ("mean_abs", "energy", "line_length")  # a band is measured by the first of these in `model.features`


class BandState(NamedTuple):
    """The state that `in_bands` carries from one chunk of a signal to the next."""

    last_v: Tensor
    last_live: Tensor
    level_v: Tensor
    filters: FilterState | None


class Candidates(NamedTuple):
    """What a pair can measure on a channel: a feature of its whole signal, or of one band."""

    features: list[int]  # positions in `FEATURES`
    bands_hz: list[tuple[float, float]]
    band_feature: int

    def chosen(self, members: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the channel, the feature and the band's edges of these candidates. Edges of 0 mean no filter."""
        features = torch.tensor([*self.features, *[self.band_feature] * len(self.bands_hz)])
        edges_hz = torch.tensor([*[(0.0, 0.0)] * len(self.features), *self.bands_hz])
        return members // len(features), features[members % len(features)], edges_hz[members % len(features)]


def candidates_of(task: Task, names: Sequence[str], bands: int) -> Candidates:
    """Return the named features, and so many bands that are equally wide on a logarithmic scale."""
    band_feature = next((name for name in _BAND_FEATURES if name in names), names[0])
    features = [index for index, name in enumerate(FEATURES) if name in names]
    return Candidates(features, logarithmic_bands_hz(task, _LOWEST_HZ, bands), FEATURES.index(band_feature))


def in_bands(
    signal_v: Tensor, live: Tensor, bands: Tensor, rate_hz: float, state: BandState | None = None
) -> tuple[Tensor, BandState]:
    """Return a signal of (..., time) after band-passes, and the state that continues it.

    `bands` has the lower edges, the upper edges and the gains, as (3, ...). The filters see only the changes between
    live samples, so neither an electrode's offset nor a gap makes them ring.
    """
    first_v = signal_v[..., :1]
    state = state or BandState(first_v, torch.zeros_like(live[..., :1]), torch.zeros_like(first_v), None)
    both = live & torch.cat([state.last_live, live[..., :-1]], dim=-1)
    level_v = state.level_v + (signal_v.diff(prepend=state.last_v) * both).cumsum(dim=-1)
    filtered_v, filters = band_pass(level_v, bands[0], bands[1], rate_hz, state.filters)
    following = BandState(signal_v[..., -1:], live[..., -1:], level_v[..., -1:], filters)
    return bands[2][..., None] * filtered_v, following
