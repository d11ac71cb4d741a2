"""Detection: finding events, such as seizures, while they happen in a continuous recording."""

from collections.abc import Sequence

import numpy as np

from hwtrain.evaluation import blocks
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.evaluation.trigger import Array, Numbers
from hwtrain.recordings.labels import during
from hwtrain.recordings.recording import Recording
from hwtrain.report.figures import Data
from hwtrain.report.sections import Section
from hwtrain.tasks.detection.scores import score_detection
from hwtrain.tasks.event_report import event_section, found_event_sentences, found_event_table
from hwtrain.tasks.kind import TaskKind
from hwtrain.tasks.segments import Segments
from hwtrain.training.corpus import DETECTION, SEGMENTS, Corpus

_RULE = (
    "Events are matched by timescoring, with the tolerances in the scoring settings. Latency is the median time from "
    "an onset to the alarm."
)


class Detection(TaskKind):
    """A window is positive if an event covers half of it. Events are scored by SzCORE's rules."""

    def for_recordings(self, recordings: Sequence[Recording]) -> TaskKind:
        """Return this kind. Since `detection` is the default, it gives way to segments if the data holds those."""
        if self.name == DETECTION and recordings[0].label is not None:
            return Segments(SEGMENTS, self.settings)
        return super().for_recordings(recordings)

    def label(
        self, recording: Recording, onsets_s: Array, window_s: float, events_s: Array, positive: int
    ) -> tuple[Numbers, Numbers]:
        """Return the class and the event of each window."""
        episodes = during(onsets_s, window_s, events_s)
        return (episodes >= 0).astype(np.int64), episodes

    def folds_by_event(self, corpus: Corpus, folds: int | None) -> Numbers:
        """Return folds in which the time around an event goes with it, up to halfway to the next one."""
        assigned, _, _ = blocks.events_in_turn(corpus, folds)
        in_event = np.flatnonzero(corpus.windows.episodes.numpy() >= 0)
        _, firsts, lengths = np.unique(corpus.windows.episodes.numpy()[in_event], return_index=True, return_counts=True)
        borders = (in_event[firsts + lengths - 1][:-1] + in_event[firsts][1:] + 1) // 2
        return assigned[in_event[firsts]][np.searchsorted(borders, np.arange(len(assigned)), side="right")]

    def score_events(self, corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
        """Return one chip's sensitivity, precision, F1, false alarms and latency."""
        return score_detection(corpus, folds, tolerances)

    def report_sections(self, evaluation: Evaluation, data: Data) -> list[Section]:
        """Return the section on events, if any were scored."""
        if not (by_chip := evaluation.scores["hardware"].events):
            return []
        sentences = found_event_sentences(evaluation, data)
        if (count := len(by_chip[0].outcomes)) < data["events"]:
            sentences.append(
                f"The {data['events']:,} labelled events count as {count:,}, since close ones are merged. For short, "
                "frequent events, lower scoring.merge_s, scoring.before_s and scoring.after_s."
            )
        return [event_section("Events", evaluation, data, sentences, found_event_table(evaluation), _RULE)]


KIND = Detection
