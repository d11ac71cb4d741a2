"""Computing all scores of one predictor from its logits on the test windows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from statistics import fmean

import numpy as np
import torch
from torch import Tensor

from hwtrain.evaluation import window_metrics as metrics
from hwtrain.evaluation.bootstrap import resampling_of
from hwtrain.evaluation.chip_scores import ScoreCounter, ScoreResult
from hwtrain.evaluation.criteria import Counted, Criterion
from hwtrain.evaluation.event_scores import EventScore, Tested
from hwtrain.evaluation.population import Population, YieldCriterion
from hwtrain.evaluation.predictors import Predictor, off_chip, scores_of, trigger_of
from hwtrain.evaluation.score_settings import ScoreSettings
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.trigger import Trigger, smooth
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Alarms, Detector

ByFold = Sequence[Tensor]  # one chip's logits, (test windows, classes), for each fold

_MOST_CURVES = 20
_RANDOM_TRIES, _WINDOWS_IN_ALL_TRIES = 16, 1 << 24
# A model that gets this far from chance to a perfect score is not called "at chance", even if it is not significant.
_CLEARLY_ABOVE_CHANCE = 0.5


@dataclass(frozen=True, eq=False)
class PredictorScores:
    """One predictor's results. Metrics pool the folds' test windows, and are then averaged over chips.

    Attributes:
        on_chips: Whether it ran on chips. If not, it counts as one chip below.
        result: The score that it is judged by.
        event_result: The task's score of events, if any were scored. It equals the above unless `score` is set.
        accuracy: The accuracy of each chip of each fold.
        metrics: The scores of the windows by their names, such as `accuracy` and `auroc`.
        confusion: The chips' mean counts of windows, as (true class, predicted class).
        curves: The false and true positive rates of the first chips.
        events: Each chip's event scores. Only the first chip's lists its false alarms.
        event_metrics: Those scores, combined over all chips.
        first_chip: The smoothed scores of the first chip in each fold, if events are scored.
    """

    title: str
    on_chips: bool
    result: ScoreResult
    event_result: ScoreResult | None
    accuracy: Population
    metrics: dict[str, float]
    confusion: Tensor
    curves: list[tuple[Tensor, Tensor]]
    events: list[EventScore]
    event_metrics: dict[str, float]
    first_chip: Sequence[Tested]


class PredictorScorer:
    """Scores predictors on the test windows of these folds, all by the same rules and on the same resamples."""

    def __init__(self, corpus: Corpus, folds: Sequence[Fold], rules: ScoreSettings) -> None:
        self.corpus, self.task, self.folds, self.rules = corpus, corpus.task, folds, rules
        self.tests = [fold.test for fold in folds]
        self.windows = corpus.windows.subset(torch.stack([fold.tested for fold in folds]).any(dim=0))
        self.resampling = resampling_of(corpus, self.windows)
        self._order = torch.cat([test.positions for test in self.tests]).argsort()
        self._folds = np.repeat(np.arange(len(folds)), list(map(len, self.tests)))[self._order.numpy()]

    def trigger(self, predict: Predictor, training: Windows, alarms: Alarms | None) -> Trigger | None:
        """Return a predictor's trigger, fitted to the training windows, or None if no events are scored."""
        if self.rules.tolerances is None:
            return None
        return trigger_of(predict, training, self.task, alarms, self.rules.doubt_marks)

    def log_priors(self, detectors: Sequence[Detector]) -> list[Tensor]:
        """Return the log prior that is added to each fold's logits, to undo training on class-balanced batches."""
        pairs = zip(detectors, self.folds, strict=True)
        return [detector.log_prior(fold.training) * self.rules.restores_shares for detector, fold in pairs]

    def in_software(self, title: str, detectors: Sequence[Detector], stage: str) -> PredictorScores:
        """Return the scores of a stage of each fold's model, with no hardware."""
        logits, triggers = [], []
        for detector, fold, test in zip(detectors, self.folds, self.tests, strict=True):
            logits.append((predict := off_chip(detector, stage, fold.chip_seed))(test)[0])
            triggers.append(self.trigger(predict, fold.training.windows, detector.alarms))
        return self.score(title, False, [logits], triggers, self.log_priors(detectors))

    def yield_criterion(self, software: ScoreResult, margin: float) -> YieldCriterion:
        """Return the criterion for a working chip, given the software model's score and the yield margin."""
        difference = software.estimate.minus(software.chance)
        at_chance = difference.sign < 1 and difference.value <= _CLEARLY_ABOVE_CHANCE * (1 - software.chance.value)
        shares = None
        if software.chip_scores.criterion.count_windows is None:  # missing one of n events costs about 1 / (2 n) of F1
            shares = [2 * margin * len(test.episodes[test.episodes >= 0].unique()) for test in self.tests]
        return YieldCriterion(software.chip_scores, list(map(len, self.tests)), at_chance, shares)

    def score(
        self,
        title: str,
        on_chips: bool,
        chips: Iterable[ByFold],
        triggers: Sequence[Trigger | None],
        log_priors: Sequence[Tensor],
    ) -> PredictorScores:
        """Return the scores of a predictor, given each chip's logits, and each fold's trigger and log prior."""
        labels, positive, count_windows = self.windows.labels, self.task.positive, self.rules.criterion.count_windows
        recordings = None if self.corpus.kind.event_criterion else self.windows.recordings
        of_events = self._tally(self.corpus.kind.event_criterion) if self.rules.tolerances else None
        of_windows = self._tally(self.rules.criterion)
        accuracies, measured, confusions = [], [], []
        events: list[EventScore] = []
        curves: list[tuple[Tensor, Tensor]] = []
        first_chips: list[list[Tested]] = []
        for logits in chips:
            if of_events:
                tested = [self.tested(*of_fold) for of_fold in zip(logits, self.tests, triggers, strict=True)]
                if len(first_chips) < self._tries:
                    first_chips.append(tested)
                of_events.add((chip := self.events(tested)).counted)
                events.append(chip._replace(false_alarms=()) if events else chip)
            logits = [output + log_prior for output, log_prior in zip(logits, log_priors, strict=True)]
            pairs = zip(logits, self.tests, strict=True)
            accuracies.append([int((output.argmax(dim=-1) == test.labels).sum()) / len(test) for output, test in pairs])
            pooled = torch.cat(logits)[self._order]
            if count_windows:
                of_windows.add(self._counted(pooled))
            measured.append(metrics.measure(pooled, labels, positive, recordings))
            confusions.append(metrics.confusion(pooled, labels))
            if len(curves) < _MOST_CURVES:
                curves.append(metrics.roc(pooled, labels, positive))
        by_events = of_events.result([*self._constant_alarms, self._random_alarms(first_chips)]) if of_events else None
        return PredictorScores(
            title,
            on_chips,
            by_events if by_events and not count_windows else of_windows.result(self._constant_classes),
            by_events,
            Population(np.array(accuracies).T.copy(), list(map(len, self.tests))),
            {name: fmean(chip[name] for chip in measured) for name in measured[0]},
            torch.stack(confusions).mean(dim=0),
            curves,
            events,
            self._over_chips(events, on_chips),
            first_chips[0] if first_chips else (),
        )

    def tested(self, logits: Tensor, windows: Windows, trigger: Trigger | None) -> Tested:
        """Return windows with the smoothed scores of their logits, which are (windows, classes)."""
        assert trigger
        scores = scores_of(logits, self.task.positive)
        return Tested(windows, smooth(scores, windows.positions.numpy(), trigger.smoothing_windows), trigger)

    def events(self, tested: Sequence[Tested]) -> EventScore:
        """Return the task's event scores of one chip."""
        score: EventScore = self.corpus.kind.score_events(self.corpus, tested, self.rules.tolerances)
        return score

    def _tally(self, criterion: Criterion) -> ScoreCounter:
        return ScoreCounter(criterion, self.windows.positions.numpy(), self._folds, self.resampling)

    def _counted(self, logits: Tensor) -> Counted:
        assert self.rules.criterion.count_windows
        return Counted(self.windows.positions.numpy(), self.rules.criterion.count_windows(logits, self.windows.labels))

    @cached_property
    def _constant_classes(self) -> list[list[Counted]]:
        """The counts of the detectors that always predict one class.

        By any score of windows, random predictions do no better than the best of these.
        """
        return [[self._counted(logits.expand(len(self.windows), -1))] for logits in torch.eye(len(self.task.classes))]

    @cached_property
    def _constant_alarms(self) -> list[list[Counted]]:
        """The event counts of two constant detectors: one never fires, and one always fires."""
        plain = Trigger.of(Alarms())
        levels = ([Tested(test, np.full(len(test), level), plain) for test in self.tests] for level in (0.0, 1.0))
        return [[self.events(tested).counted] for tested in levels]

    def _random_alarms(self, chips: Sequence[Sequence[Tested]]) -> list[Counted]:
        """Return the event counts of the chips' own alarms after random circular shifts in time."""
        rng = np.random.default_rng(0)
        # A shift keeps the number and the lengths of the alarms. Stratified shifts lower the variance of their mean.
        shares = [(rng.permutation(self._tries) + rng.random(self._tries)) / self._tries for _ in self.tests]
        tries = []
        for folds, its_shares in zip(islice(cycle(chips), self._tries), np.transpose(shares), strict=True):
            pairs = zip(folds, its_shares, strict=True)
            moved = [fold._replace(smoothed=np.roll(fold.smoothed, int(at * len(fold.smoothed)))) for fold, at in pairs]
            tries.append(self.events(moved).counted)
        return tries

    @property
    def _tries(self) -> int:
        return max(2, min(_RANDOM_TRIES, _WINDOWS_IN_ALL_TRIES // len(self.windows)))

    def _over_chips(self, events: Sequence[EventScore], on_chips: bool) -> dict[str, float]:
        """Return each metric's mean over the chips that have a value, unless the task combines them otherwise."""
        names = dict.fromkeys(name for chip in events for name in chip.metrics)
        by_chip = {name: [chip.metrics[name] for chip in events if name in chip.metrics] for name in names}
        means = {name: fmean(values) for name, values in by_chip.items()}
        if "f1" in means and on_chips:
            means["f1_p05"] = float(np.quantile(by_chip["f1"], 0.05, method="median_unbiased"))
        return dict(self.corpus.kind.over_chips(means, by_chip)) if events else {}
