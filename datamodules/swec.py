"""The long-term SWEC-ETHZ iEEG data set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hwtrain.errors import check_integer
from hwtrain.recordings.layouts.swec import read_swec
from hwtrain.recordings.recording import Recording
from hwtrain.utils.notes import some_of

from .files import FileCorpus, numbered_patients


class Swec(FileCorpus):
    """The long-term SWEC-ETHZ iEEG, as continuous recordings. conf/data/swec.yaml explains the settings."""

    def __init__(self, *, patients: Sequence[str | int] | None, first_channels: int | None, **common: Any) -> None:
        super().__init__(**common)
        check_integer("data.first_channels", first_channels, 1, or_none=True)
        self.patients, self.first_channels = numbered_patients(patients, "ID"), first_channels

    def find(self) -> Sequence[Recording]:
        """Return the chosen patients' recordings. Unless channels are named, `first_channels` limits those in use."""
        recordings = read_swec(self.existing_root("the folder that holds ID01 and so on"), self.patients)
        self.title = "SWEC-ETHZ, " + some_of(str(recording.subject) for recording in recordings)
        if self.first_channels and not self.recipe.channels:
            count = min(self.first_channels, *(len(recording.source.channels) for recording in recordings))
            self.recipe = replace(self.recipe, channels=[str(number) for number in range(1, count + 1)])
        return recordings
