"""Which files make up one recording, judged by their names and the first bytes of their headers."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

from hwtrain.recordings.formats.fif_outline import fif_outline
from hwtrain.recordings.formats.libraries import field_text
from hwtrain.utils.files import natural_order, stamp

BLACKROCK_SUFFIXES = tuple(f".ns{number}" for number in range(1, 7))
NEURALYNX_HEADER_BYTES = 1 << 14

_HEADER_BYTES = 1 << 18
_NEURALYNX_RECORD_BYTES = 1044
_SETTLED_NS = 3_000_000_000  # some file systems store modification times in steps of two seconds
_SAME_START_US = 1_000_000
_NIHON_KOHDEN_DEVICES = (b"EEG-", b"QI-4", b"DAE-")
_NIHON_KOHDEN_SUFFIXES = (".21e", ".pnt", ".log", ".11d", ".bft", ".cmt", ".cn2", ".cn3", ".evt", ".reg", ".vf2")
_NO_WFDB_ANNOTATOR = {".hea", ".dat", ".mat", ".edf", ".bdf", ".npy", ".xlsx", ".zip", ".txt", ".csv", ".tsv"}
_INTAN_SAMPLES = re.compile(
    r"(time|(dc)?amplifier|auxiliary|supply|(analog|digital)(in|out)|stim|(amp|aux|vdd|board|dc|stim)-.*)\.dat"
)
_FIF_PART = re.compile(r"(.*)-[0-9]+(\.fif(?:\.gz)?)|(.*_split-)[0-9]+(_.*)")


class Folder:
    """The files of one folder, found by name whatever the case."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self.paths = list(paths)
        self._by_name = {path.name.casefold(): path for path in self.paths}
        self._by_stem: dict[str, list[Path]] = {}
        for path in self.paths:
            self._by_stem.setdefault(path.stem.casefold(), []).append(path)

    def named(self, *names: str) -> list[Path]:
        """Return the files that have these names. A header may give a name with the folder in which it was made."""
        keys = dict.fromkeys(re.split(r"[/\\]", name.strip())[-1].casefold() for name in names)
        return [self._by_name[key] for key in keys if key in self._by_name]

    def namesakes(self, path: Path, suffixes: Sequence[str] | None = None) -> list[Path]:
        """Return the other files whose names differ only in the suffix, which must be one of any `suffixes`."""
        if suffixes is not None:
            return [other for other in self.named(*(path.stem + suffix for suffix in suffixes)) if other != path]
        return [other for other in self._by_stem.get(path.stem.casefold(), ()) if other != path]

    def ending(self, *suffixes: str) -> list[Path]:
        """Return the files that have one of these suffixes."""
        return [path for path in self.paths if path.suffix.lower() in suffixes]

    @cached_property
    def neuralynx_sessions(self) -> dict[Path, list[Path]]:
        """All the files of each `.ncs` file's session."""
        return _neuralynx_sessions(self)

    @cached_property
    def later_fif_parts(self) -> dict[str, list[Path]]:
        """The FIF files that continue another, by the name of the first part."""
        parts: dict[str, list[Path]] = {}
        for path in self.ending(".fif", ".gz"):
            if (match := _FIF_PART.fullmatch(path.name.casefold())) and fif_outline(
                path, whole=False
            ).continues_another:
                parts.setdefault(match[1] + match[2] if match[1] else f"{match[3]}01{match[4]}", []).append(path)
        return parts


def suffix_of(path: Path) -> str:
    """Return the suffix that chooses a file's reader, in lower case."""
    return ".fif.gz" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def folder_of(path: Path) -> Folder:
    """Return the folder of a file. Opening each of its thousands of files lists it only once."""
    if time.time_ns() - path.parent.stat().st_mtime_ns < _SETTLED_NS:  # a further change might not show in its stamp
        return _listed.__wrapped__(path.parent, None)
    return _listed(path.parent, stamp(path.parent))


def companions(path: Path, folder: Folder) -> list[Path]:
    """Return the other files in its folder that belong to the same recording as the main file `path`."""
    rule = _RULES.get(suffix_of(path))
    return [other for other in dict.fromkeys(rule(path, folder)) if other != path] if rule else []


