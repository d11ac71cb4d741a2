"""Opening a signal file of any kind."""

from collections.abc import Callable, Sequence
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.formats.arrays import NpySource
from hwtrain.recordings.formats.brainvision import BrainVisionSource
from hwtrain.recordings.formats.companions import Folder, companions, stands_for_recording, suffix_of
from hwtrain.recordings.formats.delimited import TextSource
from hwtrain.recordings.formats.edf import EdfSource
from hwtrain.recordings.formats.matlab import MatlabSource
from hwtrain.recordings.source import Hints, Source

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".xlsx")
READERS: dict[str, Callable[[Path, Hints], Source]] = {
    ".edf": EdfSource,
    ".bdf": EdfSource,
    ".vhdr": BrainVisionSource,
    ".mat": MatlabSource,
    ".npy": NpySource,
    **dict.fromkeys(TEXT_SUFFIXES, TextSource),
}

_OPEN_EPHYS_FOLDERS = ("continuous", "events", "spikes")


def recordings_among(paths: Sequence[Path]) -> dict[Path, list[Path]]:
    """Return the files to give to `open_source`, in their order, each with the other files of its recording.

    A file of an unknown kind that belongs to no recording is in neither the keys nor the values.
    """
    by_parent: dict[Path, list[Path]] = {}
    for path in paths:
        by_parent.setdefault(path.parent, []).append(path)
    folders = {parent: Folder(files) for parent, files in by_parent.items()}
    recordings = {
        path: companions(path, folders[path.parent])
        for path in paths
        if suffix_of(path) in READERS and stands_for_recording(path, folders[path.parent])
    }
    structures = {path.parent: path for path in recordings if suffix_of(path) == ".oebin"}
    for parent, files in by_parent.items() if structures else ():
        for above in (parent, *parent.parents):
            if above.name in _OPEN_EPHYS_FOLDERS and above.parent in structures:
                recordings[structures[above.parent]] += files
    owned = {file for files in recordings.values() for file in files}
    return {path: files for path, files in recordings.items() if path not in owned}


def open_source(path: Path, hints: Hints) -> Source:
    """Open a signal file with the reader for its suffix. `hints` supply what the file does not state."""
    if not path.is_file():
        raise UserError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}. Give a recording's file.")
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    if path.suffix.lower() not in READERS:
        raise UserError(f"{path} is not of a kind that can be read. Give one of {', '.join(READERS)}.")
    return READERS[path.suffix.lower()](path, hints)
