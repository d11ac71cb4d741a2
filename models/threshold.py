"""The baseline: a threshold on one feature of each window."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from hwtrain.training.corpus import Task
from hwtrain.training.pooling import live_channels

_FEATURES: dict[str, Callable[[Tensor], Tensor]] = {
    "amplitude (standard deviation)": lambda x: x.std(dim=-1),
    "amplitude (peak to peak)": lambda x: x.amax(dim=-1) - x.amin(dim=-1),
    "amplitude (mean magnitude)": lambda x: x.abs().mean(dim=-1),
    "line length": lambda x: x.diff().abs().sum(dim=-1),
}
_FLOOR = 1e-30


class ThresholdBaseline:
    """The feature and threshold that get most training windows right. With k classes there are k - 1 thresholds."""

    def __init__(self, task: Task) -> None:
        self.classes = len(task.classes)
        self.names, self.are_given = task.features or tuple(_FEATURES), bool(task.features)
        self.feature = 0
        self.order = torch.arange(self.classes)  # the classes, from low values to high ones
        self.cuts = torch.zeros(self.classes - 1, dtype=torch.float64)

    def fit(self, pieces: Iterable[Tensor], labels: Tensor) -> None:
        features, done = torch.empty(len(self.names), len(labels), dtype=torch.float64), 0
        for piece in pieces:
            for feature, row in enumerate(features):
                row[done : done + len(piece)] = self._values(feature, piece)
            done += len(piece)
        most = -1
        for feature, values in enumerate(features):
            rising = torch.stack([values[labels == label].nanmedian() for label in range(self.classes)]).argsort()
            for order in (rising, rising.flip(0)):
                right, cuts = _best_cuts(values, order.argsort()[labels], self.classes)
                if right > most:
                    most, self.feature, self.order, self.cuts = right, feature, order, cuts

    def logits(self, signals_v: Tensor) -> Tensor:
        """Each class beats the one below it by the distance past their threshold."""
        past = self._values(self.feature, signals_v)[:, None] - self.cuts
        return torch.nn.functional.pad(past.cumsum(dim=1), (1, 0))[:, self.order.argsort()]

    def describe(self) -> str:
        return self.names[self.feature]

    def _values(self, feature: int, signals_v: Tensor) -> Tensor:
        """The mean over channels, on a logarithmic scale that keeps the sign of a skewness or a kurtosis."""
        live, name = live_channels(signals_v), self.names[feature]
        values = signals_v[..., feature].double() if self.are_given else _FEATURES[name](signals_v.double())
        return ((values * live).sum(dim=1) / live.sum(dim=1) / _FLOOR).asinh()


def _best_cuts(values: Tensor, ranks: Tensor, classes: int) -> tuple[int, Tensor]:
    """How many values the best rising cuts put in the interval of their rank, and those cuts."""
    distinct, position = values.unique(return_inverse=True)
    counts = torch.zeros(classes, len(distinct) + 1, dtype=torch.long)
    below = counts.index_put_((ranks, position + 1), torch.tensor(1), accumulate=True).cumsum(dim=1)
    # right[i] is the best count among the first i distinct values, using the ranks so far.
    right, starts = below[0], []
    for rank in range(1, classes):
        lead, start = (right - below[rank]).cummax(dim=0)
        right = lead + below[rank]
        starts.append(start)
    ends = [len(distinct)]
    for start in reversed(starts):
        ends.insert(0, int(start[ends[0]]))
    between = torch.cat([distinct[:1] - 1, (distinct[:-1] + distinct[1:]) / 2, distinct[-1:] + 1])
    return int(right[-1]), between[ends[:-1]]
