"""Giving each recording of a folder its events.

They come from the recording's own table, from a sheet (one table for several recordings), or from its annotations.
"""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_files import only_table, read_tse
from hwtrain.recordings.annotations.event_table import EventTable, in_order, read_event_tables
from hwtrain.recordings.annotations.recording_names import Names
from hwtrain.recordings.events import Event
from hwtrain.recordings.layouts.inventory import OWN_EVENTS, Inventory
from hwtrain.recordings.meanings import UNNAMED, names_other_kind, names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.columns import Column, is_given
from hwtrain.recordings.tables.headings import words_of
from hwtrain.recordings.tables.values import is_value
from hwtrain.utils.notes import note, some_of

_OWN, _NAMED_AFTER, _SHEET = range(3)  # how a list of events was matched to a recording, the most reliable first
_GENERIC = {"event", "events", "annotation", "annotations", "annot", "annots", "ann", "mark", "marks", "marker", "edf"}
_GENERIC |= {"markers", "markings", "label", "labels", "times", "timing", "list", "log", "scoring", "scored", "notes"}
_OTHER_LISTS = {"hypnogram", "stages", "ripples", "hfos", "stimuli", "triggers", "tones"}
_OTHER_SPANS = "they list spans with no labels, which may be no events; data.events can choose one"
_NEARLY_ALL = 0.9
_NO_RECORDING = "they list events, but no recording is named in them or like them; see data.columns.file"


class _EventList(NamedTuple):
    """One file's events for one recording."""

    kind: int
    table: str
    events: list[Event]
    topic: str = ""  # what its name says that it lists, as in r1_artifacts.csv


