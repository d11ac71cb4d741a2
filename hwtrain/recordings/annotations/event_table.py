"""A table of events: BIDS and SzCORE TSV, TUSZ's CSV, or a lab's own spreadsheet."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.bare_lists import bare_list, holds_ends, shape_of
from hwtrain.recordings.annotations.column_roles import (
    ONSET,
    VAGUE,
    find_roles,
    named_column,
    names_file,
    roles_named,
    time_role,
)
from hwtrain.recordings.annotations.hfo_marks import is_bare_kind
from hwtrain.recordings.annotations.label_column import find_labels, names_labels
from hwtrain.recordings.annotations.origins import (
    Origin,
    on_tables_clock,
    overlaps,
    shift_by_signal_s,
    shift_s,
    stated_origins,
)
from hwtrain.recordings.annotations.seizure_lists import is_seizure_list, seizure_list
from hwtrain.recordings.annotations.sidecars import apply_sidecar
from hwtrain.recordings.annotations.timing import Span, Timing
from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.formats.mne_source import MneSource
from hwtrain.recordings.meanings import UNNAMED, is_bare_label, mentions_seizure, names_seizure
from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.choices import CLOCK, ELAPSED, NONE, ORIGIN, Columns
from hwtrain.recordings.tables.columns import Column, is_given
from hwtrain.recordings.tables.headings import Heading
from hwtrain.recordings.tables.table import Table, has_header, read_tables, table_text
from hwtrain.recordings.tables.units import SECONDS
from hwtrain.recordings.tables.values import Form, is_value
from hwtrain.recordings.tables.workbooks import is_workbook
from hwtrain.recordings.text import read_start
from hwtrain.utils.notes import collecting, note

_AGREEMENT_S = 1.0  # by how much an end and a duration may disagree, since either may be rounded
_START_BYTES = 1 << 14  # enough to tell a list with no header from a table

HEADED, BARE, KEYS_AND_VALUES = "headed", "bare", "keys and values"  # the forms that a table's file can have

_Groups = dict[tuple[Source, Origin | None], list[int]]


class EventTable:
    """A table of events whose columns are known. Its times are read once the rows' recordings are.

    `file` is the column that names each row's recording, if there is one. A caller may find it by its cells.
    """

    def __init__(self, table: Table, choices: Columns, wanted: str | None, form: str = HEADED) -> None:
        self.table, self._choices, self._wanted, self.form = table, choices, wanted, form
        self.roles = find_roles(table, choices)
        self.free = [column for column in table.columns if column not in self.roles]
        of_files = (column for column in self.free if names_file(column.heading) and column.given())
        self.file = named_column(table, choices, "file") if choices.file else next(of_files, None)
        self._origins, self.also_used = stated_origins(table, self.free, choices.times)

    def __len__(self) -> int:
        return len(self.roles.onset.cells)

    @property
    def is_of_seizures(self) -> bool:
        """Whether the heading of the onsets says that the rows are seizures, as "Seizure start" does."""
        return mentions_seizure(self.roles.onset.heading.text)

    @cached_property
    def _is_by_mne(self) -> bool:
        is_titled = any("MNE-Annotations" in text for text in self.table.lines_outside().values())
        return is_titled or any(cell.startswith("1970-") for cell in self.roles.onset.cells)

    def labels(self) -> dict[int, str]:
        """Return the label of each row that is an event, with no notes and without reading its times."""
        taken = [*self.roles, self.file, *self.also_used]
        with collecting([]):
            texts = find_labels(self.table, taken, self._choices, self._wanted, self.is_of_seizures).texts
        return {row: text for row, text in enumerate(texts) if text and is_value(self.roles.onset.cells[row])}

    def events(self, sources: dict[int, Source | None]) -> dict[int, list[Event]]:
        """Return the events of these rows, given the recording of each, and note the unused lines and columns."""
        table, roles, taken = self.table, self.roles, [*self.roles, self.file, *self.also_used]
        labels = find_labels(table, taken, self._choices, self._wanted, self.is_of_seizures)
        rows = [row for row in sources if self._is_event(row, labels.texts[row])]
        if not (roles.end or roles.duration):
            self._check_instants(rows, labels.column, [column for column in self.free if column not in taken])
        groups = self._by_origin(rows, sources)
        timing, spans = self._spans(rows, self._on_clocks(groups, {row: sources[row] for row in rows}))
        for phrase in timing.notes:
            note(table.name, phrase)
        placed, events = dict(zip(rows, spans, strict=True)), {}
        for (source, origin), members in groups.items() if timing.is_elapsed else ():
            self._shift(placed, members, source, origin)
        for row, (onset_s, duration_s) in placed.items():
            label, length = labels.texts[row] or UNNAMED, roles.end or roles.duration
            if math.isnan(duration_s) and label == UNNAMED and length and not roles.duration:
                raise length.error(row, "gives no end. Add it, or repeat the onset for an instant")
            event = Event(onset_s, 0.0 if math.isnan(duration_s) else duration_s, label)
            events[row] = _on_channels(event, roles.channels.cells[row]) if roles.channels else [event]
        is_hfo = any(is_bare_kind(text) for text in set(labels.texts) if text)
        unused = [None if is_hfo else roles.channels, None if timing.uses_dates else roles.date]
        table.account([column for column in (*taken, labels.column, labels.flag) if column not in unused])
        return events

    def _is_event(self, row: int, label: str | None) -> bool:
        """Return whether a row is an event. Other rows get a note, and an event without an onset is an error."""
        onset, line = self.roles.onset.cells[row], self.roles.onset.lines[row]
        if label is None:
            self.table.skip(line, "its yes/no column says is no event")
            return False
        if is_value(onset):
            return True
        cells = [column.cells[row] for column in self.table.columns if is_given(column.cells[row])]
        has_length = any(
            column and is_value(column.cells[row]) and column.cells[row] != "0" for column in self.roles[1:3]
        )
        is_title = len(cells) == 1 and label == UNNAMED and is_bare_label(cells[0]) and not names_seizure(cells[0])
        if is_title and self._choices.label != (NONE,):
            raise UserError(
                f"{self.table.place} has the title {cells[0]!r} in line {line}, so the rows below it may be of another "
                "kind. Give the table a column of labels, or take every row with data.columns.label=none."
            )
        is_remark = onset.startswith("# ")
        is_remark = is_remark or (len(cells) == 1 and not has_length and not re.match(r"\W*[0-9]|#[A-Z]", onset))
        is_needed = names_seizure(label) or label == self._wanted or (has_length and label == UNNAMED)
        if not is_remark and (is_needed or (is_given(onset) and (has_length or re.search("[0-9]", onset)))):
            raise self.roles.onset.error(row, "is not a number or a time, such as 125.5 or 00:02:05. Mend that line")
        self.table.skip(line, "has no onset")
        return False

    def _by_origin(self, rows: list[int], sources: dict[int, Source | None]) -> _Groups:
        """Return the rows that may not count from their recording's start, by that recording and their origin."""
        groups: _Groups = {}
        for row in rows:
            if (source := sources[row]) and (self._origins[row] or source.first_time_s):
                groups.setdefault((source, self._origins[row]), []).append(row)
        return groups

    def _on_clocks(self, groups: _Groups, sources: dict[int, Source | None]) -> list[Source | None]:
        """Return the rows' sources, each with the start that its clock times count from."""
        for (source, origin), rows in groups.items():
            if origin and self._choices.times not in (ELAPSED, ORIGIN):
                onsets = [time for time in self.roles.onset.only(rows).times() if time]
                sources |= dict.fromkeys(
                    rows, on_tables_clock(self.table.name, source, origin, onsets, self._choices.times)
                )
        return list(sources.values())

    def _shift(self, spans: dict[int, Span], rows: list[int], source: Source, origin: Origin | None) -> None:
        """Make these rows' spans count from the source's first sample, and drop those that a crop has cut away."""
        if self.form == KEYS_AND_VALUES:  # its start is that of the file
            return
        name, own, setting = self.table.name, [spans[row] for row in rows], self._choices.times
        if origin or (isinstance(source, MneSource) and self._is_by_mne):
            by_s = shift_s(name, source, origin, own, setting)
        else:
            by_s = shift_by_signal_s(name, source, own, setting)
        for row in rows if by_s else ():
            onset_s, duration_s = round(spans[row][0] + by_s, 6), spans[row][1]
            if overlaps(onset_s, duration_s, source):
                spans[row] = max(onset_s, 0.0), min(duration_s + min(onset_s, 0), source.duration_s - max(onset_s, 0))
            else:
                self.table.skip(self.roles.onset.lines[row], "lies outside the recording")
                del spans[row]

    def _spans(self, rows: list[int], sources: list[Source | None]) -> tuple[Timing, list[Span]]:
        """Return each row's onset and duration, from the durations or the ends. A table with both must agree."""
        roles, stated_unit = self.roles, self.table.stated_unit(SECONDS)

        setting = ELAPSED if self._choices.times == ORIGIN else self._choices.times
        if (
            self.form == KEYS_AND_VALUES and self.also_used and not setting
        ):  # with a start by the clock, so are its times
            setting = (
                CLOCK if all(time and time.form is Form.CLOCK for time in roles.onset.only(rows).times()) else None
            )

        def by(length: Column | None, as_durations: bool = False) -> tuple[Timing, list[Span]]:
            some = (column and column.only(rows) for column in (length, roles.date))
            is_end = length is roles.end and not as_durations
            timing = Timing(roles.onset.only(rows), next(some), is_end, next(some), sources)
            return timing, timing.spans(setting, stated_unit)

        if self.form == BARE and roles.end and not self._choices.end:
            readings = {}
            for as_durations in (False, True):
                with suppress(UserError):
                    readings[as_durations] = by(roles.end, as_durations)
            if True not in readings:
                return by(roles.end)
            by_ends = readings[False][1] if False in readings else None
            return readings[not holds_ends(roles.end, self.table.path, by_ends, readings[True][1], sources)]
        if not (roles.end and roles.duration):
            return by(roles.duration or roles.end)
        read = {}
        for length in (roles.duration, roles.end):
            with suppress(UserError):
                read[length] = by(length)
        if len(read) < 2:
            for unread in {roles.duration, roles.end} - read.keys() if read else ():
                note(self.table.name, f"has no usable times under {unread.name}, which was not read")
            return next(iter(read.values()), None) or by(roles.duration)
        (timing, spans), (_, by_ends) = read.values()
        for row, (_, duration_s), (_, until_end_s) in zip(rows, spans, by_ends, strict=True):
            if abs(duration_s - until_end_s) > _AGREEMENT_S:
                raise UserError(
                    f"{self.table.place} has an event in line {roles.onset.lines[row]} that lasts {duration_s:g} s by "
                    f"{roles.duration.name}, and {until_end_s:g} s by {roles.end.name}. "
                    "Choose with data.columns.duration=HEADING or data.columns.end=HEADING."
                )
        return timing, [other if math.isnan(span[1]) else span for span, other in zip(spans, by_ends, strict=True)]

    def _check_instants(self, rows: list[int], labels: Column | None, free: Sequence[Column]) -> None:
        """Check a table without ends or durations: another column may hold them under an unknown heading."""
        if self._choices.end or self._choices.duration:
            return
        numeric = [column.only(rows) for column in free if column is not labels and not time_role(column.heading)]
        numeric = [column for column in numeric if column.holds_times() and not column.counts_rows()]
        for column in numeric:
            if labels is None or column.heading.unit(SECONDS) or _could_be_ends(column, self.roles.onset.only(rows)):
                raise UserError(
                    f"{self.table.place} has no column named duration or end, but {column.name} could be one. "
                    "Name it as data.columns.end or data.columns.duration, or give data.columns.end=none."
                )
        if labels is None and rows:
            raise UserError(
                f"{self.table.place} has onsets, but no column named duration or end. Add one, with 0 for instants."
            )
        if numeric:
            remedy = f"data.columns.duration can take {numeric[0].name}"
            note(self.table.name, f"has no ends, so its events are instants; {remedy}")


