"""The reference detectors that every model is compared with: a threshold baseline and a linear model."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from hwtrain.evaluation.blocks import subject_of_each_window
from hwtrain.evaluation.linear import LinearReference
from hwtrain.evaluation.predictor_scores import PredictorScorer, PredictorScores
from hwtrain.evaluation.predictors import of_reference
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.detector import Alarms, Baseline, FitsToScore

REFERENCES = {"chance": "chance", "baseline": "the threshold baseline", "linear": "the linear model"}


def baseline_score(scorer: PredictorScorer, baseline: Baseline) -> tuple[PredictorScores, list[str]]:
    """Fit the baseline to each fold. Return its scores, and the feature that it thresholds in each fold."""
    logits, triggers, described = [], [], []
    for fold, test in zip(scorer.folds, scorer.tests, strict=True):
        training = fold.training.windows
        if scorer.rules.fit_to_score and isinstance(baseline, FitsToScore):
            baseline.fit_to_score(training, partial(_training_score, scorer, training, baseline.alarms))
        else:
            baseline.fit(training)
        described.append(baseline.describe())
        logits.append(of_reference(baseline.logits)(test)[0])
        triggers.append(scorer.trigger(of_reference(baseline.logits), training, baseline.alarms))
    return scorer.score("Baseline", False, [logits], triggers, [torch.zeros(1)] * len(logits)), described


def linear_score(scorer: PredictorScorer) -> PredictorScores:
    """Return the scores of log band powers and a logistic regression, fitted to each fold."""
    logits, triggers, log_priors, subjects = [], [], [], subject_of_each_window(scorer.corpus)
    for fold, test in zip(scorer.folds, scorer.tests, strict=True):
        training, tested = fold.training.windows, fold.tested.numpy()
        linear = LinearReference(scorer.task, pools_channels=not np.isin(subjects[tested], subjects[~tested]).any())
        linear.fit(training)
        logits.append(of_reference(linear.logits)(test)[0])
        triggers.append(scorer.trigger(of_reference(linear.logits), training, None))
        log_priors.append(training.labels.bincount().log() * scorer.rules.restores_shares)
    return scorer.score("Linear", False, [logits], triggers, log_priors)


def _training_score(scorer: PredictorScorer, windows: Windows, alarms: Alarms | None, logits: Tensor) -> float:
    criterion = scorer.rules.criterion
    if criterion.count_windows:
        columns = criterion.count_windows(logits, windows.labels)
    else:
        trigger = scorer.trigger(lambda _: logits[None], windows, alarms)
        columns = scorer.events([scorer.tested(logits, windows, trigger)]).counted.columns
    return float(criterion.of_counts(np.bincount(columns, minlength=criterion.columns).astype(np.float64)))
