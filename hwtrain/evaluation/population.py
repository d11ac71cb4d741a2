"""Statistics over chips. Each fold has its own model and test windows, so chips are compared within their fold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest

Array = NDArray[np.float64]

ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Population:
    """The accuracy of every chip of every fold."""

    accuracy: Array  # (folds, chips)
    windows: Sequence[int]  # tested in each fold, which is the fold's weight

    @property
    def mean(self) -> float:
        """The mean accuracy, with each fold weighted by its test windows."""
        return self._over_folds(self.accuracy.mean(axis=1))

    @property
    def std(self) -> float:
        """The standard deviation between the chips of a fold, pooled over the folds."""
        return float(np.sqrt(self._over_folds(self.accuracy.var(axis=1, ddof=min(1, self.accuracy.shape[1] - 1)))))

    def quantile(self, share: float) -> float:
        """Return the accuracy that this share of a fold's chips fall below, averaged over the folds."""
        return self._over_folds(np.quantile(self.accuracy, share, axis=1, method="median_unbiased"))

    def loss(self, software: "Population") -> Array:
        """Return how far each chip is below its fold's software model, as (folds, chips)."""
        return software.accuracy - self.accuracy

    def works(self, software: "Population", margin: float) -> NDArray[np.bool_]:
        """Return whether each chip loses at most `margin` to its fold's software model, as (folds, chips)."""
        return self.loss(software) <= margin + ROUNDING

    def statistics(self, software: "Population", margin: float) -> dict[str, float]:
        """Return the spread of the accuracy, and the yield with its 95 % Wilson interval."""
        works = self.works(software, margin)
        interval = binomtest(int(works.sum()), works.size).proportion_ci(0.95, method="wilson")
        return {
            "accuracy_std": self.std,
            "accuracy_p05": self.quantile(0.05),
            "yield": float(works.mean()),
            "yield_low": float(interval.low),
            "yield_high": float(interval.high),
        }

    def _over_folds(self, values: Array) -> float:
        return float(np.average(values, weights=self.windows))
