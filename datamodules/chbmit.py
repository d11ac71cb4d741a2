"""The CHB-MIT Scalp EEG Database (Guttag 2010, PhysioNet, doi:10.13026/C2K01R)."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from hwtrain.errors import UserError
from hwtrain.recordings.channels import derive, is_excluded
from hwtrain.recordings.download import download
from hwtrain.recordings.layouts.chbmit import read_chbmit
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Absent
from hwtrain.recordings.text import read_text
from hwtrain.utils.files import cache_folder
from hwtrain.utils.notes import some_of

from .files import FileCorpus, numbered_patients

_CHECKSUMS = "SHA256SUMS.txt"


class ChbMit(FileCorpus):
    """The CHB-MIT scalp EEG, as continuous recordings with seizures. conf/data/chbmit.yaml explains the settings."""

    unlabelled_remedy = "The patient's summary does not list them. Get the summary again, or move them away."

    def __init__(self, *, patients: Sequence[str | int] | None, url: str, **common: Any) -> None:
        super().__init__(**common)
        self.patients, self.url = numbered_patients(patients, "chb"), str(url).rstrip("/")

    def find(self) -> Sequence[Recording]:
        """Return the chosen patients' recordings. Without a `root`, those that the cache lacks are downloaded."""
        root = self._fill_cache() if self.root is None else self.existing_root("the folder that holds chb01 and so on")
        recordings = read_chbmit(root, self.patients)
        self.title = "CHB-MIT, " + some_of(recording.name.partition("/")[0] for recording in recordings)
        # Some files have only the first 18 channels. If more are wanted, those files count as missing.
        wanted = [name for name in self.recipe.channels if not is_excluded(name, self.recipe.exclude_channels)]
        present = [recording for recording in recordings if not isinstance(recording.source, Absent)]
        lacking = [recording for recording in present if None in derive(recording.source, wanted)]
        if lacking == present:
            return recordings
        return [_as_absent(recording) if recording in lacking else recording for recording in recordings]

    def _fill_cache(self) -> Path:
        if not self.patients:
            raise UserError("data.root is missing. Give it, or name those to download, as in 'data.patients=[chb01]'.")
        cache = cache_folder("chbmit")
        remedy = "Repeat the command to go on, or download the files yourself and give data.root=DIR."
        listing = download(f"{self.url}/{_CHECKSUMS}", None, cache, remedy)
        pattern = r"(?m)^([0-9a-f]{64})\s+\*?(chb[0-9]+)/([\w+-]+\.(?:edf|txt))\s*$"
        files = re.findall(pattern, read_text(listing))
        if unknown := [name for name in self.patients if not any(patient == name for _, patient, _ in files)]:
            listing.unlink()  # it may be the list that is at fault
            raise UserError(
                f"data.patients has {unknown[0]}, which {self.url} does not list. There are chb01 to chb24."
            )
        for sha256, patient, name in sorted(files, key=lambda file: file[1:]):
            # A file appears only once it is whole and checked.
            if patient in self.patients and not (cache / patient / name).exists():
                download(f"{self.url}/{patient}/{quote(name)}", sha256, cache / patient, remedy)
        return cache


def _as_absent(recording: Recording) -> Recording:
    source = Absent(recording.source.path, recording.source.channels, recording.source.duration_s)
    source.notes = ["lacks some of data.channels, and was left out"]
    return replace(recording, source=source)
