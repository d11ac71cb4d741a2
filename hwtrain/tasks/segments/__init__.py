"""Segments: each recording has one class, as in the Bonn sets."""

from collections.abc import Sequence

import numpy as np

from hwtrain.errors import UserError
from hwtrain.evaluation import blocks
from hwtrain.evaluation.trigger import FloatArray, IntArray
from hwtrain.recordings.labels import BACKGROUND
from hwtrain.recordings.recording import Recording
from hwtrain.tasks.kind import TaskKind
from hwtrain.training.corpus import Corpus


class Segments(TaskKind):
    """Every window has its recording's class. Windows and whole recordings are scored, and no events."""

    event_criterion = None

    def for_recordings(self, recordings: Sequence[Recording]) -> TaskKind:
        """Return this kind, if the recordings have classes."""
        if recordings[0].label is None:
            raise UserError(f"data.task={self.name} needs a folder for each class, and the data has events instead.")
        return self

    def label(
        self, recording: Recording, onsets_s: FloatArray, window_s: float, events_s: FloatArray, positive: int
    ) -> tuple[IntArray, IntArray]:
        """Return the recording's class for every window. A segment of the positive class counts as one event."""
        episode = 0 if recording.label == positive else BACKGROUND
        return np.full(len(onsets_s), recording.label), np.full(len(onsets_s), episode)

    def folds_by_time(self, corpus: Corpus, folds: int) -> IntArray:
        """Return folds that divide each class's recordings into blocks."""
        labels, recordings = corpus.windows.labels.numpy(), corpus.windows.recordings.numpy()
        assigned = np.empty(len(labels), np.int64)
        for label in np.unique(labels):
            assigned[labels == label] = _whole_recordings(recordings[labels == label], folds)
        return np.unique(assigned, return_inverse=True)[1]

    def folds_by_event(self, corpus: Corpus, folds: int | None) -> IntArray:
        """Return folds that each test some positive segments and a block of the others."""
        assigned, others, count = blocks.events_in_turn(corpus, folds)
        assigned[others] = _whole_recordings(corpus.windows.recordings.numpy()[others], count)
        subjects, positive = blocks.subject_of_each_window(corpus), corpus.windows.episodes.numpy() >= 0
        for subject in np.unique(subjects[positive]):  # a subject whose seizures are all in one fold goes there whole
            if len(its_folds := np.unique(assigned[positive & (subjects == subject)])) == 1:
                assigned[subjects == subject] = its_folds[0]
        return assigned

    def event_type(self, positive: str) -> str:
        """Return "sz": a class of segments, such as Bonn's E, is taken for seizures."""
        return "sz"


def _whole_recordings(recordings: IntArray, folds: int) -> IntArray:
    """Return the block of each window. Recordings stay whole, unless there are fewer of them than folds."""
    distinct, ranks = np.unique(recordings, return_inverse=True)
    if len(distinct) < folds:
        return blocks.equal_blocks(len(ranks), folds)
    return blocks.equal_blocks(len(distinct), folds)[ranks]
