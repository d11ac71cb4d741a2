"""What the points of an ablation show."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hwtrain.evaluation.population import ROUNDING, Population
from hwtrain.evaluation.sweeps import NONE, Plan, Point, plain


class Cost(NamedTuple):
    """The accuracy that one value of one axis loses."""

    key: str
    value: Any
    accuracy_lost: float


class Limit(NamedTuple):
    """The loosest value of an axis that meets the target, as all tighter ones do too."""

    met: bool
    value: Any
    is_last: bool  # nothing looser was tried


@dataclass(frozen=True, eq=False)
class Ablation:
    """The chips' accuracies at every point of a plan, judged against the software model and a target."""

    plan: Plan
    results: Mapping[Point, Population]
    software: Population
    yield_margin: float
    event_f1: Mapping[Point, float] = field(default_factory=dict)  # where the task is judged by its events

    @property
    def target_accuracy(self) -> float:
        """The mean accuracy to reach: the plan's, or else the software model's less the yield margin."""
        target: float | None = self.plan.target_accuracy
        return self.software.mean - self.yield_margin if target is None else target

    @property
    def margin(self) -> float:
        """What a chip may lose to its own fold's software model. This keeps a hard fold from failing good chips."""
        return self.software.mean - self.target_accuracy

    def yield_of(self, point: Point) -> float:
        """Return the share of chips that work at a point."""
        return float(self.results[point].works(self.software, self.margin).mean())

    def meets_target(self, point: Point) -> bool:
        """Return whether a point reaches both the target accuracy and the target yield."""
        accurate = self.results[point].mean >= self.target_accuracy - ROUNDING
        return accurate and bool(self.yield_of(point) >= self.plan.target_yield - ROUNDING)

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
        """Return how far an axis can be loosened before it first misses the target."""
        curve = self.curve(key, weights, repair)
        passing = next((index for index, point in enumerate(curve) if not self.meets_target(point)), len(curve))
        return Limit(passing > 0, plain(curve[passing - 1].settings[0][1]) if passing else None, passing == len(curve))

    def values_on_target(self, key: str, weights: str, repair: str | None = None) -> list[Any]:
        """Return the values of an axis that meet the target."""
        return [point.settings[0][1] for point in self.curve(key, weights, repair) if self.meets_target(point)]

    def is_inert(self, key: str) -> bool:
        """Return whether no chip's accuracy moves along an axis, with any of the weights."""
        curves = [[self.results[point].accuracy for point in self.curve(key, stage)] for stage in self.plan.weights]
        return len(self.plan.axes[key]) > 1 and all((chips == curve[0]).all() for curve in curves for chips in curve)

    def perfect(self, weights: str) -> Population:
        """Return the accuracies of a stage's weights on hardware without faults."""
        return next(chips for point, chips in self.results.items() if (point.sweep, point.weights) == (NONE, weights))

    def costliest(self, weights: str, at_own_values: bool) -> Cost | None:
        """Return the axis and value that lose most: alone against perfect hardware, or else against the axis's best."""
        costs = []
        for key in self.plan.axes:
            curve = self.curve(key, weights)
            reference = (
                self.perfect(weights).mean if self.plan.alone else max(self.results[point].mean for point in curve)
            )
            costs += [
                Cost(key, plain(point.settings[0][1]), reference - self.results[point].mean)
                for point in curve
                if not at_own_values or point.settings[0][1] == self.plan.own[key]
            ]
        return max(costs, key=lambda cost: cost.accuracy_lost, default=None)

    def point_rows(self) -> list[dict[str, Any]]:
        """Return a row for each point, with its accuracy, spread and yield."""
        return [
            _describe(point)
            | {"accuracy": chips.mean, **chips.statistics(self.software, self.margin)}
            | {"meets_target": self.meets_target(point)}
            | ({"event_f1": self.event_f1[point]} if self.event_f1 else {})
            for point, chips in self.results.items()
        ]

    def chip_rows(self) -> list[dict[str, Any]]:
        """Return a row for each chip of each fold at each point, as ablation.csv has them."""
        return [
            _describe(point)
            | {"fold": fold, "chip": chip, "test_windows": chips.windows[fold], "accuracy": accuracy}
            | {"software_accuracy": float(self.software.accuracy[fold, 0])}
            for point, chips in self.results.items()
            for fold, accuracies in enumerate(chips.accuracy.tolist())
            for chip, accuracy in enumerate(accuracies)
        ]


def _describe(point: Point) -> dict[str, Any]:
    (key, value), (key_2, value_2) = (*point.settings, (None, None), (None, None))[:2]
    axes = {"parameter": key, "value": plain(value), "parameter_2": key_2, "value_2": plain(value_2)}
    return {"sweep": point.sweep, **axes, "weights": point.weights, "repair": point.repair}
