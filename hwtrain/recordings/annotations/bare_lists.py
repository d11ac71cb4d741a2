"""Lists of events with no header, such as Audacity's labels: in each line two times, a label and perhaps a file."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from hwtrain.recordings.annotations.column_roles import roles_named
from hwtrain.recordings.annotations.timing import Span
from hwtrain.recordings.meanings import is_bare_label
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.choices import NONE, Columns
from hwtrain.recordings.tables.columns import Column, is_given
from hwtrain.recordings.tables.headings import heading_of
from hwtrain.recordings.tables.rows import cells_of, rows_of
from hwtrain.recordings.tables.table import Table, table_of
from hwtrain.recordings.tables.values import is_value, number_in
from hwtrain.utils.notes import note

_SEPARATORS = "\t;,| "
_MOST_LINES_OF_NO_SIGNAL = 200  # a longer file of this shape may be a signal with a label for each sample
_MOST_REGULAR = 15  # and so may more lines than this whose first numbers are evenly spaced
_OVERRUN_S = 1.0  # marks are often rounded to seconds


class Shape(NamedTuple):
    """How the lines of such a list are laid out."""

    separator: str
    onset: int  # the index of the onsets' column, which is 1 if a file or a label comes first


def shape_of(text: str, choices: Columns, is_named_as_events: bool = True) -> Shape | None:
    """Return the shape of a list with no header, or None if the text is something else, such as a signal."""
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("\\")]
    first = next((line[:1000] for line in lines if not line.startswith("#")), "")
    shapes = (Shape(separator, onset) for separator in _SEPARATORS for onset in (0, 1))
    if (shape := next((each for each in shapes if _is_event(cells_of(first, each.separator), each)), None)) is None:
        return None
    rows = [cells_of(line[:1000], shape.separator) for line in lines[:_MOST_LINES_OF_NO_SIGNAL]]
    events = [cells for cells in rows if _is_event(cells, shape)]
    others = (cells for cells in rows if not any(map(is_value, cells)))
    if 2 * len(events) < len(rows) or any(len(roles_named([*map(heading_of, row)], choices)) > 1 for row in others):
        return None
    has_words = any(sum(map(is_given, cells)) > 2 for cells in events)
    onsets = [number_in(cells[shape.onset]) or 0.0 for cells in events]
    is_regular = len(events) > _MOST_REGULAR and len({round(b - a, 2) for a, b in pairwise(onsets)}) <= 2
    signs = [has_words, is_named_as_events, len(lines) <= _MOST_LINES_OF_NO_SIGNAL and not is_regular]
    return shape if sum(signs) > 1 and (has_words or shape.separator in "\t ") else None


def bare_list(path: Path, text: str, shape: Shape, choices: Columns) -> Table:
    """Return the list as a table. Its second time has the heading that the user gave, or else `end`."""
    # Below a label, Audacity gives its range of frequencies in a line that starts with a backslash.
    lines = ["" if line.startswith("\\") else line for line in text.split("\n")]
    rows = list(rows_of(lines, shape.separator, []))
    events = [cells for _, cells in rows if _is_event(cells, shape)]
    length = next((name for name in (*choices.duration, *choices.end) if name != NONE), "end")
    headings = [next(iter(choices.onset), "start"), length]
    has_label = any(any(cells[shape.onset + 2 :]) for cells in events)
    if shape.onset:
        has_kinds = not has_label and any(is_bare_label(cells[0]) for cells in events)
        headings.insert(0, "label" if has_kinds else "file")
    if has_label:  # an empty column may come first
        empty = min(k for cells in events for k, cell in enumerate(cells[shape.onset + 2 :]) if cell)
        headings += [*[""] * empty, "label"]
    if shape.separator != " ":
        headings += [""] * (max(map(len, events)) - len(headings))
    return table_of(path, headings, rows, shape.separator)


def holds_ends(
    lengths: Column, path: Path, by_ends: list[Span] | None, by_durations: list[Span], sources: Sequence[Source | None]
) -> bool:
    """Return whether the second times are ends, and not durations. `by_ends` is None if they cannot be ends.

    Lists with tabs or spaces have ends, as Audacity and speech tools write them. BIDS's .tsv has durations, as MNE's
    lists with commas have, so other lists are read in the one way that fits the recording and the order of the events.
    """
    usually_ends = lengths.separator in "\t " and ".tsv" not in path.suffixes
    durations_fit = _fit(by_durations, sources)
    if by_ends is None:
        is_end = False
        is_sure = durations_fit and (not usually_ends or all(length < onset for onset, length in by_durations))
    else:
        is_end = True
        is_sure = usually_ends or not durations_fit or any(not length for _, length in by_ends) or not by_ends
        is_sure = is_sure or _follow_each_other(by_ends, sources)
    if not is_sure:
        refuse(
            str(path),
            "has no header, and its second times could be ends or durations, or have a mistake",
            "Add a line of headings, or choose with data.columns.end=end or data.columns.duration=duration",
        )
    note(path.name, f"has no header, and was read as onsets and {'ends' if is_end else 'durations'}")
    return is_end


def _follow_each_other(spans: Sequence[Span], sources: Sequence[Source | None]) -> bool:
    """Return whether a recording has several events, each over before the next. Durations seldom look like such ends.

    Any duration looks like an end beside an onset of 0, so such an event does not count.
    """
    of_source: dict[Source | None, set[Span]] = {}
    for span, source in zip(spans, sources, strict=True):
        of_source.setdefault(source, set()).update([span] if span[0] else [])
    pairs = [pair for own in of_source.values() for pair in pairwise(sorted(own))]
    return bool(pairs) and all(sum(one) <= other[0] + _OVERRUN_S for one, other in pairs)


def _fit(spans: Sequence[Span], sources: Sequence[Source | None]) -> bool:
    """Return whether all spans end within their recordings."""
    pairs = zip(spans, sources, strict=True)
    return not any(source and sum(span) > source.duration_s + _OVERRUN_S for span, source in pairs)


def _is_event(cells: Sequence[str], shape: Shape) -> bool:
    times = cells[shape.onset : shape.onset + 2]
    words = [*cells[: shape.onset], *cells[shape.onset + 2 : shape.onset + 3]]
    are_times = len(times) == 2 and all(is_value(cell) and not cell.startswith("-") for cell in times)
    return are_times and not any(map(is_value, words))
