"""The TUH EEG Seizure Corpus."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from hwtrain.errors import UserError, check_names, check_number
from hwtrain.recordings.channels import TCP, derive, is_excluded
from hwtrain.recordings.layouts.tusz import read_tusz
from hwtrain.recordings.recording import Recording
from hwtrain.utils.notes import some_of

from .files import FileCorpus

_EARS = ("A1", "A2")


class Tusz(FileCorpus):
    """The TUH EEG Seizure Corpus, as continuous recordings. conf/data/tusz.yaml explains the settings."""

    title = "TUSZ"
    unlabelled_remedy = "Each needs its .csv_bi beside it. Get them again, or move those recordings away."

    def __init__(
        self,
        *,
        patients: Sequence[str] | None,
        sets: Sequence[str] | None,
        min_seizure_s: float,
        min_background_s: float,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        check_number("data.min_seizure_s", min_seizure_s, at_least=0)
        check_number("data.min_background_s", min_background_s, at_least=0)
        self.min_seizure_s, self.min_background_s = min_seizure_s, min_background_s
        self.patients = [name.lower() for name in check_names("data.patients", patients)]
        self.sets = check_names("data.sets", sets)

    def find(self) -> Sequence[Recording]:
        """Return the recordings of the chosen patients that have a long enough seizure, and time without one."""
        recordings = read_tusz(self.existing_root("the corpus's edf folder"), self.patients, self.sets)
        recordings = self._of_suitable_patients(recordings)
        lack_ears = (None in derive(recording.source, _EARS) for recording in recordings)
        if tuple(self.recipe.channels) == TCP and any(lack_ears):
            self.recipe = replace(self.recipe, channels=[name for name in TCP if not is_excluded(name, _EARS)])
            self.notes.append("Some recordings have no A1 or A2, so 20 of the TCP montage's 22 pairs were used.")
        return recordings

    def _of_suitable_patients(self, recordings: list[Recording]) -> list[Recording]:
        longest_s: dict[str | None, tuple[float, float]] = {}  # each patient's longest seizure, and time without one
        for recording in recordings:
            times_s = [time_s for event in recording.events or () for time_s in (event.onset_s, event.end_s)]
            lengths_s = [end - begin + 1e-6 for begin, end in pairwise([0.0, *times_s, recording.source.duration_s])]
            before = longest_s.get(recording.subject, (0.0, 0.0))
            longest_s[recording.subject] = max([before[0], *lengths_s[1::2]]), max([before[1], *lengths_s[::2]])
        unsuitable = [
            str(name)
            for name, (seizure_s, background_s) in longest_s.items()
            if seizure_s < self.min_seizure_s or background_s < self.min_background_s
        ]
        rule = f"a seizure of {self.min_seizure_s:g} s and {self.min_background_s:g} s without one"
        if len(unsuitable) == len(longest_s):
            raise UserError(f"no patient has {rule}. Lower data.min_seizure_s and data.min_background_s.")
        if unsuitable:
            self.notes.append(f"These patients lack {rule}, and were left out: {some_of(unsuitable)}.")
        return [recording for recording in recordings if recording.subject not in unsuitable]
