"""The class of each window of a continuous recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import check_number
from hwtrain.recordings.source import Samples

UNUSED, BACKGROUND = -2, -1  # any other value is the index of a seizure

_ROUNDING_S = 1e-6
_SHORTEST_S = 1e-3  # an instant still falls in a window
_LEAST_PREICTAL_SHARE = 0.25


@dataclass(frozen=True)
class Prediction:
    """The rule for the preictal time before a seizure. conf/shared/files.yaml explains the settings."""

    preictal_s: float
    horizon_s: float
    guard_s: float
    skip_first_s: float

    def __post_init__(self) -> None:
        check_number("data.preictal_s", self.preictal_s, above=0)
        for key in ("horizon_s", "guard_s", "skip_first_s"):
            check_number(f"data.{key}", getattr(self, key), at_least=0)


def during(onsets_s: Samples, window_s: float, seizures_s: Samples) -> NDArray[np.int64]:
    """Return the index of the seizure that covers half of each window or lies half within it, or else BACKGROUND.

    `onsets_s` are the windows' rising onsets, and `seizures_s` is (seizures, 2).
    """
    episodes = np.full(len(onsets_s), BACKGROUND)
    for index, (onset_s, end_s) in enumerate(seizures_s):
        end_s = max(end_s, onset_s + _SHORTEST_S)
        near = slice(*np.searchsorted(onsets_s, [onset_s - window_s, end_s]))
        overlaps_s = np.minimum(onsets_s[near] + window_s, end_s) - np.maximum(onsets_s[near], onset_s)
        episodes[near][overlaps_s >= min(window_s, end_s - onset_s) / 2 - _ROUNDING_S] = index
    return episodes


def before(onsets_s: Samples, window_s: float, seizures_s: Samples, rule: Prediction) -> NDArray[np.int64]:
    """Return the index of the seizure whose preictal time holds the whole of each window.

    Other windows near a seizure are UNUSED, and the rest are BACKGROUND. Time 0 is the start of the monitoring.
    """
    episodes, ends_s = np.full(len(onsets_s), BACKGROUND), onsets_s + window_s
    lead_s = rule.horizon_s + rule.preictal_s
    for onset_s, end_s in seizures_s:
        episodes[(ends_s > onset_s - lead_s - rule.guard_s) & (onsets_s < end_s + rule.guard_s)] = UNUSED
    recovered_s = -np.inf
    for index, (onset_s, end_s) in enumerate(seizures_s):
        # Else the model could learn the aftermath of the seizure before.
        inside = onsets_s >= max(onset_s - lead_s, recovered_s) - _ROUNDING_S
        inside &= ends_s <= onset_s - rule.horizon_s + _ROUNDING_S
        if onset_s >= rule.skip_first_s and inside.sum() * window_s >= _LEAST_PREICTAL_SHARE * rule.preictal_s:
            episodes[inside] = index
        recovered_s = end_s + rule.guard_s
    return episodes
