"""The events in one file that belongs to one recording: a table, or TUSZ's TSE."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_table import EventTable, in_order, read_event_tables
from hwtrain.recordings.annotations.recording_names import Names
from hwtrain.recordings.events import Event
from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.text import parse_number, read_text
from hwtrain.utils.notes import some_of


def read_events(path: Path, source: Source | None = None, choices: Columns | None = None) -> list[Event]:
    """Return the events of a table, in time order. A header with no rows says that there are no events.

    Clock times, samples and a table for several files need the `source`.
    """
    if path.suffix.lower().startswith(".tse"):
        return read_tse(path)
    return events_of(only_table(path, choices or Columns()), source)


def only_table(
    path: Path, choices: Columns, wanted: str | None = None, sidecar: Mapping[str, Any] | None = None
) -> EventTable:
    """Return the one table of events in a file."""
    table, *others = read_event_tables(path, choices, wanted, sidecar)
    if others:
        raise UserError(f"{path} lists events in {table.table.title} and in {others[0].table.title}. Keep one.")
    return table


def events_of(table: EventTable, source: Source | None) -> list[Event]:
    """Return a table's events for one recording, in time order."""
    rows, files = list(range(len(table))), set(table.file.given()) if table.file else set()
    if table.file and len(files) > 1:
        names = Names([source.path.name] if source else [])
        if not (rows := [row for row in rows if names.find(table.file.cells[row])]) or "" in table.file.cells:
            raise UserError(
                f"{table.table.place} is for several files ({some_of(sorted(files))}). Give one recording's table, "
                "name its file in each row, or add data.columns.file=none."
            )
        for row in set(range(len(table))).difference(rows):
            table.table.skip(table.file.lines[row], "is for another recording")
    return in_order([event for events in table.events(dict.fromkeys(rows, source)).values() for event in events])


def read_tse(path: Path) -> list[Event]:
    """Return the events of a TSE file, which has a start, a stop and a label in each line."""
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    if not lines:
        raise UserError(f"{path} is empty. Get it again.")
    events = []
    for number, line in lines:
        if "=" in line or line.startswith("#"):
            continue
        start, stop, label, *_ = (*line.split(), "", "")
        start_s, stop_s = parse_number(start), parse_number(stop)
        if start_s is None or stop_s is None or stop_s < start_s or not label:
            raise UserError(f"{path}, line {number}: {line[:40]!r} is not a start, a stop and a label. Get it again.")
        events.append(Event(start_s, round(stop_s - start_s, 9), label))
    return sorted(events)