def is_main_file(path: Path, folder: Folder) -> bool:
    """Return whether a file with a reader's suffix is the main file, by which its recording is opened.

    Many programs write `.eeg` and `.data`, and some formats have a file for each channel or each rate.
    """
    suffix = suffix_of(path)
    if suffix == ".eeg":
        return head(path, 4) in _NIHON_KOHDEN_DEVICES or bool(folder.namesakes(path, (".21e", ".pnt")))
    if suffix == ".data":
        return bool(folder.namesakes(path, (".head",)))
    if suffix == ".ncs":
        return folder.neuralynx_sessions.get(path, [path])[0] == path
    if suffix == ".continuous":
        return next(other for other in folder.paths if suffix_of(other) == suffix) == path
    if suffix in BLACKROCK_SUFFIXES:  # the file with the most channels, and in a tie the lowest rate
        rivals = sorted([path, *folder.namesakes(path, BLACKROCK_SUFFIXES)], key=suffix_of)
        return max(rivals, key=_blackrock_channel_count) == path
    return True


def head(path: Path, size: int, offset: int = 0) -> bytes:
    """Return up to `size` bytes of a file, or none if it cannot be read. Its reader will say why."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            return file.read(size)
    except OSError:
        return b""


def integer_at(path: Path, offset: int, size: int) -> int:
    """Return the unsigned little-endian integer of `size` bytes at an offset in a file."""
    return int.from_bytes(head(path, size, offset), "little")


def wfdb_annotation_files(path: Path, folder: Folder) -> list[Path]:
    """Return a WFDB record's annotation files. They may have any suffix, but they end in a word of zeros."""
    return list(filter(_ends_in_zeros, possible_wfdb_annotation_files(path, folder)))


def possible_wfdb_annotation_files(path: Path, folder: Folder) -> list[Path]:
    """Return the files that are named like a WFDB record's annotation files, whatever they hold."""
    listed = folder.named(*_wfdb_names(path))
    return [file for file in folder.namesakes(path) if file not in listed and suffix_of(file) not in _NO_WFDB_ANNOTATOR]


@lru_cache(maxsize=4)
def _listed(folder: Path, _stamp: object) -> Folder:
    shown = (path for path in folder.iterdir() if not path.name.startswith("."))
    return Folder(sorted(shown, key=lambda path: natural_order(path.name)))


def _header_text(path: Path) -> str:
    return field_text(head(path, _HEADER_BYTES).replace(b"\0", b""))  # without its zeros, ASCII in UTF-16 is ASCII


def _named_like_or_in_header(path: Path, folder: Folder, suffixes: Sequence[str], key: str) -> list[Path]:
    """Return the header's namesakes, or else the files that its `key` names, which may be wrong in a copied header."""
    return folder.namesakes(path, suffixes) or folder.named(*re.findall(rf"(?im)^\s*{key}\s*=(.*)", _header_text(path)))


def _without_headers(files: Sequence[Path]) -> list[Path]:
    """Drop the files that have a header of their own, since each is a recording by itself."""
    return [file for file in files if suffix_of(file) not in (".edf", ".bdf", ".eeg")]


def _brainvision(path: Path, folder: Folder) -> list[Path]:
    samples = _named_like_or_in_header(path, folder, (".eeg", ".dat"), "DataFile")
    return [*samples, *_named_like_or_in_header(path, folder, (".vmrk",), "MarkerFile")]


def _wfdb_names(path: Path) -> list[str]:
    """Return the names of the files of a record's signals or, if it has segments, their headers."""
    words = [line.split()[0] for line in _header_text(path).splitlines() if line.strip()]
    record, *names = [word for word in words if not word.startswith("#")] or [""]
    return [f"{name}.hea" for name in names] if "/" in record else names


def _wfdb(path: Path, folder: Folder) -> list[Path]:
    listed = folder.named(*_wfdb_names(path))
    of_segments = [file for part in listed if suffix_of(part) == ".hea" for file in folder.named(*_wfdb_names(part))]
    return [*_without_headers(listed), *of_segments, *wfdb_annotation_files(path, folder)]


def _ends_in_zeros(path: Path) -> bool:
    size = path.stat().st_size if path.is_file() else 0
    return size > 0 and size % 2 == 0 and head(path, 2, size - 2) == b"\0\0"


def _intan(path: Path, folder: Folder) -> list[Path]:
    if path.stem != "info":
        return []
    return [*(file for file in folder.paths if _INTAN_SAMPLES.fullmatch(file.name)), *folder.named("settings.xml")]


