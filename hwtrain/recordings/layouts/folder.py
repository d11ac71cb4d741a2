"""Users' own folders: segments in a subfolder for each class, or continuous recordings beside their events."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.files import files_below, natural_order
from hwtrain.recordings.event_files import read_events
from hwtrain.recordings.events import names_seizure
from hwtrain.recordings.formats.opening import READERS, TEXT_SUFFIXES, open_source
from hwtrain.recordings.recording import Recording, some_of
from hwtrain.recordings.source import Hints, NoSignalError, Source
from hwtrain.recordings.text import read_table

_EVENT_ENDINGS = (
    *(f"{mark}events{suffix}" for mark in "_.-" for suffix in (".tsv", ".csv", ".txt")),
    ".csv_bi",
    ".tse_bi",
)
_BIDS_KIND = re.compile(r"_i?eeg$")
_BIDS_SUBJECT = re.compile(r"(?:^|/)(sub-[A-Za-z0-9]+)")
_NOT_SIGNAL = re.compile(
    r"(?i)(^|/)(readme|licen[cs]e|changes|sha[0-9]*sums)[^/]*$|(^|/)(derivatives|sourcedata)/"
    r"|(^|[/_])(events|participants|channels|electrodes|scans|sessions)\.(tsv|csv|txt)$"
)
_COMPANIONS = (".eeg", ".vmrk", ".json", ".md", ".csv_bi", ".tse_bi", ".tse")
_BRAIN_TYPES = ("EEG", "ECOG", "SEEG", "DBS", "LFP", "", "N/A")


@dataclass
class Found:
    """The recordings in a folder, with their classes and notes on what was left out."""

    recordings: list[Recording]
    classes: Sequence[str] = ()  # only segments have them
    notes: list[str] = field(default_factory=list)


def read_folder(
    root: Path, hints: Hints, *, classes: Sequence[str] = (), positive: str | None = None, skip: Sequence[Path] = ()
) -> Found:
    """Return the recordings below `root`, which may also be one file, as segments or as continuous recordings.

    `classes` and `positive` help to tell the two layouts apart. The files in `skip` are not read.
    """
    if root.is_file():
        notes: list[str] = []
        return Found(_annotated([_continuous(root.name, open_source(root, hints), _beside(root))], notes), (), notes)
    recordings, notes = _recordings(root, hints, skip)
    has_tables = any(recording.events is not None for recording in recordings)
    depth = (
        None if has_tables and not classes else _class_depth(recordings, classes or ([positive] if positive else []))
    )
    if depth is None:
        return Found([_with_subject(recording) for recording in _annotated(recordings, notes)], (), notes)
    return _segments(recordings, depth, classes, notes)


def open_with_channel_table(path: Path, hints: Hints) -> Source:
    """Open a signal file, and mark the channels that a BIDS channels.tsv beside it calls bad or no brain signal."""
    source = open_source(path, hints)
    _mark_channels(source, _beside(path))
    return source


def left_out(root: Path, patterns: Sequence[str]) -> list[Path]:
    """Return the files whose path below the root holds one of the patterns, which may have * and ?."""
    names = {path.relative_to(root).as_posix(): path for path in files_below(root)} if patterns else {}
    skipped = []
    for pattern in patterns:
        if not (matching := [path for name, path in names.items() if fnmatchcase(name, f"*{pattern}*")]):
            raise UserError(f"data.exclude has {pattern}, which matches no file in {root}. Check its spelling.")
        skipped += matching
    return skipped


def _recordings(root: Path, hints: Hints, skip: Sequence[Path]) -> tuple[list[Recording], list[str]]:
    folders: dict[Path, dict[str, Path]] = {}
    paths, skipped = list(files_below(root)), {path.resolve() for path in skip}
    for path in paths:
        folders.setdefault(path.parent, {})[path.name.casefold()] = path
    recordings, unread = [], []
    for path in paths:
        name, suffix, beside = path.relative_to(root).as_posix(), path.suffix.lower(), folders[path.parent]
        is_sidecar = _NOT_SIGNAL.search(name) or name.casefold().endswith(_EVENT_ENDINGS) or suffix in _COMPANIONS
        if is_sidecar or _labels_another(path, beside) or (skipped and path.resolve() in skipped):
            continue
        try:
            if suffix not in READERS:
                raise NoSignalError
            recordings.append(_continuous(name, open_source(path, hints), beside))
        except NoSignalError:
            unread.append(name)
    if not recordings:
        raise UserError(f"{root} holds no recordings. Give a folder with files of one of: {', '.join(READERS)}.")
    return recordings, [f"These files hold no signal that can be read: {some_of(unread)}."] * bool(unread)


def _labels_another(path: Path, beside: dict[str, Path]) -> bool:
    """NAME.csv beside NAME.edf."""
    others = (f"{path.stem}{suffix}".casefold() for suffix in READERS if suffix not in TEXT_SUFFIXES)
    return path.suffix.lower() in TEXT_SUFFIXES and any(name in beside for name in others)


def _beside(path: Path) -> dict[str, Path]:
    return {file.name.casefold(): file for file in path.parent.iterdir()}


def _stems(path: Path) -> list[str]:
    """What the names of a file's companions can start with."""
    stem = path.stem.casefold()
    return list(dict.fromkeys([stem, _BIDS_KIND.sub("", stem), path.name.casefold()]))


