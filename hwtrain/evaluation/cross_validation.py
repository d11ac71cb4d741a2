"""Scoring the references and every stage of a model on the test windows of all folds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

from torch import Tensor

from hwtrain.chips import Hardware
from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.chip_scores import Estimate
from hwtrain.evaluation.population import YieldCriterion
from hwtrain.evaluation.predictor_scores import ByFold, PredictorScorer, PredictorScores
from hwtrain.evaluation.predictors import in_chunks, on_chips, on_trigger_chip, trigger_of
from hwtrain.evaluation.references import REFERENCES, baseline_score, linear_score
from hwtrain.evaluation.score_settings import ScoreSettings
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.trigger import Trigger
from hwtrain.training.abilities import RunsInMemTorch
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Baseline, Detector

_MAIN = ("baseline", "linear", "software", "hardware")
_EARLY_STAGE_CHIPS = 20  # the most chips for the stages before the last
_EARLY_STAGE_SAMPLES = 1 << 28  # those stages get fewer chips if chips x samples would exceed this
_LOGITS_AT_ONCE = 1 << 23


class TrainedFolds(NamedTuple):
    """What is evaluated: the corpus, each fold with its trained model, and the hardware."""

    corpus: Corpus
    pairs: Sequence[tuple[Detector, Fold]]
    hardware: Hardware


class ChipChunk(NamedTuple):
    """An independent chunk of the evaluation: one stage of one fold's model, on a range of chips."""

    fold: int  # the position among the folds that are scored
    stage: str
    chips: range | None  # None stands for the chip on which the trigger is chosen

    def computed(self, detector: Detector, fold: Fold, hardware: Hardware, rules: ScoreSettings) -> Tensor | Trigger:
        """Return the trigger, or the logits of the fold's test windows as (chips, windows, classes)."""
        training = fold.training
        if self.chips is None:
            predict = on_trigger_chip(detector, self.stage, hardware, training)
            return trigger_of(predict, training.windows, fold.corpus.task, detector.alarms, rules.doubt_marks)
        drawn = fold.chips(hardware, self.chips.stop)[self.chips.start :]
        return on_chips(detector, self.stage, hardware, drawn, training)(fold.test)


Compute = Callable[[Sequence[ChipChunk]], Iterable[tuple[ChipChunk, Any]]]  # yields their results in any order


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The scores of the references and of a model's stages, in software and on chips.

    Attributes:
        scores: The results by key: `baseline`, `linear`, `software` (the first stage), any stages between,
            `STAGE_on_chips` for all but the last, `hardware` (the last stage on chips) and, if asked for, `memtorch`.
        yield_margin: How far below the software model a working chip may score. 0.01 is one point.
        baseline_rules: The feature that the baseline thresholds, for each fold.
        triggers: The trigger of each fold's last stage on chips, where events are scored.
    """

    trained_folds: TrainedFolds
    scorer: PredictorScorer
    scores: dict[str, PredictorScores]
    yield_margin: float
    baseline_rules: list[str]
    triggers: Sequence[Trigger | None]

    @property
    def rules(self) -> ScoreSettings:
        """The choice of score, and the tolerances for matching events."""
        return self.scorer.rules

    @property
    def main_scores(self) -> list[PredictorScores]:
        """The results of the baseline, the linear model, the software model and the chips."""
        return [self.scores[key] for key in _MAIN]

    @cached_property
    def yield_criterion(self) -> YieldCriterion:
        """The criterion by which a chip counts as working."""
        return self.scorer.yield_criterion(self.scores["software"].result, self.yield_margin)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The task's score for `chance` and for each key of `scores`, with its bootstrap resamples."""
        by_chance = {"chance": self.scores["hardware"].result.chance}
        return by_chance | {key: score.result.estimate for key, score in self.scores.items()}

    @property
    def differences(self) -> dict[str, Interval]:
        """The chips' score minus that of each reference, with the interval of that paired difference."""
        return {key: self.estimates["hardware"].minus(self.estimates[key]) for key in REFERENCES}

    def summary(self) -> dict[str, float]:
        """Return the scores as results.json has them, under keys such as `hardware/score`."""
        summary = {f"{key}/score": estimate.value for key, estimate in self.estimates.items()}
        summary |= self.estimates["hardware"].interval.keyed("hardware/score")
        summary |= self.differences["linear"].keyed("hardware/over_linear")
        for key, score in self.scores.items():
            summary |= {
                f"{key}/{name}": score.metrics[name] for name in (score.metrics if key in _MAIN else ["accuracy"])
            }
            prefix = "events" if key == "hardware" else f"{key}_events"
            summary |= {f"{prefix}/{name}": value for name, value in score.event_metrics.items() if key in _MAIN}
        software, chips = self.scores["software"].event_result, self.scores["hardware"].event_result
        if software and chips:
            works = self.scorer.yield_criterion(software, self.yield_margin).works(chips.chip_scores, self.yield_margin)
            summary["events/yield"] = float(works.mean())
        return summary | {f"hardware/{name}": value for name, value in self.statistics("hardware").items()}

    def statistics(self, key: str) -> dict[str, float]:
        """Return the spread and the yield of one of the `scores`."""
        score = self.scores[key]
        return score.accuracy.statistics("accuracy") | self.yield_criterion.statistics(
            score.result.chip_scores, self.yield_margin
        )


