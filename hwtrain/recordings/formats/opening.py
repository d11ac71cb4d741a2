"""Opening a signal file of any kind."""

from collections.abc import Callable, Sequence
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.channels import usable
from hwtrain.recordings.formats.arrays import NpySource
from hwtrain.recordings.formats.axon import AxonSource
from hwtrain.recordings.formats.blackrock import BlackrockSource
from hwtrain.recordings.formats.brainvision import BrainVisionSource
from hwtrain.recordings.formats.companions import (
    BLACKROCK_SUFFIXES,
    Folder,
    companions,
    folder_of,
    is_main_file,
    suffix_of,
)
from hwtrain.recordings.formats.delimited import TextSource
from hwtrain.recordings.formats.edf import EdfSource
from hwtrain.recordings.formats.eeglab import EeglabSource
from hwtrain.recordings.formats.fif import FifSource
from hwtrain.recordings.formats.intan import IntanSource
from hwtrain.recordings.formats.matlab import MatlabSource
from hwtrain.recordings.formats.neuralynx import NeuralynxSource
from hwtrain.recordings.formats.nicolet import NicoletSource
from hwtrain.recordings.formats.nihon_kohden import NihonKohdenSource
from hwtrain.recordings.formats.open_ephys import OpenEphysBinarySource, OpenEphysLegacySource
from hwtrain.recordings.formats.persyst import PersystSource
from hwtrain.recordings.formats.signal_units import uncalibrated_unit
from hwtrain.recordings.formats.spike2 import Spike2Source
from hwtrain.recordings.formats.wfdb_record import WfdbSource
from hwtrain.recordings.source import Hints, NoSignalError, Source
from hwtrain.utils.notes import some_of

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".asc", ".xlsx")
READERS: dict[str, Callable[[Path, Hints], Source]] = {
    ".edf": EdfSource,
    ".bdf": EdfSource,
    ".vhdr": BrainVisionSource,
    ".mat": MatlabSource,
    ".npy": NpySource,
    **dict.fromkeys(TEXT_SUFFIXES, TextSource),
    ".set": EeglabSource,
    ".fif": FifSource,
    ".fif.gz": FifSource,
    ".eeg": NihonKohdenSource,
    ".lay": PersystSource,
    ".data": NicoletSource,
    ".hea": WfdbSource,
    ".smr": Spike2Source,
    ".abf": AxonSource,
    ".ncs": NeuralynxSource,
    **dict.fromkeys(BLACKROCK_SUFFIXES, BlackrockSource),
    ".rhd": IntanSource,
    ".rhs": IntanSource,
    ".oebin": OpenEphysBinarySource,
    ".continuous": OpenEphysLegacySource,
}

_SHARED_SUFFIXES = {
    ".eeg": "no Nihon Kohden file, and has no BrainVision .vhdr beside it",
    ".data": "no Nicolet export, since it has no .head file beside it",
}
_ONLY_BY_EXPORT = {".smrx": "Spike2's 64-bit format", ".e": "Nicolet's own format"}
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
        if suffix_of(path) in READERS and is_main_file(path, folders[path.parent])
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
    suffix = suffix_of(path)
    if suffix not in READERS or (suffix in _SHARED_SUFFIXES and not is_main_file(path, folder_of(path))):
        path = _recording_of(path)
    source = READERS[suffix_of(path)](path, hints)
    _admit_uncalibrated(source, hints)
    return source


def _admit_uncalibrated(source: Source, hints: Hints) -> None:
    """In a file with no brain signal in volts, take the channels in a unit such as `counts` for those."""
    units = list(map(uncalibrated_unit, source.channels))
    if any(units) and not usable(source):
        pairs = zip(source.channels, units, strict=True)
        source.channels = [channel._replace(unfit="") if unit else channel for channel, unit in pairs]
        shown = some_of(filter(None, units))
        source.notes.append(f"has {shown} in the place of a unit, and was read as data.unit={hints.unit}")


def _recording_of(path: Path) -> Path:
    """Return the main file of the recording to which a file belongs."""
    suffix = suffix_of(path)
    for recording, files in recordings_among(folder_of(path).paths).items():
        if path in files:
            return recording
    if suffix in _SHARED_SUFFIXES:
        raise NoSignalError(f"{path} is {_SHARED_SUFFIXES[suffix]}. Put its header there, or give another file.")
    if suffix in _ONLY_BY_EXPORT:
        raise UserError(f"{path} is in {_ONLY_BY_EXPORT[suffix]}, which cannot be read. Export it as EDF.")
    raise UserError(f"{path} is not of a kind that can be read. Give one of {', '.join(READERS)}.")
