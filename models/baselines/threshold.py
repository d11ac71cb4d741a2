"""The baseline: a threshold on one feature of each window."""

from collections.abc import Callable

import torch
from torch import Tensor

from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Alarms, Baseline
from hwtrain.training.pooling import live_channels

from ..cuts import Cuts, fit_cuts
from .rms import RmsBaseline

_FEATURES: dict[str, Callable[[Tensor], Tensor]] = {
    "amplitude (standard deviation)": lambda x: x.std(dim=-1),
    "amplitude (peak to peak)": lambda x: x.amax(dim=-1) - x.amin(dim=-1),
    "amplitude (mean magnitude)": lambda x: x.abs().mean(dim=-1),
    "line length": lambda x: x.diff().abs().sum(dim=-1),
}
_FLOOR = 1e-30
_RARITY_POWERS = (1.0, 0.5, 0.0)  # windows are weighted by their class's count to minus this power


def simple_baseline(task: Task) -> Baseline:
    """Return the baseline that suits the task: the band's RMS for HFOs, and otherwise a threshold on a feature."""
    return RmsBaseline(task) if task.per_channel else ThresholdBaseline(task)


class ThresholdBaseline:
    """The feature and threshold that do best on the training windows. With k classes there are k - 1 thresholds."""

    alarms: Alarms | None = None

    def __init__(self, task: Task) -> None:
        self.classes = len(task.classes)
        self.names, self.are_given = task.features or tuple(_FEATURES), bool(task.features)
        self.feature = 0
        self.cuts = Cuts(torch.arange(self.classes), torch.zeros(self.classes - 1, dtype=torch.float64))

    def fit(self, windows: Windows) -> None:
        """Choose the feature and the thresholds that get most of these windows right."""
        features = self._all_values(windows)
        trials = [fit_cuts(values, windows.labels, self.classes) for values in features]
        self.feature = max(range(len(trials)), key=lambda feature: trials[feature][0])
        self.cuts = trials[self.feature][1]

    def fit_to_score(self, windows: Windows, score: Callable[[Tensor], float]) -> None:
        """Choose the feature and the thresholds whose logits of these windows get the best `score`."""
        features, counts = self._all_values(windows), windows.labels.bincount().double()
        trials = [
            (feature, fit_cuts(values, windows.labels, self.classes, counts**-power)[1])
            for power in _RARITY_POWERS
            for feature, values in enumerate(features)
        ]
        self.feature, self.cuts = max(trials, key=lambda trial: score(trial[1].logits(features[trial[0]])))

    def logits(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return logits of (windows, classes). The windows are independent."""
        return self.cuts.logits(self._values(self.feature, signals_v))

    def describe(self) -> str:
        """Return the name of the chosen feature."""
        return self.names[self.feature]

    def _all_values(self, windows: Windows) -> Tensor:
        """Return every feature of every window, as (features, windows)."""
        features, done = torch.empty(len(self.names), len(windows.labels), dtype=torch.float64), 0
        for chunk in windows.chunks():
            for feature, row in enumerate(features):
                row[done : done + len(chunk)] = self._values(feature, chunk)
            done += len(chunk)
        return features

    def _values(self, feature: int, signals_v: Tensor) -> Tensor:
        """Return a feature's mean over channels, on a logarithmic scale that keeps its sign, as skewness needs."""
        live, name = live_channels(signals_v), self.names[feature]
        values = signals_v[..., feature].double() if self.are_given else _FEATURES[name](signals_v.double())
        return ((values * live).sum(dim=1) / live.sum(dim=1) / _FLOOR).asinh()
