"""Prediction: warning of a seizure some time before it begins."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import median

import numpy as np

from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.trigger import FloatArray, IntArray
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.windowing.features import FEATURES
from hwtrain.report.plots.figures import Data
from hwtrain.report.sections import Section, Table
from hwtrain.report.wording import duration, percent
from hwtrain.tasks.event_report import event_section
from hwtrain.tasks.kind import TaskKind
from hwtrain.tasks.prediction.labels import PreictalRule, before
from hwtrain.tasks.prediction.scores import SIGNIFICANCE, SKILL, score_prediction
from hwtrain.training.corpus import Corpus

_RULE = (
    "A seizure is predicted if the score crosses the threshold in its preictal time. Chance is the share of interictal "
    "periods of the same length in which it does. The skill is the share of predicted seizures minus chance."
)


class Prediction(TaskKind):
    """A window is positive in the time before a seizure. Warnings are scored against a random predictor."""

    window_s = 64.0
    features = FEATURES
    needs_timelines = True
    event_criterion = SKILL
    why_events_are_lost = "they come too early, too soon after another, or after too little signal"
    remedy_for_empty_class = "Lower data.guard_s, or add recordings."

    @cached_property
    def rule(self) -> PreictalRule:
        """The rule for which time before a seizure is preictal."""
        return PreictalRule(**self.settings)

    def classes(self, event_name: str) -> tuple[str, str]:
        """Return "interictal" and "preictal", whatever the events are called."""
        return "interictal", "preictal"

    def label(
        self, recording: Recording, onsets_s: FloatArray, window_s: float, events_s: FloatArray, positive: int
    ) -> tuple[IntArray, IntArray]:
        """Return the class of each window, and the seizure that it precedes."""
        episodes = before(onsets_s, window_s, events_s, self.rule)
        return (episodes >= 0).astype(np.int64), episodes

    def score_events(self, corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
        """Return one chip's share of predicted seizures, its false alarms and its p-value against chance."""
        return score_prediction(corpus, folds, self.rule)

    def over_chips(self, means: dict[str, float], by_chip: Mapping[str, Sequence[float]]) -> dict[str, float]:
        """Return the means, with the median chip's p-value."""
        p_value = median(by_chip["p_value"])
        return means | {"p_value": p_value, "beats_chance": float(p_value < SIGNIFICANCE)}

    def report_sections(self, evaluation: Evaluation, data: Data) -> list[Section]:
        if not (chips := evaluation.scores["hardware"]).events:
            return []
        verdict, first = "beats" if chips.event_metrics["beats_chance"] else "does not beat", chips.events[0]
        sentence = (
            f"On chips, the model {verdict} a random predictor (p = {chips.event_metrics['p_value']:.2g}). "
            f"That is based on {len(first.outcomes):,} seizures and {duration(first.scored_s)} of interictal time."
        )
        rows = [
            [
                *(score.title, percent(metrics["sensitivity"], 1), f"{metrics['false_alarms_per_hour']:.2f}"),
                *(percent(metrics["time_in_alarm"], 0), percent(metrics["chance_sensitivity"], 1)),
                f"{metrics['p_value']:.2g}",
            ]
            for score in evaluation.main_scores
            if (metrics := score.event_metrics)
        ]
        table = Table(["Seizures", "Predicted", "False alarms/h", "Time in alarm", "Chance", "p-value"], rows)
        return [event_section("Prediction", evaluation, data, [sentence], table, _RULE)]
