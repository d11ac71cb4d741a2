"""The baseline: a threshold on one feature of each window."""

from collections.abc import Callable

import torch
from torch import Tensor

from hwtrain.recordings.windows import Windows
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


def simple_baseline(task: Task) -> Baseline:
    """Return the baseline that suits the task: the band's RMS for HFOs, and otherwise a threshold on a feature."""
    return RmsBaseline(task) if task.per_channel else ThresholdBaseline(task)


class ThresholdBaseline:
    """The feature and threshold that get most training windows right. With k classes there are k - 1 thresholds."""

    alarms: Alarms | None = None

    def __init__(self, task: Task) -> None:
        self.classes = len(task.classes)
        self.names, self.are_given = task.features or tuple(_FEATURES), bool(task.features)
        self.feature = 0
        self.cuts = Cuts(torch.arange(self.classes), torch.zeros(self.classes - 1, dtype=torch.float64))

    def fit(self, windows: Windows) -> None:
        """Choose the feature and the thresholds that get most of these windows right."""
        labels = windows.labels
        features, done = torch.empty(len(self.names), len(labels), dtype=torch.float64), 0
        for piece in windows.pieces():
            for feature, row in enumerate(features):
                row[done : done + len(piece)] = self._values(feature, piece)
            done += len(piece)
        trials = [fit_cuts(values, labels, self.classes) for values in features]
        self.feature = max(range(len(trials)), key=lambda feature: trials[feature][0])
        self.cuts = trials[self.feature][1]

    def logits(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return logits of (windows, classes). Each window stands alone."""
        return self.cuts.logits(self._values(self.feature, signals_v))

    def describe(self) -> str:
        """Return the name of the chosen feature."""
        return self.names[self.feature]

    def _values(self, feature: int, signals_v: Tensor) -> Tensor:
        """The mean over channels, on a logarithmic scale that keeps the sign of a skewness or a kurtosis."""
        live, name = live_channels(signals_v), self.names[feature]
        values = signals_v[..., feature].double() if self.are_given else _FEATURES[name](signals_v.double())
        return ((values * live).sum(dim=1) / live.sum(dim=1) / _FLOOR).asinh()
