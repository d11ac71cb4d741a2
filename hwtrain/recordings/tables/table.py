"""Finding a table's header, and noting every line and column that is not used."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.headings import Heading, heading_of
from hwtrain.recordings.tables.rows import rows_of
from hwtrain.recordings.tables.units import is_unit, scale_of, stated_unit
from hwtrain.recordings.tables.values import is_value
from hwtrain.recordings.tables.workbooks import Row, is_workbook, worksheets
from hwtrain.recordings.text import SEPARATORS, read_start, read_text
from hwtrain.utils import limits
from hwtrain.utils.notes import counted, note, some_of

Score = Callable[[Sequence[Heading]], int]  # how well a row's cells suit as the header; 0 is not at all

_HEADER_WITHIN_LINES = 200
_START_BYTES = 1 << 15
_WIDEST_HEADER = 2000
_MOST_NAMED = 20
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median|count)( \w+)?:?")


class _Header(NamedTuple):
    rank: tuple[bool, int, bool, int]
    line: int
    separator: str


class Table:
    """The columns below a header, in a text file or a worksheet.

    `place` names the file and any worksheet for errors, and `name` does so without the folder, for notes.
    """

    def __init__(self, path: Path, title: str, rows: Iterable[Row], header: _Header, stray_quotes: list[int]) -> None:
        self.path, self.title, self._stray_quotes = path, title, stray_quotes
        self.place, self.name = (f"{name} (sheet {title})" if title else str(name) for name in (path, path.name))
        self._above, self._used_lines = dict[int, str](), set[int]()
        body, headings = [], list[str]()
        for line, cells in rows:
            if line < header.line:
                self._above[line] = " ".join(filter(None, cells))
            elif line == header.line:
                headings = cells
            elif cells != headings and any(cell.strip("-=`") for cell in cells):  # skip repeated headers and dashes
                body.append((line, cells))
        if (
            header.separator == " "
            and headings[:1] in (["#"], ["%"])
            and all(len(row) < len(headings) for _, row in body)
        ):
            del headings[0]  # as NumPy writes a header
        if body and all(len(cells) == len(headings) + 1 and cells[0] == str(k) for k, (_, cells) in enumerate(body, 1)):
            headings.insert(0, "")  # as R writes the rows' names
        if len(body) > 1 and _gives_units(body[0][1], body[1][1]):
            units = [*body.pop(0)[1], *[""] * len(headings)]
            pairs = zip(headings, units, strict=False)
            headings = [f"{name} ({unit.strip('()[]')})" if unit.strip("()[]-") else name for name, unit in pairs]
        comments, self._unit_columns = _comments(body), list[Column]()
        self._remarks = {line: " ".join(cells) for line, cells in body[-5:] if not any(map(is_value, cells))}
        self._unread = dict.fromkeys(sorted(comments), "is a comment")
        self._unread |= {
            line: "sums up the rows" for line, cells in body[-5:] if _SUMMARY.fullmatch(next(filter(None, cells)))
        }
        body = [row for row in body if row[0] not in self._unread]
        self.columns = self._columns(headings, body, header.separator)

    def lines_outside(self) -> dict[int, str]:
        """Return the text of the lines above the header, and of the remarks below the rows, by their numbers."""
        return self._above | self._remarks

    def use_line(self, line: int) -> None:
        """Record that one of the `lines_outside` was read."""
        self._used_lines.add(line)

    def stated_unit(self, quantity: str) -> str | None:
        """Return the unit that a line outside the rows, or a column of units, gives to this quantity."""
        for line, text in self.lines_outside().items():
            if unit := stated_unit(text, quantity):
                self.use_line(line)
                note(self.name, f"states the unit {unit} in line {line}, which was used where a heading has none")
                return unit
        for column in (column for column in self.columns if column.heading.key in ("unit", "units", "timeunit")):
            if len(scales := {scale_of(cell, quantity) for cell in column.given()}) > 1 and None not in scales:
                raise UserError(
                    f"{self.place} has several units under {column.name}. Write each in its cell, as in 2 min."
                )
            if scales and None not in scales:
                self._unit_columns.append(column)
                return column.given()[0]
        return None

    def skip(self, line: int, reason: str) -> None:
        """Note that a row is not used. The reason follows the line's number, as in "has no time"."""
        self._unread[line] = reason

    def account(self, used: Collection[Column | None]) -> None:
        """Note every column but those that were used, and every line that was not."""
        if unused := [
            column.name for column in self.columns if column not in (*used, *self._unit_columns) and column.given()
        ]:
            note(self.name, f"has columns with no known role, which were not read: {some_of(unused, _MOST_NAMED)}")
        if above := [
            repr(text[:60]) for line, text in self._above.items() if text.strip("# ") and line not in self._used_lines
        ]:
            note(self.name, f"has {counted(len(above), 'line')} above its header, not read: {some_of(above, 6)}")
        if lines := [str(line) for line in self._stray_quotes]:
            note(self.name, f"has an unclosed quotation mark in line {some_of(lines)}, which ends with its line")
        unread = {line: reason for line, reason in self._unread.items() if line not in self._used_lines}
        for reason in dict.fromkeys(unread.values()):
            lines = [str(line) for line, why in unread.items() if why == reason]
            note(self.name, f"was read without line {some_of(lines, 6)}, which {reason}")

    def _columns(self, headings: list[str], body: list[Row], separator: str) -> list[Column]:
        width = len(headings)
        if not separator:  # in a worksheet, a cell beyond the headings is in a column without a name
            width = max([width, *(len(cells) for _, cells in body)])
        limits.check_limit(self.place, width * len(body), limits.TABLE_CELLS, "cells")
        for line, cells in body:
            if len(cells) > width and any(cells[width:]):
                if separator != " " or is_value(cells[width - 1]):
                    raise UserError(
                        f"{self.place}, line {line}: {len(cells)} cells under {width} headings. If numbers have "
                        "decimal commas, separate the cells with semicolons. Put text that has a comma in quotes."
                    )
                cells[width - 1 :] = [" ".join(cells[width - 1 :])]
            cells += [""] * (width - len(cells))
        lines, headings = [line for line, _ in body], [*headings, *[""] * (width - len(headings))]
        return [
            Column(self.place, heading_of(heading), lines, [cells[index] for _, cells in body], separator)
            for index, heading in enumerate(headings)
        ]