def _continuous(name: str, source: Source, beside: dict[str, Path]) -> Recording:
    _mark_channels(source, beside)
    stem = source.path.stem.casefold()
    names = [prefix + ending for prefix in _stems(source.path) for ending in _EVENT_ENDINGS]
    tables = [beside[candidate] for candidate in names if candidate in beside]
    if source.path.suffix.lower() not in TEXT_SUFFIXES and not tables:
        tables = [beside[candidate] for candidate in (f"{stem}.tsv", f"{stem}.csv") if candidate in beside]
    events = [read_events(table) for table in tables]
    if any([event[:2] for event in other] != [event[:2] for event in events[0]] for other in events[1:]):
        raise UserError(f"{tables[0]} and {tables[1].name} list different events. Remove the wrong one.")
    return Recording(name, source, events=events[0] if events else None)


def _mark_channels(source: Source, beside: dict[str, Path]) -> None:
    """BIDS says which channels are bad, and which are no brain signal."""
    if not (tables := [beside[name] for stem in _stems(source.path) if (name := f"{stem}_channels.tsv") in beside]):
        return
    columns = read_table(tables[0], ["name"], ["type", "status"])
    cells = {key: [cell for _, cell in column.cells] for key, column in columns.items()}
    blank = [""] * len(cells["name"])
    reasons = {
        name: "marked bad" if status.casefold() == "bad" else f"of type {kind}" * (kind.upper() not in _BRAIN_TYPES)
        for name, kind, status in zip(cells["name"], cells.get("type", blank), cells.get("status", blank), strict=True)
    }
    source.channels = [
        channel._replace(unfit=channel.unfit or reasons.get(channel.name, "")) for channel in source.channels
    ]


def _annotated(recordings: list[Recording], notes: list[str]) -> list[Recording]:
    """Beside recordings that have an events file, a file's own annotations count only if they have a seizure."""
    tables_are_used = any(recording.events is not None for recording in recordings)
    result, self_labelled = [], []
    for recording in recordings:
        marks = recording.source.annotations
        has_seizure = any(names_seizure(mark.label) for mark in marks or ())
        if recording.events is None and marks is not None and (has_seizure or not tables_are_used):
            recording = replace(recording, events=marks)
            self_labelled.append(recording.name)
        result.append(recording)
    if self_labelled:
        notes.append(
            f"These recordings have no events file, so their own annotations were used: {some_of(self_labelled)}."
        )
    return result


def _class_depth(recordings: list[Recording], wanted: Sequence[str]) -> int | None:
    """How many folders lie above the classes' folders. None if the recordings are continuous."""
    levels: dict[int, set[str]] = {}
    for recording in recordings:
        for depth, folder in enumerate(_folders(recording)):
            levels.setdefault(depth, set()).add(folder.casefold())
    choices = {depth: names for depth, names in levels.items() if len(names) > 1}
    names = {part.casefold() for name in wanted for part in (name, *name.split("+"))}
    for depth, folders in choices.items():
        if names & folders:
            return depth
    if len(wanted) > 1:
        raise UserError(f"data.classes has {some_of(wanted)}, which are not folders with recordings. Check the names.")
    for depth, folders in choices.items():
        if any(map(names_seizure, folders)):
            return depth
    labels = [mark.label for recording in recordings for mark in recording.source.annotations or ()]
    if any(names_seizure(label) or label.casefold() in names for label in labels):
        return None
    if not choices or any(_BIDS_SUBJECT.search(recording.name) for recording in recordings):
        return None
    marked = [
        mark.label
        for recording in recordings
        for mark in recording.source.annotations or ()
        if 0 < mark.duration_s < recording.source.duration_s / 2
    ]
    if marked:
        raise UserError(
            f"the folders {some_of(sorted(choices[min(choices)]))} could be classes, but their files mark events too: "
            f"{some_of(marked)}. Give the folder or the event to detect as data.positive."
        )
    return min(choices)


def _segments(recordings: list[Recording], depth: int, classes: Sequence[str], notes: list[str]) -> Found:
    folders = {recording: "".join(_folders(recording)[depth : depth + 1]) for recording in recordings}
    spellings = {name.casefold(): name for name in reversed(folders.values()) if name}
    classes = classes or sorted(spellings.values(), key=natural_order)
    labels: dict[str, int] = {}
    for label, name in enumerate(classes):
        for part in [name] if name.casefold() in spellings else name.split("+"):
            if part.casefold() not in spellings or labels.setdefault(part.casefold(), label) != label:
                raise UserError(
                    f"data.classes has {part}: name each folder once, out of {some_of(spellings.values())}."
                )
    if outside := [recording.name for recording, folder in folders.items() if not folder]:
        notes.append(f"These files are in no class's folder, and were left out: {some_of(outside)}.")
    segments = [
        _with_subject(replace(recording, label=labels[folder.casefold()], events=None), depth)
        for recording, folder in folders.items()
        if folder.casefold() in labels
    ]
    return Found(segments, classes, notes)


def _with_subject(recording: Recording, class_depth: int | None = None) -> Recording:
    """As BIDS names it, or else the first folder that is not the class's."""
    folders = [folder for depth, folder in enumerate(_folders(recording)) if depth != class_depth]
    bids = _BIDS_SUBJECT.search(recording.name)
    return replace(recording, subject=bids[1] if bids else next(iter(folders), None))


def _folders(recording: Recording) -> list[str]:
    return recording.name.split("/")[:-1]
