"""The scores that a task can be judged by. Each is computed from counts, which add up over folds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from torch import Tensor

from hwtrain.evaluation.trigger import FloatArray, IntArray
from hwtrain.training.corpus import Task

_ROC_LEVELS = 256


class Counted(NamedTuple):
    """The items that a score counts, such as hits and false alarms, each with its place in the data.

    Attributes:
        positions: The position of the window at which each item lies, as in `Windows.positions`.
        columns: The index of the count that each item adds to, such as 0 for hits and 1 for misses.
    """

    positions: IntArray
    columns: IntArray

    @classmethod
    def of(cls, *positions: object) -> "Counted":
        """Return the items of all columns, given one list of window positions for each column."""
        by_column = [np.asarray(column, np.int64) for column in positions]
        return cls(np.concatenate(by_column), np.repeat(np.arange(len(by_column)), list(map(len, by_column))))


@dataclass(frozen=True)
class Criterion:
    """The definition of a score. Higher is better, and 1 is perfect.

    Attributes:
        name: The value of the setting `score` that chooses it.
        title: Its name in reports.
        columns: The number of counts that it needs.
        of_counts: A function from counts of shape (..., columns) to the score, which is NaN where it is undefined.
        count_windows: A function from logits and labels to each window's column, or None for a score of events.
        weighs_classes_equally: Whether a rare class counts as much as a common one.
    """

    name: str
    title: str
    columns: int
    of_counts: Callable[[FloatArray], FloatArray]
    count_windows: Callable[[Tensor, Tensor], IntArray] | None = None
    weighs_classes_equally: bool = False


def ratio(part: FloatArray, whole: FloatArray) -> FloatArray:
    """Return `part / whole`, and NaN where `whole` is 0."""
    return np.asarray(part / np.where(whole > 0, whole, np.nan))


def _f1(counts: FloatArray) -> FloatArray:
    found, missed, false = np.moveaxis(counts, -1, 0)
    return ratio(2 * found, (2 * found + missed + false) * (found + missed > 0))


EVENT_F1 = Criterion("event_f1", "event F1", 3, _f1)  # it counts found events, missed events and false alarms

WINDOW_SCORES = {
    "balanced_accuracy": "balanced accuracy",
    "accuracy": "accuracy",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "youden_j": "Youden's J",
    "f1": "window F1",
    "auroc": "AUROC",
}


def window_criterion(name: str, task: Task) -> Criterion:
    """Return one of `WINDOW_SCORES`, for this task's classes."""
    classes, title = len(task.classes), WINDOW_SCORES[name]
    if name == "auroc":
        return Criterion(name, title, 2 * (2 * _ROC_LEVELS + 1), _auroc, partial(_rank_columns, task.positive))
    of_counts = partial(_of_confusion, name, classes, task.positive)
    return Criterion(name, title, classes**2, of_counts, _confusion_columns, name in ("balanced_accuracy", "youden_j"))


def _confusion_columns(logits: Tensor, labels: Tensor) -> IntArray:
    return (labels * logits.shape[-1] + logits.argmax(dim=-1)).numpy()


def _of_confusion(name: str, classes: int, positive: int, counts: FloatArray) -> FloatArray:
    counts = counts.reshape(*counts.shape[:-1], classes, classes)
    right, present, total = counts.diagonal(axis1=-2, axis2=-1), counts.sum(axis=-1), counts.sum(axis=(-2, -1))
    if name == "accuracy":
        return ratio(right.sum(axis=-1), total)
    if name == "balanced_accuracy":
        shown = (present > 0).sum(axis=-1)
        return ratio(np.nansum(ratio(right, present), axis=-1), shown * (shown > 1))
    hits, wanted = right[..., positive], present[..., positive]
    false = counts[..., positive].sum(axis=-1) - hits
    if name == "f1":
        return _f1(np.stack([hits, wanted - hits, false], axis=-1))
    sensitivity, specificity = ratio(hits, wanted), 1 - ratio(false, total - wanted)
    return {"sensitivity": sensitivity, "specificity": specificity, "youden_j": sensitivity + specificity - 1}[name]


def _rank_columns(positive: int, logits: Tensor, labels: Tensor) -> IntArray:
    """Return each window's column for AUROC: its rank among quantiles of the positive windows' scores.

    Ties with a quantile have a column of their own, and the positive windows use the upper half of the columns.
    """
    scores, wanted = logits.double().softmax(dim=-1)[:, positive].numpy(), (labels == positive).numpy()
    levels = np.unique(np.quantile(scores[wanted], np.linspace(0, 1, _ROC_LEVELS), method="nearest"))
    places = levels.searchsorted(scores, side="left") + levels.searchsorted(scores, side="right")
    return np.asarray(wanted * (2 * _ROC_LEVELS + 1) + places)


def _auroc(counts: FloatArray) -> FloatArray:
    others, wanted = np.split(counts, 2, axis=-1)
    wins = (wanted * (others.cumsum(axis=-1) - others / 2)).sum(axis=-1)
    return ratio(wins, wanted.sum(axis=-1) * others.sum(axis=-1))
