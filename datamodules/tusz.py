"""The TUH EEG Seizure Corpus."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hwtrain.errors import check_names
from hwtrain.recordings.channels import TCP, derive, is_excluded
from hwtrain.recordings.layouts.tusz import read_tusz
from hwtrain.recordings.recording import Recording

from .files import FileCorpus

_EARS = ("A1", "A2")


class Tusz(FileCorpus):
    title = "TUSZ"
    unlabelled_remedy = "Each needs its .csv_bi beside it. Get them again, or move those recordings away."

    def __init__(self, *, patients: Sequence[str] | None, sets: Sequence[str] | None, **common: Any) -> None:
        super().__init__(**common)
        self.patients = [name.lower() for name in check_names("data.patients", patients)]
        self.sets = check_names("data.sets", sets)

    def find(self) -> Sequence[Recording]:
        recordings = read_tusz(self.existing_root("the corpus's edf folder"), self.patients, self.sets)
        if tuple(self.recipe.channels) == TCP and any(None in derive(each.source, _EARS) for each in recordings):
            self.recipe = replace(self.recipe, channels=[name for name in TCP if not is_excluded(name, _EARS)])
            self.notes.append("Some recordings have no A1 or A2, so 20 of the TCP montage's 22 pairs were used.")
        return recordings
