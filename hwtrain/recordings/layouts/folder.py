"""Users' own folders: segments in a subfolder for each class, or continuous recordings beside their events."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.checks.plausibility import unused_hints
from hwtrain.recordings.formats.opening import READERS, open_source
from hwtrain.recordings.layouts.inventory import OWN_EVENTS, Inventory, take_inventory
from hwtrain.recordings.layouts.marks import Marks
from hwtrain.recordings.meanings import UNNAMED, names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Hints, Source
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.named import Wanted, read_named
from hwtrain.utils.files import files_below, natural_order
from hwtrain.utils.notes import collecting, note, some_of

_BIDS_KIND = re.compile(r"_i?eeg$")
_BIDS_SUBJECT = re.compile(r"(?:^|/)(sub-[A-Za-z0-9]+)")
_SHEET = re.compile(r"(?i).*(event|annot|mark|seiz|label|onset|scor).*\.(csv|tsv|txt|xlsx)")
_BRAIN_TYPES = ("EEG", "ECOG", "SEEG", "DBS", "LFP", "", "N/A")
_CHANNEL_COLUMNS = {name: Wanted([name], is_optional=name != "name") for name in ("name", "type", "status")}
_MOST_FILES = 10  # in a note


@dataclass
class Found:
    """The recordings in a folder, with their classes and notes on what was left out."""

    recordings: list[Recording]
    classes: Sequence[str] = ()  # only segments have them
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each file that is not used


class Layout(NamedTuple):
    """The settings that say how a folder is laid out."""

    classes: Sequence[str] = ()
    positive: str | None = None
    skip: Collection[Path] = ()  # the files that `data.exclude` matches
    events: Path | None = None  # one table for all recordings, which replaces any other table of events
    subject_table: Path | None = None


def read_folder(root: Path, hints: Hints, layout: Layout | None = None) -> Found:
    """Return the recordings below `root`, which may also be one file, as segments or as continuous recordings."""
    found, layout = Found([]), layout or Layout()
    if layout.events is not None and layout.classes:
        raise UserError("data.events and data.classes are both given, but segments have no events. Give one of them.")
    if layout.events is not None and not layout.events.is_file():
        raise UserError(f"data.events={layout.events} is not a file. Give the sheet with the events of all recordings.")
    with collecting(found.notes):
        if root.is_file():
            found.recordings = _annotated([_one_file(root, hints, layout)], found.notes)
        else:
            _read_files(root, hints, layout, found)
    found.notes += _file_notes(found.left_out) + unused_hints(hints, found.recordings)
    return found


def open_with_channel_table(path: Path, hints: Hints) -> Source:
    """Open a signal file, and mark the channels that a BIDS channels.tsv beside it calls bad or no brain signal."""
    source = open_source(path, hints)
    beside = {file.name.casefold(): file for file in path.parent.iterdir()}
    if table := next((beside[name] for name in _channel_tables(source.path.name) if name in beside), None):
        _mark_channels(source, table)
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


def _read_files(root: Path, hints: Hints, layout: Layout, found: Found) -> None:
    def is_at(path: Path, other: Path | None) -> bool:
        return other is not None and path.name == other.name and path.resolve() == other.resolve()

    paths = [path for path in files_below(root) if not is_at(path, layout.events)]
    inventory = take_inventory(root, paths, hints, layout.skip, layout.subject_table)
    if not inventory.sources:
        reasons = "".join(f" {sentence}" for sentence in _file_notes(inventory.left_out)[:1])
        raise UserError(
            f"{root} holds no recordings.{reasons}\nGive a folder with files of one of: {', '.join(READERS)}."
        )
    _read_channel_tables(root, inventory)
    _lay_out(found, inventory, Marks(inventory, hints.columns, layout.positive), layout)
    found.left_out = {
        name: why for name, why in inventory.left_out.items() if not is_at(root / name, layout.subject_table)
    }


def _lay_out(found: Found, inventory: Inventory, marks: Marks, layout: Layout) -> None:
    """Fill `found` with continuous recordings or with segments.

    They are continuous if they have tables of events. But folders that are named as classes win over a table for all
    recordings, unless `data.events` chooses that table.
    """
    classes, positive, events = layout.classes, layout.positive, layout.events
    bare = [Recording(name, source) for name, source in inventory.sources.items()]
    sheets = [] if classes or events else marks.read_own()
    if events is not None:
        inventory.left_out |= dict.fromkeys(inventory.tables | inventory.mark_files, "data.events takes their place")
        marks.read_sheet(events.name, events, is_chosen=True)
    elif classes or (_has_class_folders(bare, positive) and not marks.has_own_tables()):
        reason = "the folders are classes; data.events can choose a sheet instead"
        inventory.left_out |= dict.fromkeys(inventory.tables | inventory.mark_files, reason)
        marks = Marks(inventory, Columns(), positive)
    else:
        for name in sheets:
            marks.read_sheet(name, inventory.tables[name])
    recordings = marks.recordings()
    has_tables = any(recording.events is not None for recording in recordings)
    depth = None if has_tables else _class_depth(recordings, classes or ([positive] if positive else []))
    if depth is None:
        found.recordings = [_with_subject(recording) for recording in _annotated(recordings, found.notes)]
    else:
        found.recordings, found.classes = _segments(recordings, depth, classes, inventory.left_out)


def _has_class_folders(recordings: list[Recording], positive: str | None) -> bool:
    return any(
        any(map(names_seizure, names)) or (positive or "").casefold() in names
        for names in _folders_by_depth(recordings).values()
    )


def _one_file(path: Path, hints: Hints, layout: Layout) -> Recording:
    """Return a single file as a recording. Its table may be beside it, or a table for all in the folder above."""
    source, folder = open_with_channel_table(path, hints), path.absolute().parent
    name = f"{folder.name}/{source.path.name}"
    beside = [file for file in sorted(folder.iterdir()) if file.is_file() and not file.name.startswith((".", "~$"))]
    inventory = take_inventory(folder.parent, beside, hints, only=folder / source.path.name)
    inventory.sources = {name: source}
    marks = Marks(inventory, hints.columns, layout.positive, is_whole=False)
    if layout.events is not None:
        marks.read_sheet(layout.events.name, layout.events, is_chosen=True)
    else:
        sheets = {table: inventory.tables[table] for table in marks.read_own() if not OWN_EVENTS.fullmatch(table)}
        with suppress(OSError):
            above = (file for file in folder.parent.iterdir() if _SHEET.fullmatch(file.name) and file.is_file())
            sheets |= {file.name: file for file in above if not OWN_EVENTS.fullmatch(file.name)}
        for table, file in sheets.items():
            marks.read_sheet(table, file)
    return replace(marks.recordings()[0], name=path.name)


def _channel_tables(name: str) -> list[str]:
    stem = name.casefold().rpartition(".")[0]
    return [f"{start}_channels.tsv" for start in (stem, _BIDS_KIND.sub("", stem), name.casefold())]


def _read_channel_tables(root: Path, inventory: Inventory) -> None:
    unused = {name.casefold(): name for name in inventory.left_out}
    for name, source in inventory.sources.items():
        if table := next((unused[table] for table in _channel_tables(name) if table in unused), None):
            _mark_channels(source, root / table)
            inventory.left_out.pop(table, None)


def _mark_channels(source: Source, path: Path) -> None:
    """Mark the source's channels that the BIDS channels.tsv at `path` calls bad or no brain signal."""
    table, columns = read_named(path, _CHANNEL_COLUMNS)
    names = columns["name"].cells
    kinds, states = (columns[key].cells if key in columns else [""] * len(names) for key in ("type", "status"))
    reasons = {
        name: "marked bad" if status.casefold() == "bad" else "" if kind.upper() in _BRAIN_TYPES else f"of type {kind}"
        for name, kind, status in zip(names, kinds, states, strict=True)
    }
    present = {channel.name for channel in source.channels}
    if unknown := [name for name in names if name not in present]:
        note(table.name, f"names channels that its recording lacks: {some_of(unknown)}")
    table.account(columns.values())
    source.mark_unfit(reasons.get(channel.name, "") for channel in source.channels)