def _blackrock_channel_count(path: Path) -> int:
    return integer_at(path, 28 if head(path, 8) == b"NEURALSG" else 310, 4)


class _NeuralynxFile(NamedTuple):
    day: bytes
    first_us: int | None  # None if it has no records
    channel: bytes
    first_record: bytes  # the same in a copy of the file


@lru_cache(maxsize=1 << 14)
def _neuralynx_file(path: Path, _stamp: object) -> _NeuralynxFile:
    content = head(path, NEURALYNX_HEADER_BYTES + _NEURALYNX_RECORD_BYTES)
    day = re.search(rb"(?:Opened.*?\): |-TimeCreated )(\S+)", content)
    channel = re.search(rb"-AcqEntName\s+(\S+)", content)
    first = content[NEURALYNX_HEADER_BYTES:]
    first_us = int.from_bytes(first[:8], "little") if first else None
    return _NeuralynxFile(day[1] if day else b"", first_us, channel[1] if channel else path.name.encode(), first)


def _neuralynx_sessions(folder: Folder) -> dict[Path, list[Path]]:
    """Return the files of each channel's session: the channels that start with it, and the events of the same day."""
    others = folder.ending(".nev", ".nse", ".nst", ".ntt", ".nvt")
    headers = {path: _neuralynx_file(path, stamp(path)) for path in [*folder.ending(".ncs"), *others] if path.is_file()}
    # Of a channel's copies, the original is the longest, and then the one with the shortest name.
    copies: dict[_NeuralynxFile, list[Path]] = {}
    for path in sorted(headers, key=lambda path: (-path.stat().st_size, len(path.name))):
        if suffix_of(path) == ".ncs":
            copies.setdefault(headers[path], []).append(path)
    channels = [paths[0] for paths in copies.values()]
    sessions: list[dict[bytes, Path]] = []
    day, began_us = None, 0
    for path in sorted((path for path in channels if headers[path].first_us is not None), key=headers.__getitem__):
        header = headers[path]
        if header.day != day or (header.first_us or 0) - began_us > _SAME_START_US or header.channel in sessions[-1]:
            day, began_us = header.day, header.first_us or 0
            sessions.append({})
        sessions[-1][header.channel] = path
    by_day: dict[bytes, list[Path]] = {}
    for path, header in headers.items():
        if header.first_us is None or suffix_of(path) != ".ncs":
            by_day.setdefault(header.day, []).append(path)
    files_of: dict[Path, list[Path]] = {}
    for session in sessions:
        members = sorted(session.values(), key=lambda path: natural_order(path.name))
        members += [copy for path in members for copy in copies[headers[path]][1:]]
        rest = by_day.values() if len(sessions) == 1 else [by_day.get(headers[members[0]].day, [])]
        files = [*members, *(path for paths in rest for path in paths)]
        files_of |= dict.fromkeys(members, files)
    return files_of


_RULES: dict[str, Callable[[Path, Folder], Sequence[Path]]] = {
    ".vhdr": _brainvision,
    ".set": lambda path, folder: folder.namesakes(path, (".fdt",)),
    ".eeg": lambda path, folder: folder.namesakes(path, _NIHON_KOHDEN_SUFFIXES),
    ".lay": lambda path, folder: _without_headers(_named_like_or_in_header(path, folder, (".dat",), "File")),
    ".data": lambda path, folder: folder.namesakes(path, (".head",)),
    ".hea": _wfdb,
    ".smr": lambda path, folder: folder.namesakes(path, (".s2r", ".s2rx")),
    ".ncs": lambda path, folder: folder.neuralynx_sessions.get(path, []),
    ".continuous": lambda _, folder: folder.ending(".continuous", ".events", ".spikes", ".openephys", ".timestamps"),
    ".oebin": lambda _, folder: folder.named("sync_messages.txt"),
    **dict.fromkeys((".fif", ".fif.gz"), lambda path, folder: folder.later_fif_parts.get(path.name.casefold(), [])),
    **dict.fromkeys((".rhd", ".rhs"), _intan),
    **dict.fromkeys(
        BLACKROCK_SUFFIXES, lambda path, folder: folder.namesakes(path, (*BLACKROCK_SUFFIXES, ".nev", ".ccf", ".sif"))
    ),
}