def read_tables(path: Path, score: Score, wanted: str, key: str = "") -> list[Table]:
    """Return a file's table, or that of each worksheet which has one.

    For an error, `wanted` describes the header, and `key` is the setting that can name its columns.
    """
    if is_workbook(path):
        sheets = worksheets(path)
        headers = {title: _header(rows, "", score) for title, rows in sheets.items()}
        tables = [
            Table(path, title if len(sheets) > 1 else "", sheets[title], header, [])
            for title, header in headers.items()
            if header
        ]
        if tables and (others := [title for title, header in headers.items() if not header]):
            note(path.name, f"has worksheets with no such table, which were not read: {some_of(others)}")
        first = next((", ".join(rows[0][1]) for rows in sheets.values()), "")
    else:
        text = table_text(path)
        lines, stray_quotes, first = text.split("\n"), list[int](), text.lstrip()[:200].partition("\n")[0]
        header = _text_header(lines, score)
        tables = (
            [Table(path, "", rows_of(lines, header.separator, stray_quotes), header, stray_quotes)] if header else []
        )
    if not tables:
        is_bare = any(map(is_value, re.split(f"[{SEPARATORS}]", first)[:2]))
        check = f"Check its headings, or give {key}" if key else "Check its headings"
        remedy = "Add a line of headings" if is_bare else check
        raise UserError(f"{path} has no header with {wanted}. It starts with {first[:80]!r}. {remedy}.")
    return tables


