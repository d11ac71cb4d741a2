"""The results of an ablation: the score and yield at each point, and the limit of each axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hwtrain.evaluation.ablation.plan import NONE, TOGETHER, Plan, Point, plain
from hwtrain.evaluation.bootstrap import ROUNDING, Interval
from hwtrain.evaluation.chip_scores import ChipScores
from hwtrain.evaluation.population import Population, YieldCriterion


class PointScores(NamedTuple):
    """The scores of the chips at one point of an ablation.

    `score` is the mean of `chip_scores`, with the 95 % confidence interval from resampling the data. `event_f1` is the
    chips' mean event F1, where events are scored.
    """

    chip_scores: ChipScores
    score: Interval
    accuracy: Population
    event_f1: float | None = None


class ScoreLoss(NamedTuple):
    """How much score is lost at one value of one axis."""

    key: str
    value: Any
    score_lost: float


class Limit(NamedTuple):
    """The loosest value of an axis that meets the target, as all tighter ones do too."""

    met: bool
    value: Any
    is_last: bool  # nothing looser was tried


@dataclass(frozen=True, eq=False)
class Ablation:
    """The chips' scores at every point of a plan, judged against the software model and a target."""

    plan: Plan
    results: Mapping[Point, PointScores]
    software: PointScores
    yield_criterion: YieldCriterion
    yield_margin: float

    @property
    def title(self) -> str:
        """The name of the score in reports."""
        return self.software.chip_scores.criterion.title

    @property
    def target(self) -> float:
        """The mean score to reach: the plan's, or else the software model's less the yield margin."""
        target: float | None = self.plan.target_score
        return self.software.score.value - self.yield_margin if target is None else target

    @property
    def margin(self) -> float:
        """How far a working chip may score below the software model of its own fold.

        The margin is relative, so that good chips do not fail just because their fold is hard.
        """
        return self.software.score.value - self.target

    def score_of(self, point: Point) -> float:
        """Return the mean score of the chips at a point."""
        return self.results[point].score.value

    def meets_target(self, point: Point) -> bool:
        """Return whether a point is above chance, and reaches both the target score and the target yield."""
        score, chips = self.score_of(point), self.results[point].chip_scores
        good = score >= self.target - ROUNDING and score > chips.chance() + ROUNDING
        return good and bool(self.yield_criterion.works(chips, self.margin).mean() >= self.plan.target_yield - ROUNDING)

    def curve(self, key: str, weights: str, repair: str | None = None) -> list[Point]:
        """Return the points of an axis from tightest to loosest. A `repair` of None is the hardware's own."""
        curve = []
        for value in self.plan.axes[key]:
            points = [point for point in self.results if (point.settings, point.weights) == (((key, value),), weights)]
            wanted = repair or self.plan.own_repair
            curve.append(next((point for point in points if point.repair == wanted), points[0]))
        return curve

    def repairs(self, key: str) -> list[str]:
        """Return the repairs that are compared along an axis, if there are several."""
        along = [point for point in self.results if len(point.settings) == 1 and point.settings[0][0] == key]
        repairs = list(dict.fromkeys(point.repair for point in along if point.repair))
        return repairs if len(repairs) > 1 and key != "repair" else []

    def limit(self, key: str, weights: str, repair: str | None = None) -> Limit:
        """Return the loosest value of an axis before the first one that misses the target."""
        curve = self.curve(key, weights, repair)
        passing = next((index for index, point in enumerate(curve) if not self.meets_target(point)), len(curve))
        return Limit(passing > 0, plain(curve[passing - 1].settings[0][1]) if passing else None, passing == len(curve))

    def has_no_effect(self, key: str) -> bool:
        """Return whether an axis leaves every chip's score and accuracy unchanged, for the weights of all stages."""
        curves = [[self.results[point] for point in self.curve(key, stage)] for stage in self.plan.weights]
        return len(self.plan.axes[key]) > 1 and all(
            (chips.accuracy.values == first.accuracy.values).all()
            and (chips.chip_scores.counts == first.chip_scores.counts).all()
            for first, *others in curves
            for chips in others
        )

    def ideal_score(self, weights: str) -> float:
        """Return the score of a stage's weights on hardware without faults."""
        return next(self.score_of(point) for point in self.results if (point.sweep, point.weights) == (NONE, weights))

    def as_specified(self, weights: str) -> Point:
        """Return the point with the hardware as specified, all non-idealities together."""
        wanted = TOGETHER, weights, self.plan.own_repair
        return next(point for point in self.results if (point.sweep, point.weights, point.repair) == wanted)

    def costliest(self, weights: str, at_own_values: bool) -> ScoreLoss | None:
        """Return the axis and value at which most score is lost, or None if there is no axis.

        The loss is measured from ideal hardware if each non-ideality is tried alone, and otherwise from the best point
        of the axis. With `at_own_values`, only the values that the hardware specifies are considered.
        """
        costs = []
        for key in self.plan.axes:
            curve = self.curve(key, weights)
            compared = curve if self.plan.own[key] in self.plan.axes[key] else [*curve, self.as_specified(weights)]
            reference = self.ideal_score(weights) if self.plan.alone else max(map(self.score_of, compared))
            costs += [
                ScoreLoss(key, plain(point.settings[0][1]), reference - self.score_of(point))
                for point in curve
                if not at_own_values or point.settings[0][1] == self.plan.own[key]
            ]
        return max(costs, key=lambda cost: cost.score_lost, default=None)

    def statistics(self, point: Point, margin: float) -> dict[str, float]:
        """Return a point's score and accuracy with their spreads, and its yield for this margin."""
        chip_scores, score, accuracy, _ = self.results[point]
        means = score.keyed("score") | {"accuracy": accuracy.mean}
        return means | accuracy.statistics("accuracy") | self.yield_criterion.statistics(chip_scores, margin)

    def point_rows(self) -> list[dict[str, Any]]:
        """Return a row for each point, with its score, spread and yield."""
        return [
            _describe(point)
            | self.statistics(point, self.margin)
            | {"meets_target": self.meets_target(point)}
            | ({} if chips.event_f1 is None else {"event_f1": chips.event_f1})
            for point, chips in self.results.items()
        ]

    def chip_rows(self, data: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Return the rows of ablation.csv, one for each chip of each fold at each point. `data` describes the data."""
        groups = {fold: number for number, group in enumerate(self.yield_criterion.groups) for fold in group}
        software, rows = self.yield_criterion.population(self.software.chip_scores).values[:, 0].tolist(), []
        for point, chips in self.results.items():
            scores = self.yield_criterion.population(chips.chip_scores).values
            works = self.yield_criterion.works(chips.chip_scores, self.margin)
            rows += [
                _describe(point)
                | {"fold": fold, "chip": chip, "test_windows": chips.accuracy.windows[fold]}
                | {"accuracy": float(accuracy), "software_accuracy": float(self.software.accuracy.values[fold, 0])}
                | {"data": data["title"], "split": data["split"]}
                | {"score": float(scores[groups[fold], chip]), "software_score": software[groups[fold]]}
                | {"works": bool(works[groups[fold], chip]), "offline": data["offline"]}
                for (fold, chip), accuracy in np.ndenumerate(chips.accuracy.values)
            ]
        return rows


def _describe(point: Point) -> dict[str, Any]:
    (key, value), (key_2, value_2) = (*point.settings, (None, None), (None, None))[:2]
    axes = {"parameter": key, "value": plain(value), "parameter_2": key_2, "value_2": plain(value_2)}
    return {"sweep": point.sweep, **axes, "weights": point.weights, "repair": point.repair}
