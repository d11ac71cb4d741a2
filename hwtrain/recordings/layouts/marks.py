"""Giving each recording of a folder its events.

They come from the recording's own table, from a sheet (one table for several recordings), or from its annotations.
"""

import re
from pathlib import Path, PurePosixPath

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_files import only_table, read_tse
from hwtrain.recordings.annotations.event_table import KEYS_AND_VALUES, EventTable, in_order, read_event_tables
from hwtrain.recordings.annotations.origins import overlaps
from hwtrain.recordings.annotations.recording_names import Names, stems_of
from hwtrain.recordings.events import Event
from hwtrain.recordings.layouts.event_lists import (
    INHERITED,
    NAMED_AFTER,
    OWN,
    SHEET,
    EventList,
    is_seizure,
    merged,
    own_seizures,
)
from hwtrain.recordings.layouts.inventory import OWN_EVENTS, Inventory
from hwtrain.recordings.layouts.layout import Layout
from hwtrain.recordings.layouts.mark_files import holds_marks, topic_of
from hwtrain.recordings.layouts.rows import (
    check_worksheets,
    find_file_column,
    labels_by_name,
    owners_of_rows,
    without_files_below,
)
from hwtrain.recordings.layouts.split_files import events_in_part
from hwtrain.recordings.layouts.strays import Strays, covered_folder, is_below
from hwtrain.recordings.meanings import UNNAMED, names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.tables.choices import Columns
from hwtrain.utils.notes import collecting, note, some_of

_OTHER_SPANS = "they list spans with no labels, which may be no events; data.events can choose one"
_NEARLY_ALL = 0.9
_NO_RECORDING = "they list events, but no recording is named in them or like them; see data.columns.file"


