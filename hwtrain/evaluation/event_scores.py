"""The types and metrics that all tasks use to score events."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from statistics import median
from typing import NamedTuple

from hwtrain.errors import check_number
from hwtrain.evaluation.criteria import Counted
from hwtrain.evaluation.trigger import FloatArray, Trigger
from hwtrain.recordings.windowing.windows import Windows

DAY_S = 86_400

REACHES = {"before_s", "after_s", "merge_s"}  # the tolerances that are scaled to the events unless they are set
SCORING_RATE_HZ = 10  # the time resolution of the timescoring library


@dataclass(frozen=True)
class Tolerances:
    """How closely detections must match labelled events. The defaults are SzCORE's.

    Attributes:
        before_s: A detection this long before an event still finds it.
        after_s: A detection this long after an event still finds it.
        merge_s: Events that are closer than this count as one.
        split_s: A longer event counts as several.
        min_overlap: The share of an event that detections must cover.
        overrun_s: An alarm adds one false alarm for every `overrun_s` that it lasts outside the events and their
            tolerances. With None, an alarm that finds an event is never false.
    """

    before_s: float = 30.0
    after_s: float = 60.0
    merge_s: float = 90.0
    split_s: float = 300.0
    min_overlap: float = 0.0
    overrun_s: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            least = 1 / SCORING_RATE_HZ if field.name in ("split_s", "overrun_s") else 0
            check_number(
                f"scoring.{field.name}", getattr(self, field.name), at_least=least, or_none=field.default is None
            )
        check_number("scoring.min_overlap", self.min_overlap, below=1)


class Tested(NamedTuple):
    """A fold's test windows in time order, with one predictor's smoothed scores and its trigger.

    `smoothed` is the running mean of the positive class's probability, as (windows,).
    """

    windows: Windows
    smoothed: FloatArray
    trigger: Trigger


class Outcome(NamedTuple):
    """Whether one labelled event was found, and how late. Its onset counts from the start of its recording.

    `delay_s` is the time from the onset to the alarm, which is negative for a warning. None is a missed event.
    """

    recording: str
    onset_s: float
    delay_s: float | None


class FalseAlarm(NamedTuple):
    """A detection where no event is marked, with its highest smoothed score as `peak`.

    Its onset counts from the start of the recording in which it begins.
    """

    recording: str
    onset_s: float
    duration_s: float
    peak: float


class EventScore(NamedTuple):
    """How well one chip found the events of all folds.

    Attributes:
        metrics: The scores by their names, such as `sensitivity`, `f1` and `false_alarms_per_day`.
        outcomes: For each labelled event, whether it was found and how late.
        scored_s: The time over which false alarms were counted.
        counted: The items that the task's `event_criterion` counts, with their positions.
        false_alarms: The false alarms. The report lists the strongest, since they may be unlabelled events.
    """

    metrics: dict[str, float]
    outcomes: list[Outcome]
    scored_s: float
    counted: Counted
    false_alarms: Sequence[FalseAlarm] = ()


def event_metrics(outcomes: Sequence[Outcome], false: int, scored_s: float, alarm_s: float) -> dict[str, float]:
    """Return the sensitivity, precision, F1, false alarms a day, share of time in alarm and median latency.

    `false` is the number of false alarms. With no event found, the precision is 0 and there is no latency.
    """
    delays_s = [outcome.delay_s for outcome in outcomes if outcome.delay_s is not None]
    hits = len(delays_s)
    return {
        "sensitivity": hits / max(len(outcomes), 1),
        "precision": hits / max(hits + false, 1),
        "f1": 2 * hits / max(len(outcomes) + hits + false, 1),
        "false_alarms_per_day": false * DAY_S / scored_s,
        "time_in_alarm": min(1.0, float(alarm_s / scored_s)),
        **({"latency_s": float(median(delays_s))} if delays_s else {}),
    }
