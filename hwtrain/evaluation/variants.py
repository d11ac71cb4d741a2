"""Smaller versions of a model, scored on the test windows."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import torch

from hwtrain.chips import Hardware
from hwtrain.evaluation.metrics import measure
from hwtrain.evaluation.predictors import in_pieces
from hwtrain.evaluation.splits import Fold
from hwtrain.training.detector import Detector


@torch.no_grad()
def variant_rows(
    detectors: Sequence[Detector], folds: Sequence[Fold], hardware: Hardware, figures: Mapping[str, Any]
) -> list[dict[str, float]]:
    """Each on the first chip of every fold, with the folds' mean power."""
    pairs, rows = list(zip(detectors, folds, strict=True)), []
    labels = torch.cat([fold.test.labels for fold in folds])
    by_fold = [detector.variants(hardware, fold.chips(hardware, 1)[0], figures) for detector, fold in pairs]
    for variants in zip(*by_fold, strict=True):
        logits = [
            in_pieces(each.stream, fold.test, detector.device)[0] + detector.log_prior(fold.training)
            for each, (detector, fold) in zip(variants, pairs, strict=True)
        ]
        youden_j = measure(torch.cat(logits), labels, detectors[0].task.positive)["youden_j"]
        rows.append(
            {"pairs": variants[0].pairs, "power_w": fmean(each.power_w for each in variants), "youden_j": youden_j}
        )
    return rows