class Marks:
    """The lists of events in a folder, by the recording that they belong to."""

    def __init__(self, inventory: Inventory, choices: Columns, layout: Layout, is_whole: bool = True) -> None:
        """`is_whole` is false if only one file of the folder was opened."""
        self._inventory, self._choices, self._layout, self._is_whole = inventory, choices, layout, is_whole
        self._names, self._lists = Names(inventory.signals), {name: list[EventList]() for name in inventory.sources}
        self._strays = Strays(self._lists, layout.positive, layout.partial)
        self._by_stem: dict[str, list[str]] = {}
        self._sheets: list[tuple[str, str]] = []  # each with the folder whose recordings it covers
        for name in inventory.signals:
            path = PurePosixPath(name.casefold())
            for stem in dict.fromkeys((*stems_of(path.stem.removesuffix(".fif")), path.stem, path.name)):
                self._by_stem.setdefault(stem, []).append(name)

    def read_own(self) -> list[str]:
        """Read the tables that are named after a recording or that it inherits, and return the names of the others."""
        matches, others = {name: self._owners(name) for name in self._inventory.tables}, []
        inherited = self._read_inherited({name: owners for name, (owners, kind, _) in matches.items() if kind == OWN})
        for name, (owners, kind, topic) in matches.items():
            if name in inherited:
                continue
            if not owners:
                others.append(name)
            elif not (owners := [owner for owner in owners if owner in self._lists]):
                self._inventory.left_out[name] = "their recordings are not used"
            for owner in owners:
                self._read_for(owner, name, self._inventory.tables[name], kind, topic)
        for name in self._inventory.mark_files:
            self._read_mark_file(name)
        return others

    def read_sheet(self, name: str, path: Path, is_chosen: bool = False) -> None:
        """Read a table for several recordings. Unless `data.events` chose it, it is left out if it is not one."""
        folder, named = "" if is_chosen else covered_folder(name, self._inventory.signals), dict[str, list[Event]]()
        topic, unknown = topic_of(path.name), dict[str, set[str]]()
        below = [signal for signal in self._inventory.signals if is_below(signal, folder)]
        try:
            tables = read_event_tables(path, self._choices, self._layout.positive)
        except UserError as error:
            if is_chosen or (self._is_whole and not self.has_own_tables()):
                raise
            self._inventory.left_out[name] = f"they cannot be read ({str(error).replace(str(path), name)})"
            self._inventory.unread.append(name)
            return
        for table in tables:
            find_file_column(table, self._names, self._choices)
            by_title = self._names.find(table.table.title) if table.table.title else []
            is_general = is_chosen or table.form == KEYS_AND_VALUES or (topic == "" and not self.has_own_tables())
            is_for_only_recording = len(below) == 1 and is_general and len(tables) == 1
            sole = by_title if len(by_title) == 1 else below if is_for_only_recording else []
            if table.file:
                owners, lost = owners_of_rows(table, self._names, folder, below)
            else:
                owners = dict.fromkeys(range(len(table)), sole[0]) if sole else {}
                lost = {} if sole else dict.fromkeys(range(len(table)), table.table.title)
            unknown |= labels_by_name(table, lost, topic)
            named |= {owner: named.get(owner, []) for owner in (*owners.values(), *sole)}
            for row, events in self._events(table, owners).items() if table.file or sole else ():
                named[owners[row]] += events
        if not named and is_chosen:
            raise UserError(
                f"data.events={path} names none of the recordings, such as {some_of(self._lists)}. Give it a column "
                "with each file's name, and name that as data.columns.file."
            )
        if not named:
            self._leave_unmatched(name, set[str]().union(*unknown.values()), _NO_RECORDING)
            return
        is_bare = {event.label for events in named.values() for event in events} == {UNNAMED}
        if is_bare and not is_chosen and not tables[0].is_of_seizures and self._may_list_other_spans(topic, named):
            self._inventory.left_out[name] = _OTHER_SPANS
            return
        if not topic or names_seizure(topic):  # a list of artefacts does not say that there are no seizures
            self._sheets.append((name, folder))
        if unknown and (self._is_whole or named.keys() & self._lists.keys()):
            is_above = not self._is_whole or path.resolve().parent in self._inventory.root.resolve().parents
            self._strays.rows[name] = without_files_below(path.parent, unknown) if is_above else unknown
        check_worksheets(path, tables, self._names)
        for owner in named.keys() & self._lists.keys():
            self._lists[owner].append(EventList(SHEET, name, in_order(named[owner]), topic=topic or ""))

    def has_own_tables(self) -> bool:
        """Return whether any recording has a table that is named as its events, or that it inherits."""
        return any(entry.kind <= INHERITED for entries in self._lists.values() for entry in entries)

    def check_strays(self, only_named: bool = False) -> None:
        """Refuse marks that were not read or reached no recording. With `only_named`, files must be named after one."""
        inventory = self._inventory
        read = {PurePosixPath(sheet.casefold()).with_suffix("") for sheet, _ in self._sheets}
        for name in inventory.unread if self._layout.events is None else ():
            if PurePosixPath(name.casefold()).with_suffix("") in read:  # that sheet was saved from it
                continue
            owners = self._owners(name)[0]
            in_use = [owner for owner in owners if owner in self._lists]
            is_relevant = in_use or not (owners or only_named)
            if is_relevant and not self._lists_other_things(name) and holds_marks(inventory.root / name, bool(owners)):
                self._strays.unreadable[name] = in_use
        lists = [entry.events for entries in self._lists.values() for entry in entries]
        lists += [list(source.annotations or ()) for source in inventory.sources.values()]
        self._strays.check(any(is_seizure(event) for events in lists for event in events), only_named)

    def recordings(self) -> list[Recording]:
        """Return the recordings, with events where a table gives them."""
        recordings = []
        for name, source in self._inventory.sources.items():
            sheets = [sheet for sheet, folder in self._sheets if is_below(name, folder)]
            events = merged(name, self._lists[name], source, self._layout.prefer_tables) if self._lists[name] else None
            if events is None and sheets and not own_seizures(source):
                events = []
                note(name, f"is not named in {sheets[0]}, so it counts as having no events")
            recordings.append(Recording(name, source, events=events))
        return recordings

    def _lists_other_things(self, name: str) -> bool:
        """Return whether a file's name says that it lists something that is not to be detected, such as sleep."""
        owners, _, topic = self._owners(name)
        topic = topic if owners else topic_of(PurePosixPath(name).stem) or ""
        return bool(topic) and not names_seizure(topic) and self._layout.positive is None

    def _leave_unmatched(self, name: str, labels: set[str], reason: str) -> None:
        self._inventory.left_out[name] = reason
        if labels:
            self._strays.unmatched[name] = labels

    def _read_inherited(self, own: dict[str, list[str]]) -> set[str]:
        """Give the recordings with no table of their own the nearest events.tsv above them. Return all that apply.

        `own` has the recordings of each table that lies beside them and has their name.
        """
        have_own = {owner for owners in own.values() for owner in owners}
        inventory, is_sheet, used = self._inventory, dict[str, bool](), set[str]()
        for owner, source in inventory.sources.items():
            paths = {inventory.name_of(path): path for path in inventory.bids.inherited(source.path, "events.tsv")}
            names = [name for name in paths if name not in inventory.left_out and owner not in own.get(name, ())]
            for name in (name for name in names if name not in is_sheet):
                with collecting([]):
                    find_file_column(table := only_table(paths[name], self._choices), self._names, self._choices)
                is_sheet[name] = table.file is not None
            if (names := [name for name in names if not is_sheet[name]]) and owner not in have_own:
                self._read_for(owner, names[-1], paths[names[-1]], INHERITED, "")
                used.add(names[-1])
        applying = {name for name in is_sheet if not is_sheet[name] and name not in own}
        inventory.left_out |= dict.fromkeys(sorted(applying - used), "nearer tables take their place")
        return applying

    def _read_mark_file(self, name: str) -> None:
        """Read an EDF+ file of annotations alone. They count from its own start, unless that is far from the signal."""
        marks, (owners, _, topic) = self._inventory.mark_files[name], self._owners(name)
        if not owners:
            reason = "they hold only annotations, and are named after no recording"
            self._leave_unmatched(name, {event.label for event in marks.events}, reason)
        elif not (owners := [owner for owner in owners if owner in self._lists]):
            self._inventory.left_out[name] = "their recordings are not used"
        for owner in owners:
            source, events = self._inventory.sources[owner], marks.events
            late_s = (marks.start - source.start).total_seconds() if marks.start and source.start else 0.0
            moved = [event._replace(onset_s=event.onset_s + late_s) for event in events]
            inside = [event for event in moved if overlaps(*event[:2], source)]
            if late_s and (inside or abs(late_s) < source.duration_s):
                events = inside
            elif late_s:
                note(name, "has a start that is far from its recording's, so its times count from the first sample")
            if len(events) < len(moved):
                note(name, "has marks outside its recording, which were not used")
            self._lists[owner].append(EventList(NAMED_AFTER, name, events, topic))

    def _may_list_other_spans(self, topic: str | None, named: dict[str, list[Event]]) -> bool:
        """Return whether a sheet without labels may list something else, such as whole recordings or bad signal."""
        sources = self._inventory.sources
        shares = [event.duration_s / sources[name].duration_s for name, events in named.items() for event in events]
        has_others = any(map(own_seizures, sources.values()))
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
            if part in self._by_stem and (topic := topic_of(rest)) is not None:
                beside = [owner for owner in self._by_stem[part] if owner.casefold().rpartition("/")[0] == folder]
                elsewhere = self._names.find(part, folder.split("/"))
                kind = OWN if beside and not rest and (match or file.endswith((".csv", ".tsv"))) else NAMED_AFTER
                return beside or (elsewhere if len(elsewhere) == 1 else []), kind, topic
        return [], SHEET, ""

    def _read_for(self, owner: str, name: str, path: Path, kind: int, topic: str) -> None:
        if path.suffix.lower().startswith(".tse"):
            self._lists[owner].append(EventList(kind, name, read_tse(path)))
            return
        sidecar = self._inventory.bids.sidecar(self._inventory.sources[owner].path)
        table = only_table(path, self._choices, self._layout.positive, sidecar)
        owners = dict.fromkeys(range(len(table)), owner)
        find_file_column(table, self._names, self._choices)
        if table.file is not None and table.file.given():
            owners = self._own_rows(owner, name, table, table.file.given())
        events = in_order([event for events in self._events(table, owners).values() for event in events])
        self._lists[owner].append(EventList(kind, name, events_in_part(events, name, owner, self._inventory), topic))

    def _own_rows(self, owner: str, name: str, table: EventTable, files: list[str]) -> dict[int, str]:
        """Return the rows that are for the recording after which a table is named, if it has a column of files too."""
        if len({*files}) == 1 and not self._names.find(files[0]):
            note(name, f"names the file {files[0]}, and was taken for the recording beside it")
            return dict.fromkeys(range(len(table)), owner)
        named, lost = owners_of_rows(table, self._names, owner.rpartition("/")[0], [owner])
        remedy = "If all its rows are for this one, add data.columns.file=none"
        if not named:
            raise UserError(f"{table.table.place} could be for {owner}, or for {some_of(files)}. {remedy}.")
        if len(others := {*named.values()}) == 1 and owner not in others:
            refuse(name, f"is named after {owner}, but all its rows name {files[0]}", f"Mend one of them. {remedy}")
        if others - {owner}:
            note(name, "has rows for other recordings, which were not given to its own")
        self._strays.rows[name] = labels_by_name(table, lost)
        return {row: owner for row, its in named.items() if its == owner}

    def _events(self, table: EventTable, owners: dict[int, str]) -> dict[int, list[Event]]:
        sources = self._inventory.sources
        return table.events({row: sources[owner] for row, owner in owners.items() if owner in sources})