def evaluate(
    corpus: Corpus,
    folds: Sequence[Fold],
    detectors: Sequence[Detector],
    baseline: Baseline,
    hardware: Hardware,
    *,
    rules: ScoreSettings,
    chips: int,
    yield_margin: float,
    memtorch_chips: int = 0,
    on_progress: Callable[[float], None] = lambda share: None,
    compute: Compute | None = None,
) -> Evaluation:
    """Return the scores of the references and of every stage, given a trained detector for each fold.

    The last stage runs on `chips` chips for each fold, and earlier stages on a few. `on_progress` is called with the
    share of the work on chips that is done. `compute` may distribute that work over processes.
    """
    stages, windows, scorer = detectors[0].stages, corpus.windows, PredictorScorer(corpus, folds, rules)
    first, last = next(iter(stages)), list(stages)[-1]
    affordable = max(1, _EARLY_STAGE_SAMPLES // (len(windows) * windows.length * len(corpus.task.channels)))
    counts = {stage: chips if stage == last else min(chips, _EARLY_STAGE_CHIPS, affordable) for stage in stages}
    groups = {stage: _groups(scorer, hardware, count) for stage, count in counts.items()}
    compute, positions = compute or _in_this_process(scorer, detectors, hardware), range(len(folds))
    done, total = 0, len(folds) * sum(of_stage[-1].stop for of_stage in groups.values())

    def gathered(results: Iterable[tuple[ChipChunk, Any]]) -> dict[ChipChunk, Any]:
        nonlocal done
        by_chunk = {}
        for chunk, result in results:
            by_chunk[chunk] = result
            on_progress((done := done + len(chunk.chips or ())) / total)
        return by_chunk

    # Other processes can work on these while this one scores the references.
    early = [ChipChunk(position, stage, groups[stage][0]) for stage in stages for position in positions]
    if rules.tolerances is not None:
        early += [chunk._replace(chips=None) for chunk in early]
    under_way = compute(early)

    of_baseline, baseline_rules = baseline_score(scorer, baseline)
    scores = {"baseline": of_baseline, "linear": linear_score(scorer)}
    scores["software"] = scorer.in_software(f"{stages[first]} (software)", detectors, first)
    scores |= {stage: scorer.in_software(stages[stage], detectors, stage) for stage in list(stages)[1:-1]}
    known, log_priors = gathered(under_way), scorer.log_priors(detectors)

    def logits_of(stage: str) -> Iterator[ByFold]:
        for group in groups[stage]:
            chunks = [ChipChunk(position, stage, group) for position in positions]
            known.update(gathered(compute([chunk for chunk in chunks if chunk not in known])))
            yield from zip(*map(known.pop, chunks), strict=True)

    for stage, title in stages.items():
        key = "hardware" if stage == last else f"{stage}_on_chips"
        triggers = [known.get(ChipChunk(position, stage, None)) for position in positions]
        scores[key] = scorer.score(f"{title} on chips", True, logits_of(stage), triggers, log_priors)

    pairs = list(zip(detectors, folds, strict=True))
    if memtorch_chips:
        theirs = [_in_memtorch(detector, fold, hardware, memtorch_chips) for detector, fold in pairs]
        scores["memtorch"] = scorer.score("The same in MemTorch", True, zip(*theirs, strict=True), triggers, log_priors)
    return Evaluation(TrainedFolds(corpus, pairs, hardware), scorer, scores, yield_margin, baseline_rules, triggers)


def score_on_chips(
    scorer: PredictorScorer, detectors: Sequence[Detector], stage: str, hardware: Hardware, chips: int
) -> PredictorScores:
    """Return the scores of one stage on `chips` chips of each of the scorer's folds. Only a few are held at once."""
    compute, positions = _in_this_process(scorer, detectors, hardware), range(len(scorer.folds))

    def by_fold(group: range | None) -> list[Any]:
        return [result for _, result in compute([ChipChunk(position, stage, group) for position in positions])]

    triggers = by_fold(None) if scorer.rules.tolerances else []
    logits = (chip for group in _groups(scorer, hardware, chips) for chip in zip(*by_fold(group), strict=True))
    return scorer.score("", True, logits, triggers, scorer.log_priors(detectors))


def _groups(scorer: PredictorScorer, hardware: Hardware, chips: int) -> list[range]:
    """Return the chips' numbers, in groups that are small enough for their logits to fit in memory."""
    count = len(scorer.folds[0].chips(hardware, chips))
    at_once = max(1, _LOGITS_AT_ONCE // (len(scorer.windows) * len(scorer.task.classes)))
    return [range(count)[begin : begin + at_once] for begin in range(0, count, at_once)]


def _in_this_process(scorer: PredictorScorer, detectors: Sequence[Detector], hardware: Hardware) -> Compute:
    return lambda chunks: (
        (chunk, chunk.computed(detectors[chunk.fold], scorer.folds[chunk.fold], hardware, scorer.rules))
        for chunk in chunks
    )


def _in_memtorch(detector: Detector, fold: Fold, hardware: Hardware, chips: int) -> Tensor:
    opinion = cast(RunsInMemTorch, detector).second_opinion(hardware)
    stream = opinion.on_chips(fold.chips(hardware, chips), fold.training)
    return in_chunks(stream, fold.test, detector.device)
