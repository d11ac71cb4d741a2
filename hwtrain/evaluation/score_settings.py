"""The settings `score` and `scoring`, resolved for a corpus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from hwtrain.errors import UserError, check_choice, check_flag, check_keys
from hwtrain.evaluation.criteria import WINDOW_SCORES, Criterion, window_criterion
from hwtrain.evaluation.event_scores import Tolerances
from hwtrain.training.corpus import Corpus

_FLAGS = ("fit_overrun", "doubt_marks", "fit_to_score")
_FITTED_TO_ACCURACY = (
    "With scoring.fit_to_score=false the baseline is fitted to accuracy, and may be weak. "
    "Set it to true for a fair comparison."
)
_TOLERANCES = tuple(field.name for field in fields(Tolerances))


@dataclass(frozen=True)
class ScoreSettings:
    """How predictors are scored.

    Attributes:
        criterion: The score that is used for the yield, for comparisons and for choosing between designs.
        tolerances: How closely detections must match labelled events. With None, no events are scored.
        doubt_marks: Whether the choice of thresholds allows for unmarked events in the training data.
        fit_to_score: Whether the baseline and the class priors are fitted to the score instead of plain accuracy.
        notes: Sentences that tell the user how the score and the tolerances were chosen.
    """

    criterion: Criterion
    tolerances: Tolerances | None = None
    doubt_marks: bool = False
    fit_to_score: bool = False
    notes: Sequence[str] = ()

    @property
    def restores_shares(self) -> bool:
        """Whether the classes' real frequencies are restored in the logits of a model trained on balanced batches."""
        return not (self.fit_to_score and self.criterion.weighs_classes_equally)


def check_scoring(scoring: Mapping[str, Any]) -> None:
    """Raise a `UserError` unless the `scoring` settings are valid."""
    check_keys("scoring", scoring, [*_TOLERANCES, *_FLAGS])
    for flag in _FLAGS:
        check_flag(f"scoring.{flag}", scoring.get(flag))
    Tolerances(**_tolerances_in(scoring))


def criterion_of(corpus: Corpus, score: object) -> Criterion:
    """Return the criterion that the setting `score` names or, with None, the task's default. This reads no signal."""
    of_events: Criterion | None = corpus.kind.event_criterion
    if of_events and score in (None, of_events.name):
        return of_events
    name = "balanced_accuracy" if score is None else score
    check_choice("score", name, [*WINDOW_SCORES, of_events.name] if of_events else WINDOW_SCORES)
    return window_criterion(str(name), corpus.task)


def rules_for(corpus: Corpus, split: str, score: object, scoring: Mapping[str, Any]) -> ScoreSettings:
    """Return the settings `score` and `scoring`, resolved for a corpus. `split` is the name of its split into folds."""
    criterion = criterion_of(corpus, score)
    tolerances, notes = corpus.kind.tolerances(corpus, _tolerances_in(scoring))
    if split == "window" and corpus.kind.event_criterion:
        if score is not None and criterion.count_windows is None:
            raise UserError(f"score={score} needs whole events, and cv.split=window shuffles them. Change one of them.")
        notes = ["cv.split=window breaks events up, so windows are scored instead of events."]
        criterion = criterion if criterion.count_windows else window_criterion("balanced_accuracy", corpus.task)
    if not scoring["fit_to_score"]:
        notes = [*notes, _FITTED_TO_ACCURACY]
    if split == "window" or not corpus.kind.event_criterion:
        tolerances = None
    return ScoreSettings(criterion, tolerances, scoring["doubt_marks"], scoring["fit_to_score"], notes)


def _tolerances_in(scoring: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tolerances that the user has set. The task chooses the others."""
    fixed = {key: scoring[key] for key in _TOLERANCES if scoring.get(key) is not None}
    return fixed if scoring["fit_overrun"] else {"overrun_s": None} | fixed
