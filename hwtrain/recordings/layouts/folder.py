"""Users' own folders: segments in a subfolder for each class, or continuous recordings beside their events."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.checks.plausibility import unused_hints
from hwtrain.recordings.formats.opening import READERS, open_source
from hwtrain.recordings.layouts.channel_tables import read_channel_table, read_channel_tables
from hwtrain.recordings.layouts.inventory import OWN_EVENTS, Inventory, take_inventory
from hwtrain.recordings.layouts.layout import Layout as Layout
from hwtrain.recordings.layouts.marks import Marks
from hwtrain.recordings.layouts.segments import as_segments, check_marks_agree, class_depth, has_class_folders
from hwtrain.recordings.layouts.subjects import with_default_subject
from hwtrain.recordings.meanings import UNNAMED, mentions_seizure, names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.refusals import tolerating
from hwtrain.recordings.source import Hints, Source
from hwtrain.recordings.tables.choices import Columns
from hwtrain.utils.files import files_below
from hwtrain.utils.notes import collecting, some_of

_SHEET = re.compile(r"(?i).*(event|annot|mark|seiz|label|onset|scor).*\.(csv|tsv|txt|xlsx)")
_MOST_FILES = 10  # in a note


@dataclass
class Found:
    """The recordings in a folder, with their classes and notes on what was left out."""

    recordings: list[Recording]
    classes: Sequence[str] = ()  # only segments have them
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each file that is not used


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
    """Open a signal file, and mark the channels that its BIDS channels.tsv calls bad or no brain signal."""
    read_channel_table(source := open_source(path, hints))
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
    read_channel_tables(inventory)
    _lay_out(found, inventory, hints.columns, layout)
    found.left_out = {
        name: why for name, why in inventory.left_out.items() if not is_at(root / name, layout.subject_table)
    }


def _lay_out(found: Found, inventory: Inventory, choices: Columns, layout: Layout) -> None:
    """Fill `found` with continuous recordings or with segments.

    They are continuous if they have tables of events. But folders that are named as classes win over a table for all
    recordings, unless `data.events` chooses that table.
    """
    classes, positive, events, marks = layout.classes, layout.positive, layout.events, Marks(inventory, choices, layout)
    recordings = [Recording(name, source) for name, source in inventory.sources.items()]
    sheets = [] if classes or events else marks.read_own()
    if events is not None:
        inventory.left_out |= dict.fromkeys(inventory.tables | inventory.mark_files, "data.events takes their place")
        marks.read_sheet(events.name, events, is_chosen=True)
    if events is None and (classes or (has_class_folders(recordings, positive) and not marks.has_own_tables())):
        if not classes:
            _check_class_folders(marks, sheets, inventory, positive)
        reason = "the folders are classes; data.events can choose a sheet instead"
        inventory.left_out |= dict.fromkeys(inventory.tables | inventory.mark_files, reason)
    else:
        for name in sheets:
            marks.read_sheet(name, inventory.tables[name])
        marks.check_strays()
        recordings = marks.recordings()
    has_tables = any(recording.events is not None for recording in recordings)
    depth = None if has_tables else class_depth(recordings, classes or ([positive] if positive else []))
    if depth is None:
        found.recordings = [with_default_subject(recording) for recording in _annotated(recordings, found.notes)]
    else:
        found.recordings, found.classes = as_segments(recordings, depth, classes, positive, inventory.left_out)


def _check_class_folders(marks: Marks, sheets: Sequence[str], inventory: Inventory, positive: str | None) -> None:
    """Refuse folders that are named as classes if their files have marks that say otherwise, or that are unreadable."""
    marks.check_strays(only_named=True)
    recordings = [Recording(name, source) for name, source in inventory.sources.items()]
    with collecting([]), tolerating(), suppress(UserError):  # the sheets may be those of the uncut recordings
        for name in sheets:
            marks.read_sheet(name, inventory.tables[name])
        recordings = marks.recordings()
    check_marks_agree(recordings, positive, any(mentions_seizure(path.name) for path in inventory.tables.values()))


def _one_file(path: Path, hints: Hints, layout: Layout) -> Recording:
    """Return a single file as a recording. Its table may be beside it, or a table for all in the folder above."""
    source, folder = open_with_channel_table(path, hints), path.absolute().parent
    name = f"{folder.name}/{source.path.name}"
    beside = [file for file in sorted(folder.iterdir()) if file.is_file() and not file.name.startswith((".", "~$"))]
    inventory = take_inventory(folder.parent, beside, hints, only=folder / source.path.name)
    inventory.sources = {name: source}
    marks = Marks(inventory, hints.columns, layout, is_whole=False)
    if layout.events is not None:
        marks.read_sheet(layout.events.name, layout.events, is_chosen=True)
    else:
        sheets = {table: inventory.tables[table] for table in marks.read_own() if not OWN_EVENTS.fullmatch(table)}
        with suppress(OSError):
            above = (file for file in folder.parent.iterdir() if _SHEET.fullmatch(file.name) and file.is_file())
            sheets |= {file.name: file for file in above if not OWN_EVENTS.fullmatch(file.name)}
        for table, file in sheets.items():
            marks.read_sheet(table, file)
    marks.check_strays(only_named=True)
    return replace(marks.recordings()[0], name=path.name)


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
            recording.source.check_marks_are_whole()
            recording = replace(recording, events=marks)
            self_labelled.append(recording.name)
        result.append(recording)
    if self_labelled:
        notes.append(
            f"These recordings have no events file, so their own annotations were used: {some_of(self_labelled)}."
        )
    return result
