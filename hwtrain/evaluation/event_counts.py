"""Counting found events, missed events and false alarms, from which event F1 is computed."""

from collections.abc import Sequence

from hwtrain.evaluation.criteria import Counted
from hwtrain.evaluation.event_scores import EventScore, FalseAlarm, Outcome, event_metrics
from hwtrain.evaluation.trigger import Detection
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.corpus import Corpus


class EventCounts:
    """Collects one chip's events and false alarms, one continuous span of windows at a time."""

    def __init__(self, corpus: Corpus) -> None:
        self.corpus, self.scored_s, self.alarm_s = corpus, 0.0, 0.0
        self.outcomes: list[Outcome] = []
        self.false_alarms: list[FalseAlarm] = []
        self._found: list[int] = []
        self._missed: list[int] = []
        self._false: list[int] = []

    def add(
        self,
        windows: Windows,
        span: slice,
        delays_s: Sequence[tuple[float, float | None]],
        false: Sequence[Detection],
        detections: Sequence[Detection],
    ) -> None:
        """Add one span of the windows.

        Args:
            windows: The test windows of a fold.
            span: The continuous part of them that was scored.
            delays_s: The onset of each labelled event, and the delay of its alarm or None if it was missed.
            false: The false alarms.
            detections: All detections, which give the time in alarm.
        """
        onsets_s, span_s = windows.onsets_s.numpy()[span], (span.stop - span.start) * self.corpus.task.window_s
        recordings, positions = windows.recordings.numpy()[span], windows.positions.numpy()[span]

        def located(time_s: float, column: list[int]) -> tuple[str, float]:
            index = max(int(onsets_s.searchsorted(time_s, side="right")) - 1, 0)
            column.append(int(positions[index]))
            recording = self.corpus.recordings[recordings[index]]
            return recording.name, round(float(time_s - recording.clock_s), 4)

        for onset_s, delay_s in delays_s:
            self.outcomes.append(Outcome(*located(onset_s, self._missed if delay_s is None else self._found), delay_s))
        for onset_s, end_s, _, peak in false:
            self.false_alarms.append(FalseAlarm(*located(onset_s, self._false), round(float(end_s - onset_s), 4), peak))
        self.scored_s += span_s
        self.alarm_s += min(span_s, sum(detection.end_s - detection.onset_s for detection in detections))

    def score(self) -> EventScore:
        """Return the scores of all spans that were added."""
        metrics = event_metrics(self.outcomes, len(self._false), self.scored_s, self.alarm_s)
        counted = Counted.of(self._found, self._missed, self._false)
        return EventScore(metrics, self.outcomes, self.scored_s, counted, self.false_alarms)
