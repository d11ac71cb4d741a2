"""Which columns of a table of events hold the onsets, the ends, the durations and the files."""

from collections.abc import Sequence
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.tables.choices import NONE, Columns
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.headings import Heading
from hwtrain.recordings.tables.table import Table
from hwtrain.recordings.tables.units import SECONDS
from hwtrain.recordings.tables.values import dates_in
from hwtrain.utils.notes import some_of

ONSET, END, DURATION = "onset", "end", "duration"
CLEAR, QUALIFIED, VAGUE = 0, 1, 2  # how clearly a heading names a role, as "onset", "clinical onset" and "time" do

_WORDS = {
    DURATION: {"duration", "durations", "dur", "length", "len", "dauer", "durée", "duree", "duración", "duracion"},
    END: {"end", "ends", "ended", "ending", "stop", "stops", "stopped", "offset", "offsets", "finish", "termination"}
    | {"ende", "fin", "tmax"},
    ONSET: {"onset", "onsets", "start", "starts", "started", "starting", "begin", "begins", "beginning", "beginn"}
    | {"anfang", "début", "debut", "inicio", "tmin"},
}
_ALONE = {DURATION: {"span", "width"}, END: {"to", "until", "till", "off", "bis"}, ONSET: {"from", "on", "von"}}
_TIME_WORDS = {"time", "times", "timestamp", "t", "clock", "elapsed", "latency", "position", "zeit", "date", "datetime"}
_FILLERS = {"seizure", "sz", "event", "of", "the", "at", *_TIME_WORDS}
_OF_THE_FILE = {"recording", "record", "file", "session", "video", "total", "reaction", "response", "acq"}
_OF_THE_FILE |= {"registration", "acquisition", "study"}
_FILE_WORDS = {"file", "files", "fname", "path", "filepath", "recording", "record", "edf", "datei", "fichier"}
_NAME_FILLERS = {"name", "id", "eeg", "data", "signal", "source", "no", "number"}


class Roles(NamedTuple):
    """The columns that say when and where each event is."""

    onset: Column
    end: Column | None
    duration: Column | None
    date: Column | None
    channels: Column | None


def time_role(heading: Heading) -> tuple[str, int] | None:
    """Return which of an event's times a heading names, and how clearly."""
    words = heading.name(SECONDS)
    if "from" in words[1:] or "since" in words[1:]:  # time from start
        words = words[: 1 + next(index for index, word in enumerate(words[1:]) if word in ("from", "since"))]
    key_words = {*words} - _FILLERS
    if key_words & _OF_THE_FILE:
        return None
    for role, names in _WORDS.items():
        if key_words & names or (len(key_words) == 1 and key_words <= _ALONE[role]):
            return role, CLEAR if len(key_words) == 1 else QUALIFIED
    is_vague = (not key_words and {*words} & _TIME_WORDS) or (len(words) == 1 and heading.unit(SECONDS))
    return (ONSET, VAGUE) if is_vague else None


def roles_named(headings: Sequence[Heading], choices: Columns) -> dict[str, int]:
    """Return how clearly a header names each of the times that it has."""
    roles = [role for role in map(time_role, headings) if role]
    roles += [
        (role, CLEAR) for role in _WORDS if getattr(choices, role) and any(choices.is_named(role, h) for h in headings)
    ]
    return dict(sorted(roles, reverse=True))


def names_file(heading: Heading) -> bool:
    """Return whether a heading names the recording that an event is in. BIDS's `stim_file` does not."""
    words = {*heading.words} - _NAME_FILLERS
    return bool(words) and words <= _FILE_WORDS


def named_column(table: Table, choices: Columns, role: str) -> Column | None:
    """Return the column that the user gave for a role. It is None if they gave none, or said that there is none."""
    if (names := getattr(choices, role)) in ((), (NONE,)):
        return None
    matches = [column for column in table.columns if choices.is_named(role, column.heading)]
    exact = [column for column in matches if column.heading.text in names]
    if not matches and NONE not in names:
        listing = some_of((column.name for column in table.columns), 12)
        raise UserError(f"data.columns.{role}={names[0]} is no column of {table.place}. Give one of {listing}.")
    return next(iter(exact or matches), None)


