"""The TUH EEG Seizure Corpus."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from hwtrain.errors import UserError, check_names, check_number
from hwtrain.recordings.channels import TCP, derive, is_excluded
from hwtrain.recordings.layouts.tusz import read_tusz
from hwtrain.recordings.recording import Recording, some_of

from .files import FileCorpus

_EARS = ("A1", "A2")


class Tusz(FileCorpus):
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
        recordings = read_tusz(self.existing_root("the corpus's edf folder"), self.patients, self.sets)
        recordings = self._of_suitable_patients(recordings)
        if tuple(self.recipe.channels) == TCP and any(None in derive(each.source, _EARS) for each in recordings):
            self.recipe = replace(self.recipe, channels=[name for name in TCP if not is_excluded(name, _EARS)])
            self.notes.append("Some recordings have no A1 or A2, so 20 of the TCP montage's 22 pairs were used.")
        return recordings

    def _of_suitable_patients(self, recordings: list[Recording]) -> list[Recording]:
        longest_s: dict[str | None, tuple[float, float]] = {}  # a seizure, and a time without one
        for each in recordings:
            events = each.events or ()
            borders_s = [
                0.0,
                *(time for event in events for time in (event.onset_s, event.end_s)),
                each.source.duration_s,
            ]
            lengths_s, before = [b - a + 1e-6 for a, b in pairwise(borders_s)], longest_s.get(each.subject, (0.0, 0.0))
            longest_s[each.subject] = max([before[0], *lengths_s[1::2]]), max([before[1], *lengths_s[::2]])
        unfit = [
            str(name)
            for name, each in longest_s.items()
            if each[0] < self.min_seizure_s or each[1] < self.min_background_s
        ]
        rule = f"a seizure of {self.min_seizure_s:g} s and {self.min_background_s:g} s without one"
        if len(unfit) == len(longest_s):
            raise UserError(f"no patient has {rule}. Lower data.min_seizure_s and data.min_background_s.")
        self.notes += [f"These patients lack {rule}, and were left out: {some_of(unfit)}."] * bool(unfit)
        return [each for each in recordings if each.subject not in unfit]