def _file_notes(left_out: dict[str, str]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        by_reason.setdefault(reason, []).append(name)
    return [f"These files were left out, as {why}: {some_of(names, _MOST_FILES)}." for why, names in by_reason.items()]


def _annotated(recordings: list[Recording], notes: list[str]) -> list[Recording]:
    """Use a file's own annotations if it has no table. Where other files have tables, they must include a seizure."""
    tables_are_used = any(recording.events is not None for recording in recordings)
    result, self_labelled = [], []
    for recording in recordings:
        marks = recording.source.annotations
        has_seizure = any(names_seizure(mark.label) or mark.label == UNNAMED for mark in marks or ())
        if recording.events is None and marks is not None and (has_seizure or not tables_are_used):
            recording = replace(recording, events=marks)
            self_labelled.append(recording.name)
        result.append(recording)
    if self_labelled:
        notes.append(
            f"These recordings have no events file, so their own annotations were used: {some_of(self_labelled)}."
        )
    return result


def _folders_by_depth(recordings: list[Recording]) -> dict[int, set[str]]:
    """Return the names of the folders at each depth that has more than one."""
    levels: dict[int, set[str]] = {}
    for recording in recordings:
        for depth, folder in enumerate(_folders(recording)):
            levels.setdefault(depth, set()).add(folder.casefold())
    return {depth: names for depth, names in levels.items() if len(names) > 1}


def _class_depth(recordings: list[Recording], wanted: Sequence[str]) -> int | None:
    """Return the depth of the class folders below the root, or None if the recordings are continuous."""
    by_depth = _folders_by_depth(recordings)
    names = {part.casefold() for name in wanted for part in (name, *name.split("+"))}
    for depth, folders in by_depth.items():
        if names & folders:
            return depth
    if len(wanted) > 1:
        raise UserError(f"data.classes has {some_of(wanted)}, which are not folders with recordings. Check the names.")
    for depth, folders in by_depth.items():
        if any(map(names_seizure, folders)):
            return depth
    marks = [(mark, recording.source) for recording in recordings for mark in recording.source.annotations or ()]
    if any(names_seizure(mark.label) or mark.label.casefold() in names for mark, _ in marks):
        return None
    if not by_depth or any(_BIDS_SUBJECT.search(recording.name) for recording in recordings):
        return None
    if marked := [mark.label for mark, source in marks if 0 < mark.duration_s < source.duration_s / 2]:
        raise UserError(
            f"the folders {some_of(sorted(by_depth[min(by_depth)]))} could be classes, but their files mark events "
            f"too: {some_of(marked)}. Give the folder or the event to detect as data.positive."
        )
    return min(by_depth)


def _segments(
    recordings: list[Recording], depth: int, classes: Sequence[str], left_out: dict[str, str]
) -> tuple[list[Recording], Sequence[str]]:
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
    for recording, folder in folders.items():
        if folder.casefold() not in labels:
            left_out[recording.name] = "data.classes lacks their folder" if folder else "they are in no class's folder"
    segments = [
        _with_subject(replace(recording, label=labels[folder.casefold()], events=None), depth)
        for recording, folder in folders.items()
        if folder.casefold() in labels
    ]
    return segments, classes


def _with_subject(recording: Recording, class_depth: int | None = None) -> Recording:
    """Set the subject: the BIDS `sub-` part of the path, or else the first folder that is not the class's."""
    folders = [folder for depth, folder in enumerate(_folders(recording)) if depth != class_depth]
    bids = _BIDS_SUBJECT.search(recording.name)
    return replace(recording, subject=bids[1] if bids else next(iter(folders), None))


def _folders(recording: Recording) -> list[str]:
    return recording.name.split("/")[:-1]