def find_roles(table: Table, choices: Columns) -> Roles:
    """Return the columns of a table's times and channels."""
    named = {role: named_column(table, choices, role) for role in (*_WORDS, "label", "file", "channels")}
    dates = [column for column in table.columns if column not in named.values() and _holds_dates(column)]
    free = [column for column in table.columns if column not in (*named.values(), *dates)]
    onset, end, duration = (
        named[role] if getattr(choices, role) else _best(role, free, table) for role in (ONSET, END, DURATION)
    )
    if onset is None:
        raise UserError(f"{table.place} has no column of onsets that holds times. Name it as data.columns.onset.")
    if named[END] and not named[DURATION]:
        duration = None
    if named[DURATION] and not named[END]:
        end = None
    of_channels = (column for column in free if _names_channels(column.heading))
    channels = named["channels"] if choices.channels else next(of_channels, None)
    return Roles(onset, end, duration, next(iter(dates), None), channels)


def _best(role: str, columns: Sequence[Column], table: Table) -> Column | None:
    """Return the column whose heading names the role most clearly. Two equally clear ones that differ are an error.

    A heading with further words, such as "onset zone", counts only if its cells are times.
    """
    ranked: dict[int, list[Column]] = {}
    for column in columns:
        its_role, rank = time_role(column.heading) or ("", 0)
        if its_role == role and (rank != QUALIFIED or column.holds_times() or not column.cells):
            ranked.setdefault(rank if column.given() else rank + 2 * VAGUE, []).append(column)
    if not ranked:
        return None
    candidates = [column for columns in ranked.values() for column in columns if column.given()]
    stems = [tuple(word for word in column.heading.words if not word.isdigit()) for column in candidates]
    if numbered := [
        c.name for c, stem in zip(candidates, stems, strict=True) if stems.count(stem) > 1 and stem != c.heading.words
    ]:
        raise UserError(
            f"{table.place} has several events in a row, as under {numbered[-1]}. Give each event a row of its own."
        )
    # Prefer the role's own name, as BIDS has it, and seconds over other units.
    first, *rivals = sorted(ranked[min(ranked)], key=lambda column: _preference(column, role))
    for rival in rivals:
        is_restated = _meaning(rival) == _meaning(first) and rival.heading.key != first.heading.key
        if not is_restated and rival.cells != first.cells and rival.holds_times():
            raise UserError(
                f"{table.place} has two columns that could hold the {role}s: {first.name} and {rival.name}. "
                f"Choose one as data.columns.{role}=HEADING."
            )
    return first


def _preference(column: Column, role: str) -> tuple[bool, bool, bool]:
    unit, has_colons = column.heading.unit(SECONDS), any(":" in cell for cell in column.cells[:20])
    return (
        not column.holds_times() or has_colons,
        column.heading.name(SECONDS) != (role,),
        (unit or "s")[:3] not in "sec",
    )


def _meaning(column: Column) -> tuple[set[str], bool]:
    """Return what a heading means. Columns that agree in it give one time in two forms: "Start (s)", "Start time"."""
    words, aside = {*column.heading.name(SECONDS)} - _FILLERS, column.heading.unknown_unit(SECONDS)
    return words, bool(aside) and not any(":" in cell for cell in column.cells[:20])


def _holds_dates(column: Column) -> bool:
    given = column.given()[:20]
    return bool({"date", "day", "datum"} & {*column.heading.words} and given) and all(map(dates_in, given))


def _names_channels(heading: Heading) -> bool:
    words = {*heading.words} - {"name", "names", "label", "labels", "bipolar"}
    return len(words) == 1 and words <= {"channel", "channels", "chan", "ch", "electrode", "electrodes", "derivation"}