class Marks:
    """The lists of events in a folder, by the recording that they belong to."""

    def __init__(self, inventory: Inventory, choices: Columns, wanted: str | None, is_whole: bool = True) -> None:
        """`wanted` is `data.positive`. `is_whole` is false if only one file of the folder was opened."""
        self._inventory, self._choices, self._wanted, self._is_whole = inventory, choices, wanted, is_whole
        self._names, self._lists = Names(inventory.signals), {name: list[_EventList]() for name in inventory.sources}
        self._by_stem: dict[str, list[str]] = {}
        self._sheets: list[tuple[str, str]] = []  # each with the folder whose recordings it covers
        for name in inventory.signals:
            path = PurePosixPath(name.casefold())
            for stem in dict.fromkeys((path.stem, re.sub("_i?eeg$", "", path.stem), path.name)):
                self._by_stem.setdefault(stem, []).append(name)

    def read_own(self) -> list[str]:
        """Read the tables that are named after a recording, and return the names of the others."""
        others = []
        for name, path in self._inventory.tables.items():
            owners, kind, topic = self._owners(name)
            if not owners:
                others.append(name)
            elif not (owners := [owner for owner in owners if owner in self._lists]):
                self._inventory.left_out[name] = "their recordings are not used"
            for owner in owners:
                self._read_for(owner, name, path, kind, topic)
        for name, marks in self._inventory.mark_files.items():
            owners, _, topic = self._owners(name)
            for owner in (owners := [owner for owner in owners if owner in self._lists]):
                start = self._inventory.sources[owner].start
                late_s = (marks.start - start).total_seconds() if marks.start and start else 0.0
                if abs(late_s) >= self._inventory.sources[owner].duration_s:  # its header has no real start
                    late_s = 0.0
                events = [event._replace(onset_s=event.onset_s + late_s) for event in marks.events]
                self._lists[owner].append(_EventList(_NAMED_AFTER, name, events, topic))
            if not owners:
                self._inventory.left_out[name] = "they hold only annotations, and are named after no recording"
        return others

    def read_sheet(self, name: str, path: Path, is_chosen: bool = False) -> None:
        """Read a table for several recordings. Unless `data.events` chose it, it is left out if it is not one."""
        folder, named = "" if is_chosen else name, dict[str, list[Event]]()
        topic = _topic(path.name)
        while True:  # a sheet covers the nearest folder that has recordings
            folder = folder.rpartition("/")[0]
            below = [signal for signal in self._inventory.signals if _is_below(signal, folder)]
            if below or not folder:
                break
        try:
            tables = read_event_tables(path, self._choices, self._wanted)
        except UserError as error:
            if is_chosen or (self._is_whole and not self.has_own_tables()):
                raise
            self._inventory.left_out[name] = f"they cannot be read ({str(error).replace(str(path), name)})"
            return
        for table in tables:
            self._find_file_column(table)
            by_title = self._names.find(table.table.title) if table.table.title else []
            is_general = is_chosen or (topic == "" and not self.has_own_tables())
            is_for_only_recording = len(below) == 1 and is_general and len(tables) == 1
            sole = by_title if len(by_title) == 1 else below if is_for_only_recording else []
            if table.file is None and not sole:
                if len(tables) > 1:
                    note(table.table.name, "names no recording, and was not read")
                continue
            owners = self._rows_owners(table, folder) if table.file else dict.fromkeys(range(len(table)), sole[0])
            named |= {owner: named.get(owner, []) for owner in (*owners.values(), *sole)}
            for row, events in self._events(table, owners).items():
                named[owners[row]] += events
        if not named and is_chosen:
            raise UserError(
                f"data.events={path} names none of the recordings, such as {some_of(self._lists)}. Give it a column "
                "with each file's name, and name that as data.columns.file."
            )
        if not named:
            self._inventory.left_out[name] = _NO_RECORDING
            return
        is_bare = {event.label for events in named.values() for event in events} == {UNNAMED}
        if is_bare and not is_chosen and not tables[0].is_of_seizures and self._may_list_other_spans(topic, named):
            self._inventory.left_out[name] = _OTHER_SPANS
            return
        if not topic:  # a list of artefacts does not say that there are no seizures
            self._sheets.append((name, folder))
        for owner in named.keys() & self._lists.keys():
            self._lists[owner].append(_EventList(_SHEET, name, in_order(named[owner]), topic=topic or ""))

    def has_own_tables(self) -> bool:
        """Return whether any recording has a table that is named as its events."""
        return any(entry.kind == _OWN for entries in self._lists.values() for entry in entries)

    def recordings(self) -> list[Recording]:
        """Return the recordings, with events where a table gives them."""
        recordings = []
        for name, source in self._inventory.sources.items():
            entries = sorted(self._lists[name], key=lambda entry: entry.kind)
            sheets = [sheet for sheet, folder in self._sheets if _is_below(name, folder)]
            own = [event for event in source.annotations or () if names_seizure(event.label)]
            events = self._merged(name, entries) if entries else None
            if events is None and sheets and not own:
                events = []
                note(name, f"is not named in {sheets[0]}, so it counts as having no events")
            elif events is not None and own and not any(names_seizure(e.label) or e.label == UNNAMED for e in events):
                verdict = "not used" if entries[0].kind == _OWN else "used"
                events = events if entries[0].kind == _OWN else in_order([*events, *own])
                note(name, f"marks seizures itself, which its table lacks; they were {verdict}")
            elif events is not None and source.annotations:
                seizures = ", with seizures," if own else ""
                note(name, f"has a table of events, so its own annotations{seizures} were not used")
            recordings.append(Recording(name, source, events=events))
        return recordings

    def _may_list_other_spans(self, topic: str | None, named: dict[str, list[Event]]) -> bool:
        """Return whether a sheet without labels may list something else, such as whole recordings or bad signal."""
        sources = self._inventory.sources
        shares = [event.duration_s / sources[name].duration_s for name, events in named.items() for event in events]
        has_others = any(names_seizure(mark.label) for source in sources.values() for mark in source.annotations or ())
        return min(shares) > _NEARLY_ALL or (topic is None and (has_others or self.has_own_tables()))

    def _owners(self, name: str) -> tuple[list[str], int, str]:
        """Return the recordings that a file is named after, the kind of match, and what its name says that it lists."""
        folder, _, file = name.casefold().rpartition("/")
        stem = match[1] if (match := OWN_EVENTS.fullmatch(file)) else file.removesuffix(".gz").rpartition(".")[0]
        cuts = [cut.start() for cut in re.finditer(r"[\s_.-]", stem)]
        parts = [
            (stem, ""),
            *((stem[:cut], stem[cut:]) for cut in cuts[::-1]),
            *((stem[cut + 1 :], stem[:cut]) for cut in cuts),
        ]
        for part, rest in parts:
            if part in self._by_stem and (topic := _topic(rest)) is not None:
                beside = [owner for owner in self._by_stem[part] if owner.casefold().rpartition("/")[0] == folder]
                elsewhere = self._names.find(part, folder.split("/"))
                kind = _OWN if beside and not rest and (match or file.endswith((".csv", ".tsv"))) else _NAMED_AFTER
                return beside or (elsewhere if len(elsewhere) == 1 else []), kind, topic
        return [], _SHEET, ""

    def _read_for(self, owner: str, name: str, path: Path, kind: int, topic: str) -> None:
        if path.suffix.lower().startswith(".tse"):
            self._lists[owner].append(_EventList(kind, name, read_tse(path)))
            return
        table = only_table(path, self._choices, self._wanted)
        owners = dict.fromkeys(range(len(table)), owner)
        self._find_file_column(table)
        if table.file is not None:
            folder = owner.rpartition("/")[0]
            if len({*table.file.given()}) == 1 and not self._names.find(table.file.given()[0]):
                note(name, f"names the file {table.file.given()[0]}, and was taken for the recording beside it")
            elif not (named := self._rows_owners(table, folder)):
                raise UserError(
                    f"{table.table.place} could be for {owner}, or for the files under {table.file.name} "
                    f"({some_of(table.file.given())}). If all its rows are for this one, add data.columns.file=none."
                )
            elif len(owners := {row: owner for row, its in named.items() if its == owner}) < len(named):
                note(name, f"has rows for other recordings under {table.file.name}, which were not given to its own")
        events = in_order([event for events in self._events(table, owners).values() for event in events])
        self._lists[owner].append(_EventList(kind, name, events, topic))

    def _find_file_column(self, table: EventTable) -> None:
        """Set `table.file` to a column whose cells name recordings, whatever its heading is."""

        def matches(column: Column) -> int:
            cells = list(dict.fromkeys(column.given()))[:200]
            is_of_subjects = bool({"subject", "patient", "animal", "rat", "mouse"} & {*column.heading.words})
            named = [cell for cell in cells if not names_seizure(cell) and (is_of_subjects or not is_value(cell))]
            return sum(bool(self._names.find(cell)) for cell in named) if len(named) == len(cells) else 0

        if not self._choices.file and table.file is None:
            best = max(table.free, key=matches, default=None)
            table.file = best if best and matches(best) else None

    def _rows_owners(self, table: EventTable, folder: str) -> dict[int, str]:
        """Return the recording of each row that names one. An empty cell repeats the cell above."""
        assert table.file is not None
        file, owners, unknown, above = table.file, {}, [], ""
        worded = [column for column in table.free if column is not file and not column.holds_times()]
        known: dict[tuple[str, ...], list[str]] = {}
        hints = [""] * len(worded)
        for row, cell in enumerate(file.cells):
            if not is_given(cell) and not is_value(table.roles.onset.cells[row]):
                table.table.skip(file.lines[row], "has no file and no onset")
                continue
            if not is_given(cell) and above:
                note(table.table.name, f"has empty cells under {file.name}, which were read as the cell above")
            elif not is_given(cell):
                raise file.error(row, "names no recording. Fill it in")
            above = cell if is_given(cell) else above
            hints = [column.cells[row] or hint for column, hint in zip(worded, hints, strict=True)]
            if (key := (above, *hints)) not in known:
                found = self._names.find(above, hints)
                known[key] = [name for name in found if name.startswith(f"{folder}/")] or found
            if len(matches := known[key]) > 1:
                raise file.error(
                    row, f"could be {matches[0]} or {matches[1]}. Give its path, or a column with its folder"
                )
            if matches:
                owners[row] = matches[0]
            else:
                unknown.append(above)
        if unknown and owners and self._is_whole:
            note(
                table.table.name,
                f"names files that match no recording, so their rows were not used: {some_of(unknown, 10)}",
            )
        return owners

    def _events(self, table: EventTable, owners: dict[int, str]) -> dict[int, list[Event]]:
        sources = self._inventory.sources
        return table.events({row: sources[owner] for row, owner in owners.items() if owner in sources})

    def _merged(self, name: str, entries: Sequence[_EventList]) -> list[Event]:
        """Return a recording's events from all its lists. Two lists of the same topic must agree."""
        if entries[0].kind == _OWN:
            for entry in (entry for entry in entries if entry.kind == _NAMED_AFTER):
                note(entry.table, "was not used, since its recording has a table named as its events")
            entries = [entry for entry in entries if entry.kind != _NAMED_AFTER]
        by_topic: dict[str, _EventList] = {}
        for entry in entries:
            if entry.kind == _NAMED_AFTER:
                note(entry.table, "was taken for the events of the recording that it is named after")
            first = by_topic.setdefault(entry.topic, entry)
            if [event[:2] for event in first.events] != [event[:2] for event in entry.events]:
                raise UserError(
                    f"{first.table} and {entry.table} list different events for {name}. "
                    "Leave one out with data.exclude, or choose a sheet with data.events."
                )
        return sorted(
            event._replace(label=entry.topic or "seizure")
            if event.label == UNNAMED and (entry.topic or len(by_topic) > 1)
            else event
            for entry in by_topic.values()
            for event in entry.events
        )


def _is_below(name: str, folder: str) -> bool:
    return not folder or name.startswith(f"{folder}/")


def _topic(name: str) -> str | None:
    """Return what a file lists by its name, such as "artifacts". It is "" for seizures or events, None if unknown."""
    words = [word for word in words_of(name) if word not in _GENERIC | {"csv", "tsv", "txt", "xlsx", "gz"}]
    is_known = all(names_seizure(word) or names_other_kind(word) or word in _OTHER_LISTS for word in words)
    return None if not is_known else "" if names_seizure(" ".join(words)) else " ".join(words)
