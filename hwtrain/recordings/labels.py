"""The class of each window of a continuous recording."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Samples

UNUSED, BACKGROUND = -2, -1  # a window's episode; any other value is the index of a seizure

ROUNDING_S = 1e-6
_SHORTEST_S = 1e-3  # so that an event without a duration still labels a window


class Labelling(Protocol):
    """The part of a task that labels windows. `hwtrain.tasks.kind.TaskKind` explains the members."""

    why_events_are_lost: str

    def label(
        self, recording: Recording, onsets_s: Samples, window_s: float, events_s: Samples, positive: int
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the class and the episode of each window on one timeline."""


def during(onsets_s: Samples, window_s: float, seizures_s: Samples) -> NDArray[np.int64]:
    """Return the index of the seizure that covers half of each window or lies half within it, or else BACKGROUND.

    `onsets_s` are the windows' rising onsets, and `seizures_s` is (seizures, 2).
    """
    episodes = np.full(len(onsets_s), BACKGROUND)
    for index, (onset_s, end_s) in enumerate(seizures_s):
        end_s = max(end_s, onset_s + _SHORTEST_S)
        near = slice(*np.searchsorted(onsets_s, [onset_s - window_s, end_s]))
        overlaps_s = np.minimum(onsets_s[near] + window_s, end_s) - np.maximum(onsets_s[near], onset_s)
        episodes[near][overlaps_s >= min(window_s, end_s - onset_s) / 2 - ROUNDING_S] = index
    return episodes