def read_event_tables(
    path: Path, choices: Columns, wanted: str | None = None, sidecar: Mapping[str, Any] | None = None
) -> list[EventTable]:
    """Return a file's table of events or, of a workbook, that of each worksheet.

    `wanted` is `data.positive`, and `sidecar` is BIDS's description of the columns.
    """
    start = "" if is_workbook(path) else read_start(path, _START_BYTES)
    if is_seizure_list(start):
        return [EventTable(seizure_list(path, table_text(path)), Columns(times=choices.times), wanted, KEYS_AND_VALUES)]
    if shape := shape_of(start, choices):
        return [EventTable(bare_list(path, table_text(path), shape, choices), choices, wanted, BARE)]
    tables = read_tables(path, partial(_score, choices), "a column named onset or start", "data.columns.onset")
    return [EventTable(apply_sidecar(table, sidecar or {}, wanted), choices, wanted) for table in tables]


def lists_events(path: Path, choices: Columns, is_named_as_events: bool) -> bool:
    """Return whether a file starts as one of events does. A signal has a column of times too, but nothing more."""
    with suppress(UserError):
        start = "" if is_workbook(path) else read_start(path, _START_BYTES)
        if is_seizure_list(start) or shape_of(start, choices, is_named_as_events):
            return True

    def score(headings: Sequence[Heading]) -> int:
        roles = roles_named(headings, choices)
        unknown = [h for h in headings if h.words and not (time_role(h) or names_labels(h) or names_file(h))]
        is_labelled = any(names_labels(heading) and heading.key != "value" for heading in headings)
        is_clear = len(roles) > 1 or (is_labelled and (roles.get(ONSET) != VAGUE or not unknown))
        return _score(choices, headings) if is_clear else 0

    return has_header(path, score)


def in_order(events: Sequence[Event]) -> list[Event]:
    """Return a recording's events in time order, each once, with marks of a start and an end joined."""
    return paired(sorted(set(events)))


def _score(choices: Columns, headings: Sequence[Heading]) -> int:
    roles = roles_named(headings, choices)
    return 2 * len(roles) + any(map(names_labels, headings)) if ONSET in roles else 0


def _could_be_ends(column: Column, onsets: Column) -> bool:
    with suppress(UserError):
        pairs = [(end, onset) for end, onset in zip(column.times(), onsets.times(), strict=True) if end and onset]
        return all(end.form is onset.form and onset.value < end.value < onset.value + 3600 for end, onset in pairs)
    return False


def _on_channels(event: Event, cell: str) -> list[Event]:
    """Return an HFO as one event for each channel in the cell, labelled as in `ripple_AHR3-4`. Others stay as is."""
    if not is_bare_kind(event.label) or not is_given(cell):
        return [event]
    names = re.split("[,;]", cell.removeprefix("'"))
    return [event._replace(label=f"{event.label}_{name.strip()}") for name in names if name.strip()]
