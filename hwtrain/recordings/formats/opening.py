"""Opening a signal file of any kind."""

from collections.abc import Callable
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.formats.arrays import NpySource
from hwtrain.recordings.formats.brainvision import BrainVisionSource
from hwtrain.recordings.formats.delimited import TextSource
from hwtrain.recordings.formats.edf import EdfSource
from hwtrain.recordings.formats.matlab import MatlabSource
from hwtrain.recordings.source import Hints, Source

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc")
READERS: dict[str, Callable[[Path, Hints], Source]] = {
    ".edf": EdfSource,
    ".bdf": EdfSource,
    ".vhdr": BrainVisionSource,
    ".mat": MatlabSource,
    ".npy": NpySource,
    **dict.fromkeys(TEXT_SUFFIXES, TextSource),
}


def open_source(path: Path, hints: Hints) -> Source:
    """Open a signal file with the reader for its suffix. `hints` supply what the file does not state."""
    if not path.is_file():
        raise UserError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}. Give a recording's file.")
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").exists():
        path = path.with_suffix(".vhdr")
    if path.suffix.lower() not in READERS:
        raise UserError(f"{path} is not of a kind that can be read. Give one of {', '.join(READERS)}.")
    return READERS[path.suffix.lower()](path, hints)
