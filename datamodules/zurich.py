"""The Zurich iEEG HFO data set, OpenNeuro ds003498."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from hwtrain.errors import UserError, check_integer
from hwtrain.recordings.layouts.folder import read_folder
from hwtrain.recordings.recording import Recording

from .files import FileCorpus, numbered_patients


class Zurich(FileCorpus):
    """The Zurich iEEG of sleep, with its HFOs marked. conf/data/zurich.yaml explains the settings."""

    title = "Zurich iEEG"
    unlabelled_remedy = "Each run needs its _events.tsv beside it. Get them again, or move those runs away."

    def __init__(self, *, patients: Sequence[str] | None, runs: int | None, **common: Any) -> None:
        super().__init__(**common)
        check_integer("data.runs", runs, 1, or_none=True)
        self.patients, self.runs = numbered_patients(patients, "sub-"), runs
        self.notes.append("The marks come from the Morphology detector of Fedele et al. 2017, not from people.")

    def find(self) -> Sequence[Recording]:
        """Return the recordings of the chosen patients, up to `runs` for each."""
        root = self.existing_root("the folder of OpenNeuro ds003498")
        contents = read_folder(root, self.hints)
        self.notes += contents.notes
        subjects = {recording.subject for recording in contents.recordings}
        if absent := [name for name in self.patients if name not in subjects]:
            raise UserError(f"data.patients has {absent[0]}, which is not in {root}. Download it, or leave it out.")
        chosen, counts = [], Counter[str | None]()
        for recording in contents.recordings:
            if self.patients and recording.subject not in self.patients:
                continue
            counts[recording.subject] += 1
            if self.runs is None or counts[recording.subject] <= self.runs:
                chosen.append(recording)
        if skipped := counts.total() - len(chosen):
            self.notes.append(f"{skipped:,} later runs were left out, by data.runs={self.runs}.")
        return chosen
