"""How well one set of predictions does, per window and per recording."""

from typing import NamedTuple

import torch
from torch import Tensor
from torchmetrics.functional.classification import binary_auroc, binary_roc, multiclass_confusion_matrix

METRICS = {
    "accuracy": "Accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "youden_j": "Youden's J",
    "f1": "F1",
    "auroc": "AUROC",
}
_CURVE_STEPS = 2000


class Curve(NamedTuple):
    false_rate: Tensor
    true_rate: Tensor
    area: float


def measure(logits: Tensor, labels: Tensor, positive: int, recordings: Tensor | None = None) -> dict[str, float]:
    """Each of METRICS per window and, given `recordings`, as `recording_*` from each one's mean probabilities.

    logits is (windows, classes). All but accuracy are of the positive class against the rest.
    """
    probabilities = logits.double().softmax(dim=-1)
    per_window = _measure(probabilities, labels, positive)
    if logits.shape[1] > 2:
        per_window |= _one_against_rest(confusion(probabilities, labels))
    if recordings is None:
        return per_window
    counts = recordings.bincount()
    means = probabilities.new_zeros(len(counts), logits.shape[1]).index_add_(0, recordings, probabilities)
    classes = torch.zeros_like(counts).scatter_(0, recordings, labels)
    per_recording = _measure(means / counts[:, None], classes, positive)
    return per_window | {f"recording_{name}": value for name, value in per_recording.items()}


def confusion(scores: Tensor, labels: Tensor) -> Tensor:
    """Counts, as (true class, predicted class)."""
    return multiclass_confusion_matrix(scores.argmax(dim=-1), labels, scores.shape[1], validate_args=False).double()


def roc(logits: Tensor, labels: Tensor, positive: int) -> tuple[Tensor, Tensor]:
    """False and true positive rates."""
    return curve(logits.double().softmax(dim=-1)[:, positive], labels == positive)[:2]


def curve(scores: Tensor, wanted: Tensor) -> Curve:
    false_rate, true_rate, _ = binary_roc(scores.double(), wanted.long())
    steps = ((false_rate + true_rate) * _CURVE_STEPS).floor()  # no more points than a plot can show
    kept = steps.diff(prepend=steps[:1] - 1) > 0
    return Curve(false_rate[kept], true_rate[kept], float(torch.trapezoid(true_rate, false_rate)))


def _one_against_rest(counts: Tensor) -> dict[str, float]:
    """Each class against the others, averaged with the classes' shares as weights."""
    found, present, called = counts.diagonal(), counts.sum(dim=1), counts.sum(dim=0)
    by_class = {
        "accuracy": 1 - (present + called - 2 * found) / counts.sum(),
        "precision": found / called.clamp(min=1),
        "recall": found / present.clamp(min=1),
    }
    return {f"weighted_{name}": float((each * present).sum() / counts.sum()) for name, each in by_class.items()}


def _measure(probabilities: Tensor, labels: Tensor, positive: int) -> dict[str, float]:
    counts = confusion(probabilities, labels)
    found, present, called = counts[positive, positive], counts[positive].sum(), counts[:, positive].sum()
    # torchmetrics takes anything above 1 for a logit, which a rounded mean could be.
    scores = probabilities[:, positive].clamp(max=1)
    sensitivity, specificity = float(found / present), float(1 - (called - found) / (len(labels) - present))
    return {
        "accuracy": float(counts.trace() / len(labels)),
        "sensitivity": sensitivity,
        "specificity": specificity,
        "youden_j": sensitivity + specificity - 1,
        "f1": float(2 * found / (present + called)),
        "auroc": float(binary_auroc(scores, (labels == positive).long(), validate_args=False)),
    }
