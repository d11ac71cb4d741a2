"""Ratings with chosen scores."""

import numpy as np

from hwtrain.evaluation.chip_scores import Rating
from hwtrain.evaluation.criteria import Criterion, ratio

SHARE = Criterion("share", "share", 2, lambda counts: ratio(counts[..., 0], counts.sum(axis=-1)))


def rating(scores, chance=0.5):
    """`scores` is (folds, chips), and each is a share of 1,000 things."""
    scores = np.asarray(scores, float)
    trivial = np.full((len(scores), 1), chance)
    return Rating(SHARE, *(1000 * np.stack([shares, 1 - shares], axis=-1) for shares in (scores, trivial)))
