"""Scores, ablations and evaluations with chosen results, which need no training."""

import numpy as np
import torch
from corpora import eeg_uv, write_events

from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.crossbar import CrossbarHardware
from hwtrain.evaluation.ablation.findings import Ablation, PointScores
from hwtrain.evaluation.ablation.plan import Plan
from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.chip_scores import ChipScores
from hwtrain.evaluation.criteria import Criterion, ratio
from hwtrain.evaluation.cross_validation import Evaluation, TrainedFolds
from hwtrain.evaluation.population import Population, YieldCriterion
from hwtrain.evaluation.predictor_scores import PredictorScorer
from hwtrain.evaluation.score_settings import ScoreSettings
from hwtrain.evaluation.splits import assign_folds, make_folds
from hwtrain.evaluation.trigger import Trigger

SHARE = Criterion("share", "share", 2, lambda counts: ratio(counts[..., 0], counts.sum(axis=-1)))
ABLATION = {"axes": {}, "target_yield": 0.9} | dict.fromkeys(["grid", "alone", "weights", "repairs", "target_accuracy"])


def rating(scores, chance=0.5):
    """`scores` is (folds, chips), and each is a share of 1,000 things."""
    scores = np.asarray(scores, float)
    trivial = np.full((len(scores), 1), chance)
    return ChipScores(SHARE, *(1000 * np.stack([shares, 1 - shares], axis=-1) for shares in (scores, trivial)))


def plan(hardware=None, **settings):
    return Plan(ABLATION | settings, hardware or CrossbarHardware(), ["float", "hardware"])


def ablation(losses, **settings):
    """Two folds of unequal difficulty. `losses` gives a setting's loss on each of four chips."""
    made, software = plan(**settings), np.array([[0.99], [0.91]])
    results = {
        point: measured(software - np.ones(4) * losses.get(next(iter(point.settings), None), 0))
        for point in made.points
    }
    return Ablation(made, results, measured(software), YieldCriterion(rating(software), [1, 1]), 0.01)


def measured(scores):
    return PointScores(rating(scores), Interval(*[scores.mean()] * 3), Population(scores, [1, 1]))


def night(root, events_s, seconds, *settings):
    """The corpus of one recording of noise with these marked events."""
    np.save(root / "night.npy", eeg_uv(0, 1, seconds, 32))
    write_events(root / "night_events.tsv", events_s)
    return build(compose("train", ["data=folder", f"data.root={root}", "data.sample_rate_hz=32", *settings]), "data")


def during(spans_s):
    """A detector that fires on the windows that begin in these spans."""
    return lambda windows: sum(
        ((windows.onsets_s >= onset_s) & (windows.onsets_s < end_s) for onset_s, end_s in spans_s),
        torch.zeros(len(windows)),
    )


def evaluation(corpus, software, chips, linear=None, folds=2, margin=0.01):
    """The evaluation of detectors that each map windows to 0 or 1. The baseline, and by default linear, never fire."""
    rules = ScoreSettings(corpus.kind.event_criterion, corpus.kind.tolerances(corpus, {})[0], True, True)
    scorer = PredictorScorer(corpus, make_folds(corpus, assign_folds(corpus, "time", folds, 0), 0), rules)
    triggers, never = [Trigger(1, 0.5, 0.5, 0)] * folds, during([])
    detectors = {"baseline": [never], "linear": [linear or never], "software": [software], "hardware": chips}

    def score(key):
        logits = [[9 * torch.eye(2)[chip(test).long()] for test in scorer.tests] for chip in detectors[key]]
        return scorer.score(key.capitalize(), key == "hardware", logits, triggers, [torch.zeros(1)] * folds)

    scores = {key: score(key) for key in detectors}
    return Evaluation(TrainedFolds(corpus, [], CrossbarHardware()), scorer, scores, margin, ["RMS"], triggers)
