"""Scoring the baseline and every stage of a model on the test windows of all folds."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from hwtrain.chips import Hardware
from hwtrain.evaluation import metrics
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.population import ROUNDING, Population
from hwtrain.evaluation.predictors import (
    Predictor,
    in_pieces,
    of_baseline,
    off_chip,
    on_chips,
    scores_of,
    trigger_of,
    trigger_on_chip,
)
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.trigger import Trigger, smooth
from hwtrain.recordings.windows import Windows
from hwtrain.training.abilities import RunsInMemTorch
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Alarms, Baseline, Detector

ByFold = Sequence[Tensor]  # one chip's logits, (test windows, classes), for each fold

_CHIPS_FOR_CONTEXT = 20  # for the earlier stages, and for ROC curves
_VALUES_FOR_CONTEXT = 1 << 28  # on more data than that many chips can see in this budget, they get fewer
_LOGITS_AT_ONCE = 1 << 23


class Trial(NamedTuple):
    """What was scored: each fold's model with its fold, and the hardware."""

    corpus: Corpus
    pairs: Sequence[tuple[Detector, Fold]]
    hardware: Hardware


@dataclass(frozen=True, eq=False)
class Score:
    """One predictor's results. Metrics pool the folds' test windows, and are then averaged over chips.

    Attributes:
        title: What the report calls the predictor.
        on_chips: Whether it ran on chips. If not, it counts as one chip below.
        population: The accuracy of each chip of each fold.
        metrics: The scores of the windows by their names, such as `accuracy` and `auroc`.
        confusion: The chips' mean counts of windows, as (true class, predicted class).
        curves: The false and true positive rates of the first chips.
        events: Each chip's event scores. It is empty where no events are scored.
        event_metrics: Those scores, combined over all chips.
        first_chip: What the first chip of each fold saw, where events are scored.
    """

    title: str
    on_chips: bool
    population: Population
    metrics: dict[str, float]
    confusion: Tensor
    curves: list[tuple[Tensor, Tensor]]
    events: list[EventScore]
    event_metrics: dict[str, float]
    first_chip: Sequence[Tested]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores of the baseline and of a model's stages, in software and on chips.

    Attributes:
        trial: The corpus, the folds with their models, and the hardware.
        scores: The results by key: `baseline`, `software` (the first stage), any stages between, `STAGE_on_chips` for
            all but the last, `hardware` (the last stage on chips) and, if it was asked for, `memtorch`.
        yield_margin: How much a chip may lose to the software model and still work. 0.01 is one point.
        baseline_rules: What each fold's baseline puts a threshold on.
        triggers: The trigger of each fold's last stage on chips.
    """

    trial: Trial
    scores: dict[str, Score]
    yield_margin: float
    baseline_rules: list[str]
    triggers: list[Trigger]

    @property
    def judged_by_events(self) -> bool:
        """Whether event F1 is the headline score, in place of accuracy."""
        return bool(self.trial.corpus.kind.judged_by_events and self.scores["hardware"].events)

    @property
    def beats_baseline(self) -> bool:
        """Whether the chips have a better headline score than the baseline."""
        chips, baseline = self.scores["hardware"], self.scores["baseline"]
        if self.judged_by_events:
            return chips.event_metrics["f1"] > baseline.event_metrics["f1"]
        return chips.metrics["accuracy"] > baseline.metrics["accuracy"]

    @property
    def event_yield(self) -> float | None:
        """The share of chips whose event F1, over all folds, is within the margin of the software model's."""
        if (software := self.scores["software"].event_metrics.get("f1")) is None:
            return None
        losses = (software - chip.metrics["f1"] for chip in self.scores["hardware"].events)
        return fmean(loss <= self.yield_margin + ROUNDING for loss in losses)

    def summary(self) -> dict[str, float]:
        """Return the scores as results.json has them, under keys such as `hardware/accuracy`."""
        summary: dict[str, float] = {}
        for key, score in self.scores.items():
            names = score.metrics if key in ("baseline", "software", "hardware") else ["accuracy"]
            summary |= {f"{key}/{name}": score.metrics[name] for name in names}
            prefix = "events" if key == "hardware" else f"{key}_events"
            summary |= {f"{prefix}/{name}": value for name, value in score.event_metrics.items()}
        summary |= {} if self.event_yield is None else {"events/yield": self.event_yield}
        return summary | {f"hardware/{name}": value for name, value in self.statistics("hardware").items()}

    def statistics(self, key: str) -> dict[str, float]:
        """Return the spread and the yield of one of the `scores`."""
        return self.scores[key].population.statistics(self.scores["software"].population, self.yield_margin)


