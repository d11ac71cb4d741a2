"""Scoring a model's smaller variants and its alternative decision rules on the test windows."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

import torch

from hwtrain.evaluation import window_metrics as metrics
from hwtrain.evaluation.cross_validation import TrainedFolds
from hwtrain.evaluation.predictors import in_chunks
from hwtrain.training.abilities import ComparesRules, HasVariants


@torch.no_grad()
def variant_rows(trained_folds: TrainedFolds, cost_figures: Mapping[str, Any]) -> list[dict[str, float]]:
    """Return each variant's size, mean power and Youden's J, on the first chip of every fold."""
    by_fold = [
        detector.variants(trained_folds.hardware, fold.chips(trained_folds.hardware, 1)[0], cost_figures)
        for detector, fold in trained_folds.pairs
        if isinstance(detector, HasVariants)
    ]
    labels, rows = torch.cat([fold.test.labels for _, fold in trained_folds.pairs]), []
    for variants in zip(*by_fold, strict=True):
        logits = [
            in_chunks(variant.stream, fold.test, detector.device)[0] + detector.log_prior(fold.training)
            for variant, (detector, fold) in zip(variants, trained_folds.pairs, strict=True)
        ]
        youden_j = metrics.measure(torch.cat(logits), labels, trained_folds.corpus.positive)["youden_j"]
        power_w = fmean(variant.power_w for variant in variants)
        average_w = fmean(variant.average_power_w or variant.power_w for variant in variants)
        rows.append(
            {"pairs": variants[0].pairs, "power_w": power_w, "youden_j": youden_j, "average_power_w": average_w}
        )
    return rows


def rule_curves(trained_folds: TrainedFolds) -> dict[str, metrics.Curve]:
    """Return the ROC curve of each of the model's decision rules, on the first chip of every fold."""
    rules, scores = [], []
    for detector, fold in trained_folds.pairs:
        if not isinstance(detector, ComparesRules):
            return {}
        stream = detector.rule_scores(trained_folds.hardware, fold.chips(trained_folds.hardware, 1)[0])
        rules = list(detector.rules)
        scores.append(in_chunks(stream, fold.test, detector.device))
    wanted = torch.cat([fold.test.labels == trained_folds.corpus.positive for _, fold in trained_folds.pairs])
    return {rule: metrics.curve(row, wanted) for rule, row in zip(rules, torch.cat(scores, dim=1), strict=True)}
