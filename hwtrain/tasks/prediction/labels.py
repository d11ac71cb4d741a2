"""Labelling windows as preictal (shortly before a seizure) or interictal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import check_number
from hwtrain.recordings.labels import BACKGROUND, ROUNDING_S, UNUSED
from hwtrain.recordings.source import Samples

_LEAST_PREICTAL_SHARE = 0.25


@dataclass(frozen=True)
class PreictalRule:
    """The rule for the preictal time before a seizure. conf/shared/files.yaml explains the settings."""

    preictal_s: float
    horizon_s: float
    guard_s: float
    skip_first_s: float

    def __post_init__(self) -> None:
        check_number("data.preictal_s", self.preictal_s, above=0)
        for key in ("horizon_s", "guard_s", "skip_first_s"):
            check_number(f"data.{key}", getattr(self, key), at_least=0)


def before(onsets_s: Samples, window_s: float, seizures_s: Samples, rule: PreictalRule) -> NDArray[np.int64]:
    """Return the index of the seizure whose preictal time holds the whole of each window.

    Other windows near a seizure are UNUSED, and the rest are BACKGROUND. Time 0 is the start of the monitoring.
    """
    episodes, ends_s = np.full(len(onsets_s), BACKGROUND), onsets_s + window_s
    lead_s = rule.horizon_s + rule.preictal_s
    for onset_s, end_s in seizures_s:
        episodes[(ends_s > onset_s - lead_s - rule.guard_s) & (onsets_s < end_s + rule.guard_s)] = UNUSED
    recovered_s = -np.inf
    for index, (onset_s, end_s) in enumerate(seizures_s):
        # Preictal time starts after recovery from the previous seizure, or the model could learn postictal activity.
        inside = onsets_s >= max(onset_s - lead_s, recovered_s) - ROUNDING_S
        inside &= ends_s <= onset_s - rule.horizon_s + ROUNDING_S
        if onset_s >= rule.skip_first_s and inside.sum() * window_s >= _LEAST_PREICTAL_SHARE * rule.preictal_s:
            episodes[inside] = index
        recovered_s = end_s + rule.guard_s
    return episodes