def evaluate(
    corpus: Corpus,
    folds: Sequence[Fold],
    detectors: Sequence[Detector],
    baseline: Baseline,
    hardware: Hardware,
    *,
    chips: int,
    yield_margin: float,
    tolerances: Tolerances | None = None,
    memtorch_chips: int = 0,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    """Return the scores of the baseline and of every stage, given a trained detector for each fold.

    The last stage runs on `chips` chips a fold, and earlier ones on a few. Without `tolerances`, no events are scored.
    `on_progress` hears the share of the work on chips that is done.
    """
    stages, windows = detectors[0].stages, corpus.windows
    first, last = next(iter(stages)), list(stages)[-1]
    pairs, scorer = list(zip(detectors, folds, strict=True)), _Scorer(corpus, folds, tolerances, detectors[0])

    logits, rules, triggers = [], [], []
    for fold in folds:
        baseline.fit(fold.training.windows)
        rules.append(baseline.describe())
        logits.append(of_baseline(baseline)(fold.test)[0])
        triggers += scorer.triggers(of_baseline(baseline), fold, baseline.alarms)
    scores = {"baseline": scorer.score("Baseline", False, [logits], triggers, with_prior=False)}

    for stage, title in stages.items():
        if stage == first or stage != last:
            predictors = [(off_chip(detector, stage, fold.chip_seed), fold) for detector, fold in pairs]
            logits = [predict(fold.test)[0] for predict, fold in predictors]
            triggers = [
                trigger
                for pair in predictors
                if stage == first
                for trigger in scorer.triggers(*pair, detectors[0].alarms)
            ]
            key, title = ("software", f"{title} (software)") if stage == first else (stage, title)
            scores[key] = scorer.score(title, False, [logits], triggers)

    affordable = max(1, _VALUES_FOR_CONTEXT // (len(windows) * windows.length * len(corpus.task.channels)))
    counts = {stage: chips if stage == last else min(chips, _CHIPS_FOR_CONTEXT, affordable) for stage in stages}
    done = 0.0

    def by_chip(stage: str) -> Iterator[ByFold]:
        nonlocal done
        count = len(folds[0].chips(hardware, counts[stage]))
        at_once = max(1, _LOGITS_AT_ONCE // (len(windows) * len(corpus.classes)))
        for begin in range(0, count, at_once):
            group = []
            for detector, fold in pairs:
                drawn = fold.chips(hardware, count)[begin : begin + at_once]
                group.append(on_chips(detector, stage, hardware, drawn, fold.training)(fold.test))
                done += counts[stage] / math.ceil(count / at_once)
                on_progress(done / sum(counts.values()) / len(folds))
            yield from zip(*group, strict=True)

    triggers = [trigger_on_chip(detector, hardware, fold.training) for detector, fold in pairs]
    for stage, title in stages.items():
        key = "hardware" if stage == last else f"{stage}_on_chips"
        scores[key] = scorer.score(f"{title} on chips", True, by_chip(stage), triggers * (stage == last))

    if memtorch_chips:
        theirs = [_in_memtorch(detector, fold, hardware, memtorch_chips) for detector, fold in pairs]
        scores["memtorch"] = scorer.score("The same in MemTorch", True, zip(*theirs, strict=True), [])

    return Evaluation(Trial(corpus, pairs, hardware), scores, yield_margin, rules, triggers)


def _in_memtorch(detector: Detector, fold: Fold, hardware: Hardware, chips: int) -> Tensor:
    opinion = cast(RunsInMemTorch, detector).second_opinion(hardware)
    stream = opinion.on_chips(fold.chips(hardware, chips), fold.training)
    return in_pieces(stream, fold.test, detector.device)


class _Scorer:
    def __init__(
        self, corpus: Corpus, folds: Sequence[Fold], tolerances: Tolerances | None, detector: Detector
    ) -> None:
        self.corpus, self.task = corpus, corpus.task
        self.tolerances = tolerances if corpus.kind.scores_events else None
        self.tests = [fold.test for fold in folds]
        self.log_priors = [detector.log_prior(fold.training) for fold in folds]
        self.order = torch.cat([fold.tested.nonzero()[:, 0] for fold in folds]).argsort()

    def triggers(self, predict: Predictor, fold: Fold, alarms: Alarms | None) -> list[Trigger]:
        """Return the fold's one trigger, or none if no events are scored."""
        return [] if self.tolerances is None else [trigger_of(predict, fold.training.windows, self.task, alarms)]

    def score(
        self, title: str, on_chips: bool, chips: Iterable[ByFold], triggers: Sequence[Trigger], with_prior: bool = True
    ) -> Score:
        windows, positive = self.corpus.windows, self.task.positive
        accuracies, measured, confusions, events = [], [], [], []
        curves: list[tuple[Tensor, Tensor]] = []
        first_chip: Sequence[Tested] = ()
        for logits in chips:
            if triggers and self.tolerances:
                tested = [self._tested(*of_fold) for of_fold in zip(logits, self.tests, triggers, strict=True)]
                first_chip = first_chip or tested
                events.append(self.corpus.kind.score_events(self.corpus, tested, self.tolerances))
            if with_prior:
                logits = [output + log_prior for output, log_prior in zip(logits, self.log_priors, strict=True)]
            pairs = zip(logits, self.tests, strict=True)
            accuracies.append([int((output.argmax(dim=-1) == test.labels).sum()) / len(test) for output, test in pairs])
            pooled = torch.cat(list(logits))[self.order]
            recordings = None if self.corpus.kind.scores_events else windows.recordings
            measured.append(metrics.measure(pooled, windows.labels, positive, recordings))
            confusions.append(metrics.confusion(pooled, windows.labels))
            if len(curves) < _CHIPS_FOR_CONTEXT:
                curves.append(metrics.roc(pooled, windows.labels, positive))
        means = {name: fmean(chip[name] for chip in measured) for name in measured[0]}
        population = Population(np.array(accuracies).T.copy(), [len(test) for test in self.tests])
        confusion, over_chips = torch.stack(confusions).mean(dim=0), self._over_chips(events, on_chips)
        return Score(title, on_chips, population, means, confusion, curves, events, over_chips, first_chip)

    def _tested(self, logits: Tensor, test: Windows, trigger: Trigger) -> Tested:
        scores = scores_of(logits, self.task.positive)
        return Tested(test, smooth(scores, test.positions.numpy(), trigger.smoothing_windows), trigger)

    def _over_chips(self, events: Sequence[EventScore], on_chips: bool) -> dict[str, float]:
        """Each metric's mean over the chips that have a value, unless the task combines them otherwise."""
        names = dict.fromkeys(name for chip in events for name in chip.metrics)
        by_chip = {name: [chip.metrics[name] for chip in events if name in chip.metrics] for name in names}
        means = {name: fmean(values) for name, values in by_chip.items()}
        if "f1" in means and on_chips:
            means["f1_p05"] = float(np.quantile(by_chip["f1"], 0.05, method="median_unbiased"))
        return dict(self.corpus.kind.over_chips(means, by_chip)) if events else {}
