"""How HFOs are labelled, divided into folds, scored and reported."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hwtrain.errors import UserError
from hwtrain.evaluation import blocks
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.event_scores import EventScore, Tested, Tolerances
from hwtrain.evaluation.trigger import IntArray
from hwtrain.report.plots.figures import Data
from hwtrain.report.sections import Section
from hwtrain.tasks.detection import Detection
from hwtrain.tasks.event_report import event_section, false_alarm_sections, found_event_sentences, found_event_table
from hwtrain.tasks.hfo.detect import HfoJob
from hwtrain.tasks.hfo.examples import tested_examples, tested_rates
from hwtrain.tasks.hfo.plots import hfo_sections
from hwtrain.tasks.hfo.scores import LONGEST_S, score_hfos
from hwtrain.tasks.kind import TaskKind
from hwtrain.training.corpus import Corpus

_RULE = (
    f"A detection finds at most one mark that it overlaps. One that is longer than {LONGEST_S:g} s is false, and one "
    "on a mark of another kind does not count."
)


class Hfos(Detection):
    """Each channel is a recording of its own, labelled every 10 ms. Detections must overlap their marks."""

    window_s = 0.01
    per_channel = True
    least_max_rate_hz = 2000.0
    fits_window = False
    detect_job = HfoJob

    def recording_groups(self, corpus: Corpus) -> IntArray:
        """Return a number for each file, since its channels show the same oscillations."""
        return blocks.numbered([channel.name.removesuffix(f" {channel.channel}") for channel in corpus.recordings])

    def folds_by_time(self, corpus: Corpus, folds: int) -> IntArray:
        """Return blocks of each subject's time, with simultaneous windows of all channels in the same fold."""
        files, onsets_s = self.recording_groups(corpus)[corpus.windows.recordings], corpus.windows.onsets_s.numpy()

        def by_moment(members: IntArray) -> IntArray:
            times_s = files[members] * (onsets_s[members].max() + 1) + onsets_s[members]
            distinct, moments = np.unique(times_s, return_inverse=True)
            return blocks.equal_blocks(len(distinct), folds)[moments]

        return blocks.each_subjects_time(corpus, by_moment)

    def folds_by_event(self, corpus: Corpus, folds: int | None) -> IntArray:
        """Raise a `UserError`, since HFOs are too many and too brief to get a fold each."""
        raise UserError("cv.split=seizure does not suit HFOs. Use subject, recording or time.")

    def tolerances(self, corpus: Corpus, settings: Mapping[str, Any]) -> tuple[Tolerances, list[str]]:
        """Return the defaults, since no tolerance applies."""
        return TaskKind.tolerances(self, corpus, settings)

    def score_events(self, corpus: Corpus, folds: Sequence[Tested], tolerances: Tolerances) -> EventScore:
        """Return one chip's sensitivity, precision, F1, false alarms and latency. No tolerance applies."""
        return score_hfos(corpus, folds)

    def report_sections(self, evaluation: Evaluation, data: Data) -> list[Section]:
        """Return the sections on events, on rates by channel and on the network's activity."""
        if not (tested := evaluation.scores["hardware"].first_chip):
            return []
        sentences, table = found_event_sentences(evaluation), found_event_table(evaluation)
        rates = tested_rates(evaluation.trained_folds.corpus, tested)
        return [
            event_section("Events", evaluation, data, sentences, table, _RULE),
            *false_alarm_sections(evaluation),
            *hfo_sections(rates, tested_examples(evaluation.trained_folds), data),
        ]
