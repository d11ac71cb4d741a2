"""What each file in a user's folder is: a recording, a table of events, or something that is left out and why."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_table import lists_events
from hwtrain.recordings.formats.edf import MarksOnlyError
from hwtrain.recordings.formats.opening import TEXT_SUFFIXES, open_source, recordings_among
from hwtrain.recordings.layouts.bids import Tree
from hwtrain.recordings.layouts.mark_files import MARK_WORDS, is_named_as_marks, topic_of
from hwtrain.recordings.source import Hints, NoSignalError, Source
from hwtrain.recordings.tables.headings import words_of

OWN_EVENTS = re.compile(r"(?i)(.+?)(?:[_.-]events\.(?:tsv|csv|txt|xlsx)(?:\.gz)?|\.csv_bi|\.tse_bi)")

_TABLE = re.compile(r"(?i).*\.(tsv|csv|txt|xlsx)(\.gz)?")
_EVENTS = re.compile(r"(?i)events\.(tsv|csv|txt|xlsx)(\.gz)?")
_EXCLUDED, _RESULTS = "data.exclude matches them", "they are the results of a run"
_DERIVED = "they lie among BIDS's derivatives or source data"
_NOT_READ = {
    _DERIVED: re.compile(r"(?i)(^|/)(derivatives|sourcedata)/"),
    "they describe the data, and are not needed": re.compile(
        r"(?i)(^|/)(readme|licen[cs]e|changes|sha[0-9]*sums)[^/]*$|\.(json|md|tse)$"
        r"|(^|[/_])(participants|channels|electrodes|scans|sessions)\.(tsv|csv|txt)$"
    ),
    "they are spreadsheets of a kind that is not read; save them as .xlsx": re.compile(r"(?i)\.(xls|ods|numbers)$"),
}
_SMALL_BYTES = 1 << 20


@dataclass
class Inventory:
    """A folder's files by their use, each under its path below the root.

    Attributes:
        signals: The names of all files that may be recordings, including the excluded ones.
        left_out: The reason for each file that is not used, as in "they are empty".
        unread: Those of `left_out` that could not be read, as against those that are not wanted.
    """

    root: Path
    sources: dict[str, Source] = field(default_factory=dict)
    signals: list[str] = field(default_factory=list)
    tables: dict[str, Path] = field(default_factory=dict)
    mark_files: dict[str, MarksOnlyError] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    bids: Tree = field(default_factory=Tree)

    def name_of(self, path: Path) -> str:
        """Return a file's path from the root."""
        return Path(os.path.relpath(path, self.root)).as_posix()


def take_inventory(
    root: Path,
    paths: Sequence[Path],
    hints: Hints,
    skip: Collection[Path] = (),
    subject_table: Path | None = None,
    only: Path | None = None,
) -> Inventory:
    """Sort these files below `root`, and open the recordings.

    `skip` are excluded. `only` is a recording that is open already, and then no other is opened.
    """
    inventory, groups, skipped = Inventory(root), recordings_among(paths), {path.resolve() for path in skip}
    companions = {path for group in groups.values() for path in group}
    binary = {path.with_suffix("") for path in groups if path.suffix.lower() not in TEXT_SUFFIXES}
    results = {path.parent for path in paths if path.name == "results.json" and (path.parent / "config.yaml").exists()}
    results -= {root, only and only.parent}
    stems = {words_of(path.stem) for path in groups}
    failures: dict[str, UserError] = {}
    for path in (path for path in paths if path not in companions):
        name = path.relative_to(root).as_posix()
        reason = next((reason for reason, pattern in _NOT_READ.items() if pattern.search(name)), None)
        reason = _RESULTS if path.parent in results else reason
        is_table = OWN_EVENTS.fullmatch(path.name) or _EVENTS.fullmatch(path.name)
        is_named = is_named_as_marks(name) or path.with_suffix("") in binary
        if skipped and path.resolve() in skipped:
            inventory.left_out[name] = _EXCLUDED
            if path in groups and not is_table:
                inventory.signals.append(name)
        elif reason and path != only:
            inventory.left_out[name] = reason
        elif path != only and (is_table or (_TABLE.fullmatch(name) and lists_events(path, hints.columns, is_named))):
            inventory.tables[name] = path
        elif path not in groups or (subject_table and path.resolve() == subject_table.resolve()):
            inventory.left_out[name] = "they are of no kind that can be read"
        elif path != only and path.suffix.lower() in TEXT_SUFFIXES and path.with_suffix("") in binary:
            inventory.left_out[name] = "each has a recording's name, but no header with onsets; see data.columns.onset"
        elif path != only and _is_array_of_marks(path, stems):
            inventory.left_out[name] = "they are named as marks, but are no tables of events"
        elif only is not None and (path == only or not _may_hold_annotations(path, only)):
            inventory.signals.append(name)
        else:
            try:
                inventory.sources[name] = open_source(path, hints)
                inventory.signals.append(name)
            except MarksOnlyError as marks:
                inventory.mark_files[name] = marks
            except NoSignalError as error:
                inventory.left_out[name] = _cause(error, path)
            except UserError as error:
                if path.suffix.lower() not in TEXT_SUFFIXES or path.stat().st_size > _SMALL_BYTES:
                    raise
                failures[name] = error
    # Beside recordings of another format, a small text file that cannot be read is taken for an unrelated table.
    if failures and not _are_unrelated_tables(failures, inventory):
        raise next(iter(failures.values()))
    inventory.left_out |= {name: _cause(error, root / name) for name, error in failures.items()}
    inventory.unread = [name for name, why in inventory.left_out.items() if why not in (_EXCLUDED, _RESULTS, _DERIVED)]
    return inventory


def _is_array_of_marks(path: Path, stems: Collection[tuple[str, ...]]) -> bool:
    """Return whether a file that could be opened as a signal is named as marks: labels.npy, or r1_events.mat by r1."""
    if path.suffix.lower() not in (*TEXT_SUFFIXES, ".mat", ".npy", ".fif") or not is_named_as_marks(path.name):
        return False
    words = words_of(path.stem)
    rest = tuple(word for word in words if word not in MARK_WORDS)
    is_of_marks = bool({*words} & MARK_WORDS - {"seizures"})  # seizures.npy may hold their signal
    return is_of_marks and (rest in stems or (*rest, "raw") in stems or topic_of(path.stem) is not None)


def _may_hold_annotations(path: Path, recording: Path) -> bool:
    """Return whether a file is named like an EDF+ that holds only the annotations of this recording."""
    is_named = path.stem.casefold().startswith(recording.stem.casefold()) and path.suffix.lower() == ".edf"
    return is_named and re.search("(?i)annot|event|mark|hypno|label", path.stem) is not None


def _are_unrelated_tables(failures: Collection[str], inventory: Inventory) -> bool:
    """Return whether unreadable text files can be left out: no recording is a text file, and they have no events."""
    stems = {match[1].casefold() for name in inventory.tables if (match := OWN_EVENTS.fullmatch(name))}
    has_events = any(name.rpartition(".")[0].casefold() in stems for name in failures)
    binary = [name for name in inventory.sources if Path(name).suffix.lower() not in TEXT_SUFFIXES]
    return len(binary) == len(inventory.sources) > 0 and not has_events


def _cause(error: UserError, path: Path) -> str:
    """Return an error's first sentence without the file's name, as a reason for `left_out`."""
    sentence = re.split(r"\. (?=[A-Z])", str(error))[0].removeprefix(str(path)).lstrip(" ,:").rstrip(".")
    return "each " + sentence.replace("line ", "has in line ", 1)
