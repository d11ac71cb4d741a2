"""The TUH EEG Seizure Corpus: edf/SET/SUBJECT/SESSION/MONTAGE/SUBJECT_s001_t000.edf beside its labels."""

import re
from collections.abc import Sequence
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_files import read_events
from hwtrain.recordings.events import Event, united
from hwtrain.recordings.formats.edf import EdfSource
from hwtrain.recordings.meanings import names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Hints
from hwtrain.utils.files import files_below

LABEL_FILE = re.compile(r"(?i)[a-z0-9]+_s[0-9]{3}_t[0-9]{3}\.(csv_bi|tse_bi|csv|tse)")
_SIGNAL = re.compile(r"(?i)([a-z0-9]+)_s[0-9]+_t[0-9]+\.edf")

_LABELS = (".csv_bi", ".tse_bi", ".csv", ".tse")  # the first two say only seizure or background


def read_tusz(root: Path, patients: Sequence[str] = (), sets: Sequence[str] = ()) -> list[Recording]:
    """Return the recordings of these patients, or of all, with their seizures. `sets` are folders, such as train."""
    patient_of = {path: match[1].lower() for path in files_below(root) if (match := _SIGNAL.fullmatch(path.name))}
    if not patient_of:
        raise UserError(f"{root} has no files such as aaaaaaac_s001_t000.edf. Give the corpus's edf folder.")
    for name in sets:
        if not any(name in path.parts for path in patient_of):
            raise UserError(f"data.sets has {name}, but {root} has no such folder. Check the name.")
    chosen = {path: patient for path, patient in patient_of.items() if not sets or {*sets} & {*path.parts}}
    for patient in patients:
        if patient not in chosen.values():
            raise UserError(f"data.patients has {patient}, but {root} has no files of theirs. Check the name.")
    return [
        Recording(path.name, EdfSource(path, Hints()), events=_seizures(path), subject=patient)
        for path, patient in sorted(chosen.items(), key=lambda item: item[0].name)
        if not patients or patient in patients
    ]


def _seizures(signal: Path) -> list[Event] | None:
    """Return a recording's seizures. Overlapping ones are merged, since a table may list each for every channel."""
    if (table := next((path for suffix in _LABELS if (path := signal.with_suffix(suffix)).exists()), None)) is None:
        return None
    spans_s = united((event.onset_s, event.end_s) for event in read_events(table) if names_seizure(event.label))
    return [Event(onset_s, round(end_s - onset_s, 9), "seiz") for onset_s, end_s in spans_s]
