"""The base class of tasks. A task defines its labels, folds, scores, report sections and `detect` output."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

from hwtrain.errors import UserError
from hwtrain.evaluation import blocks
from hwtrain.evaluation.criteria import EVENT_F1, Criterion
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.trigger import FloatArray, IntArray
from hwtrain.recordings.meanings import names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.report.plots.figures import Data
from hwtrain.report.sections import Section
from hwtrain.tasks.detect_job import DetectJob
from hwtrain.tasks.shared_events import SharedEventsJob
from hwtrain.training.corpus import Corpus


class TaskKind(ABC):
    """One kind of task. The defaults suit events, such as seizures, that all channels of a recording share.

    A subclass must say how windows are labelled. One with an `event_criterion` must also define `score_events`.

    Attributes:
        name: The value of `data.task` that chose this kind. Saved runs find it again by that name.
        settings: The `data` settings that say how to label, such as `preictal_s`.
        window_s: The length of a window unless `data.window_s` is given. None leaves it to the model.
        features: The features that a window holds in place of its samples, if any.
        per_channel: Whether events are marked and found on each channel by itself, as HFOs are.
        needs_timelines: Whether a window's label can depend on an event in another file of the same subject.
        least_max_rate_hz: A lower `data.max_rate_hz` is raised to this.
        fits_window: Whether `data.fit_window` applies, which shortens the window to suit brief events.
        event_criterion: The task's own score, from what `score_events` counts. With None no events are scored: each
            recording has one class, and the score is the balanced accuracy.
        why_events_are_lost: Why an event may get no window. It completes the note that reports such events.
        remedy_for_empty_class: The remedy that the error message gives if a class gets no window.
        detect_job: The class that does the work of `hwtrain detect`.
    """

    window_s: ClassVar[float | None] = None
    features: ClassVar[tuple[str, ...]] = ()
    per_channel: ClassVar[bool] = False
    needs_timelines: ClassVar[bool] = False
    least_max_rate_hz: ClassVar[float] = 0.0
    fits_window: ClassVar[bool] = False
    event_criterion: ClassVar[Criterion | None] = EVENT_F1
    why_events_are_lost: ClassVar[str] = "their signal is missing, flat or corrupt"
    remedy_for_empty_class: ClassVar[str] = "Add recordings."
    detect_job: ClassVar[type[DetectJob]] = SharedEventsJob

    def __init__(self, name: str, settings: Mapping[str, Any]) -> None:
        self.name, self.settings = name, settings

    def for_recordings(self, recordings: Sequence[Recording]) -> "TaskKind":
        """Return the kind that these recordings are trained as, or raise a `UserError` if they do not suit it."""
        if recordings[0].label is not None:
            raise UserError(
                f"data.task={self.name} needs continuous recordings with events, and the data holds segments. "
                "Leave it out."
            )
        return self

    def classes(self, event_name: str) -> tuple[str, str]:
        """Return the names of the negative and the positive class, for events that are called `event_name`."""
        return "background", event_name

    @abstractmethod
    def label(
        self, recording: Recording, onsets_s: FloatArray, window_s: float, events_s: FloatArray, positive: int
    ) -> tuple[IntArray, IntArray]:
        """Return the class and the episode of each window on one timeline.

        Args:
            recording: The timeline's first recording. A segment has its class in `label`.
            onsets_s: The windows' onsets in ascending order, as (windows,).
            window_s: The length of a window.
            events_s: The onset and the end of each event, as (events, 2).
            positive: The number of the class to detect.

        Returns:
            Two arrays of (windows,). An episode is the row in `events_s` that a window belongs to, or else
            `hwtrain.recordings.labels.BACKGROUND`, or `UNUSED` to leave the window out.
        """

    def recording_groups(self, corpus: Corpus) -> IntArray:
        """Return a number for each recording. Under `cv.split=recording`, equal numbers share a fold."""
        return blocks.files_sharing_an_event(corpus)

    def folds_by_time(self, corpus: Corpus, folds: int) -> IntArray:
        """Return the fold of each window under `cv.split=time`."""
        return blocks.each_subjects_time(corpus, lambda members: blocks.equal_blocks(len(members), folds))

    def folds_by_event(self, corpus: Corpus, folds: int | None) -> IntArray:
        """Return the fold of each window under `cv.split=seizure`. With `folds` None, each event has its own."""
        assigned, others, count = blocks.events_in_turn(corpus, folds)
        assigned[others] = blocks.equal_blocks(len(others), count)
        return assigned

    def tolerances(self, corpus: Corpus, settings: Mapping[str, Any]) -> tuple[Tolerances, list[str]]:
        """Return the tolerances for `score_events`, given those that the user set, and notes. By default none apply."""
        usual = asdict(Tolerances())
        unused = ", ".join(f"scoring.{key}" for key, value in settings.items() if value != usual[key])
        return Tolerances(**settings), [f"The task {self.name} has no use for {unused}."] if unused else []

    def score_events(self, corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
        """Return how well one chip found the events of all folds. Its metrics go into the summary as `events/NAME`."""
        raise NotImplementedError(f"{type(self).__name__} needs score_events, or event_criterion = None.")

    def over_chips(self, means: dict[str, float], by_chip: Mapping[str, Sequence[float]]) -> dict[str, float]:
        """Return the event metrics of many chips, given each metric's mean and its value on every chip."""
        return means

    def report_sections(self, evaluation: Evaluation, data: Data) -> list[Section]:
        """Return this task's sections of the report, which follow its verdict."""
        return []

    def event_type(self, positive: str) -> str:
        """Return the `eventType` that `detect` writes for the class that is called `positive`."""
        return "sz" if names_seizure(positive) else positive
