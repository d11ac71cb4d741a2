"""Classification metrics of one set of predictions, per window and per recording."""

from typing import NamedTuple

import torch
from torch import Tensor
from torchmetrics.functional.classification import binary_auroc, binary_roc, multiclass_confusion_matrix

METRICS = {
    "balanced_accuracy": "Balanced accuracy",
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "youden_j": "Youden's J",
    "f1": "F1",
    "auroc": "AUROC",
}
_CURVE_STEPS = 2000


class Curve(NamedTuple):
    """A ROC curve, and the area under it."""

    false_rate: Tensor
    true_rate: Tensor
    area: float


def measure(logits: Tensor, labels: Tensor, positive: int, recordings: Tensor | None = None) -> dict[str, float]:
    """Return each of `METRICS` per window and, given `recordings`, as `recording_*` from their mean probabilities.

    `logits` is (windows, classes). All but the accuracies are of the positive class against the rest.
    """
    probabilities = logits.double().softmax(dim=-1)
    per_window = _measure(probabilities, labels, positive)
    if logits.shape[1] > 2:
        per_window |= _one_against_rest(confusion(probabilities, labels))
    if recordings is None:
        return per_window
    _, recordings, counts = recordings.unique(return_inverse=True, return_counts=True)
    means = probabilities.new_zeros(len(counts), logits.shape[1]).index_add_(0, recordings, probabilities)
    classes = torch.zeros_like(counts).scatter_(0, recordings, labels)
    per_recording = _measure(means / counts[:, None], classes, positive)
    return per_window | {f"recording_{name}": value for name, value in per_recording.items()}


def confusion(scores: Tensor, labels: Tensor) -> Tensor:
    """Return the counts of windows as (true class, predicted class), from scores of (windows, classes)."""
    return multiclass_confusion_matrix(scores.argmax(dim=-1), labels, scores.shape[1], validate_args=False).double()


def roc(logits: Tensor, labels: Tensor, positive: int) -> tuple[Tensor, Tensor]:
    """Return the false and true positive rates of the positive class, from logits of (windows, classes)."""
    return curve(logits.double().softmax(dim=-1)[:, positive], labels == positive)[:2]


def curve(scores: Tensor, wanted: Tensor) -> Curve:
    """Return the ROC curve of scores that should be high where `wanted` is true, thinned for plotting."""
    false_rate, true_rate, _ = binary_roc(scores.double(), wanted.long())
    steps = ((false_rate + true_rate) * _CURVE_STEPS).floor()  # no more points than a plot can show
    kept = steps.diff(prepend=steps[:1] - 1) > 0
    return Curve(false_rate[kept], true_rate[kept], float(torch.trapezoid(true_rate, false_rate)))


def _one_against_rest(counts: Tensor) -> dict[str, float]:
    """Return one-against-rest accuracy, precision and recall, averaged with the classes' shares as weights."""
    hits, present, predicted = counts.diagonal(), counts.sum(dim=1), counts.sum(dim=0)
    by_class = {
        "accuracy": 1 - (present + predicted - 2 * hits) / counts.sum(),
        "precision": hits / predicted.clamp(min=1),
        "recall": hits / present.clamp(min=1),
    }
    return {f"weighted_{name}": float((scores * present).sum() / counts.sum()) for name, scores in by_class.items()}


def _measure(probabilities: Tensor, labels: Tensor, positive: int) -> dict[str, float]:
    counts = confusion(probabilities, labels)
    hits, present, predicted = counts[positive, positive], counts[positive].sum(), counts[:, positive].sum()
    # torchmetrics takes anything above 1 for a logit, which a rounded mean could be.
    scores = probabilities[:, positive].clamp(max=1)
    sensitivity, specificity = float(hits / present), float(1 - (predicted - hits) / (len(labels) - present))
    return {
        "balanced_accuracy": float((counts.diagonal() / counts.sum(dim=1)).nanmean()),
        "accuracy": float(counts.trace() / len(labels)),
        "sensitivity": sensitivity,
        "specificity": specificity,
        "youden_j": sensitivity + specificity - 1,
        "f1": float(2 * hits / (present + predicted)),
        "auroc": float(binary_auroc(scores, (labels == positive).long(), validate_args=False)),
    }