def table_text(path: Path) -> str:
    """Return the text of a table that is within the limits."""
    text = read_text(path)
    limits.check_limit(path, text.count("\n"), limits.TABLE_ROWS, "rows")
    limits.check_limit(path, max(map(text.count, SEPARATORS)), limits.TABLE_CELLS, "cells")
    return text


def table_of(path: Path, headings: Sequence[str], rows: Iterable[Row], separator: str = "\t") -> Table:
    """Return a table of a file that has no header, under these headings."""
    return Table(path, "", [(0, list(headings)), *rows], _Header((True, 0, True, 0), 0, separator), [])


def has_header(path: Path, score: Score) -> bool:
    """Return whether a file starts with such a header. Only its start is read."""
    try:
        if is_workbook(path):
            return any(_header(rows, "", score) for rows in worksheets(path, _HEADER_WITHIN_LINES).values())
        return _text_header(read_start(path, _START_BYTES).split("\n"), score) is not None
    except UserError:
        return False


def _text_header(lines: Sequence[str], score: Score) -> _Header | None:
    start = [line[:_START_BYTES] for line in lines[:_HEADER_WITHIN_LINES]]
    while start and not start[-1].strip("0123456789+-.eE" + SEPARATORS):  # drop lines of numbers quickly
        last = start.pop()
        if start and start[-1].strip("0123456789+-.eE" + SEPARATORS):
            start.append(last)
            break
    headers = (_header(rows_of(start, separator, []), separator, score) for separator in SEPARATORS)
    return max(filter(None, headers), key=lambda header: header.rank, default=None)


def _header(rows: Iterable[Row], separator: str, score: Score) -> _Header | None:
    """Return the first row with the best score. A title or a line such as "Start, 10:00" may score too, but lower."""

    def candidates() -> Iterator[_Header]:
        start = list(takewhile(lambda row: row[0] <= _HEADER_WITHIN_LINES, rows))
        for index, (line, cells) in enumerate(start):
            below = start[index + 1][1] if index + 1 < len(start) else None
            if separator == " " and not (len(cells) < 6 if below is None else any(map(is_value, below))):
                continue  # prose
            if len(cells) <= _WIDEST_HEADER and (points := score([heading_of(cell) for cell in cells])):
                is_whole = separator != " " or below is None or len(below) >= len(cells) - cells.count("#")
                is_split = not any(mark in cells[0] for mark in "\t;|") and (len(cells) > 1 or len(below or "") < 2)
                rank = is_whole and is_split and not any(map(is_value, cells)), points, separator != " ", len(cells)
                yield _Header(rank, line, separator)

    return max(candidates(), key=lambda header: header.rank[:3], default=None)


def is_row_of_units(cells: Sequence[str]) -> bool:
    """Return whether a row gives the units of the headings above it."""
    units = sum(is_unit(cell) or cell[:1] + cell[-1:] in ("()", "[]") for cell in cells)
    return 0 < units >= sum(bool(cell.strip("()[]-")) for cell in cells) / 2 and not any(map(is_value, cells))


def _gives_units(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Return whether a row gives units. A unit counts only above a number, since a patient may be called A."""
    pairs = [(cell, value) for cell, value in zip(cells, below, strict=False) if cell.strip("-")]
    return is_row_of_units(cells) and all(is_value(value) == is_unit(cell) or cell[0] in "([" for cell, value in pairs)


def _comments(body: Sequence[Row]) -> set[int]:
    """Return the lines that are comments. A row of data can start with a # too, as with #N/A or # 12."""
    usual = next((cells[0] for _, cells in body if not cells[0].startswith("#")), None)

    def is_comment(cells: list[str]) -> bool:
        if not cells[0].startswith("# "):
            return not any(cells[1:])
        is_struck_out = usual is not None and is_value(cells[0][2:]) == is_value(usual)
        return is_struck_out or not any(map(is_value, cells[1:]))

    return {line for line, cells in body if cells[0].startswith("#") and is_comment(cells)}
