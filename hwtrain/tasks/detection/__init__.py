"""Detection: finding events, such as seizures, while they happen in a continuous recording."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hwtrain.evaluation import blocks
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.trigger import FloatArray, IntArray
from hwtrain.recordings.labels import during
from hwtrain.recordings.recording import Recording
from hwtrain.report.plots.figures import Data
from hwtrain.report.sections import Section
from hwtrain.report.verdict import FIT_TOLERANCES
from hwtrain.tasks.detection.scores import score_detection
from hwtrain.tasks.detection.tolerances import fitted_tolerances, tolerance_sentences
from hwtrain.tasks.event_report import event_section, false_alarm_sections, found_event_sentences, found_event_table
from hwtrain.tasks.kind import TaskKind
from hwtrain.tasks.segments import Segments
from hwtrain.training.corpus import DETECTION, SEGMENTS, Corpus


class Detection(TaskKind):
    """A window is positive if an event covers half of it. Events are scored by SzCORE's rules."""

    fits_window = True

    def for_recordings(self, recordings: Sequence[Recording]) -> TaskKind:
        """Return this kind or, if the data holds segments, `Segments`, since `detection` is only the default."""
        if self.name == DETECTION and recordings[0].label is not None:
            return Segments(SEGMENTS, self.settings)
        return super().for_recordings(recordings)

    def label(
        self, recording: Recording, onsets_s: FloatArray, window_s: float, events_s: FloatArray, positive: int
    ) -> tuple[IntArray, IntArray]:
        episodes = during(onsets_s, window_s, events_s)
        return (episodes >= 0).astype(np.int64), episodes

    def folds_by_event(self, corpus: Corpus, folds: int | None) -> IntArray:
        """Return folds in which the time around an event goes with it, up to halfway to the next one."""
        assigned, _, _ = blocks.events_in_turn(corpus, folds)
        in_event = np.flatnonzero(corpus.windows.episodes.numpy() >= 0)
        _, firsts, lengths = np.unique(corpus.windows.episodes.numpy()[in_event], return_index=True, return_counts=True)
        borders = (in_event[firsts + lengths - 1][:-1] + in_event[firsts][1:] + 1) // 2
        return assigned[in_event[firsts]][np.searchsorted(borders, np.arange(len(assigned)), side="right")]

    def tolerances(self, corpus: Corpus, settings: Mapping[str, Any]) -> tuple[Tolerances, list[str]]:
        """Return SzCORE's tolerances or, for short or frequent events, tolerances scaled to the events."""
        timelines_s = {id(events_s): events_s for events_s in corpus.cut.seizures_s}
        return fitted_tolerances(list(timelines_s.values()), len(corpus.windows) * corpus.task.window_s, settings)

    def score_events(self, corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
        """Return one chip's sensitivity, precision, F1, false alarms and latency."""
        return score_detection(corpus, folds, tolerances)

    def report_sections(self, evaluation: Evaluation, data: Data) -> list[Section]:
        if (tolerances := evaluation.rules.tolerances) is None:
            return []
        sentences = found_event_sentences(evaluation)
        if (count := len(evaluation.scores["hardware"].events[0].outcomes)) < data["events"]:
            sentences.append(
                f"The {data['events']:,} labelled events count as {count:,}, since close ones are merged. "
                f"{FIT_TOLERANCES}"
            )
        rule = f"{tolerance_sentences(tolerances)} Latency is the median time from an onset to the alarm."
        section = event_section("Events", evaluation, data, sentences, found_event_table(evaluation), rule)
        return [
            replace(section, results={**section.results, "tolerances": asdict(tolerances)}),
            *false_alarm_sections(evaluation),
        ]
