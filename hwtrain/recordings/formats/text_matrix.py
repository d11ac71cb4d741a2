"""The numbers of a text file or a worksheet as a matrix, with a column or a line for each channel."""

import re
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from functools import lru_cache, partial
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.formats.preamble import rate_in, read_preamble
from hwtrain.recordings.signal_names import names_other_signal
from hwtrain.recordings.source import NoSignalError, Samples
from hwtrain.recordings.store import scratch_file
from hwtrain.recordings.tables.rows import cells_of
from hwtrain.recordings.tables.table import is_row_of_units
from hwtrain.recordings.tables.values import ANSWERS, DAY_S, Form, number_in, time_in
from hwtrain.recordings.tables.workbooks import is_workbook, worksheets
from hwtrain.recordings.text import SEPARATORS, read_lines
from hwtrain.utils import limits
from hwtrain.utils.notes import counted, some_of

Line = tuple[int, str]

WRAPPED = "If it is one channel with several samples in a line, add data.columns.wrapped=true"

_HEAD_LINES = 400
_CHARACTERS_AT_ONCE = 1 << 20
_REMARKS = re.compile(r"(?i)comment|note|remark")
_MISSING = re.compile(r"(?i)|[+-]?(nan|inf|infinity)|n/?a|#n/a|null|none")


@dataclass(frozen=True)
class _Dialect:
    separator: str
    width: int  # cells in a line, without empty ones at its end
    numeric: tuple[int, ...]  # the columns that hold numbers
    cells: int  # with those empty ones, which may have headings
    first: int  # the index of the first line of data among the lines that are not empty


class TextMatrix:
    """A file's numbers, parsed once into a scratch file. Each numeric column of the file is a row of the matrix.

    Attributes:
        empty_rows: How many rows of empty cells come before a sample.
        clock_row: The row whose cells were clock times or timestamps, and are now seconds.
        answer_rows: The rows whose cells were yes and no, and are now 1 and 0.
        text_headings: The headings of the columns that were not read.
    """

    def __init__(self, path: Path, wrapped: bool) -> None:
        self.path, self.notes, self.empty_rows = path, list[str](), dict[int, int]()
        self.start: datetime | None = None
        self._parsers: dict[int, Callable[[str], float | None]] = {}
        lines = self._worksheet() if is_workbook(path) else lambda: enumerate(read_lines(path), 1)
        head = _head(path, lines())
        dialect = self._with_text_columns(_dialect(path, [text for _, text in head]), head)
        above = [text for _, text in head[: dialect.first]]
        names, header_lines = ([], 0) if wrapped else _header(above, dialect)
        self.rates_hz, self.volts, unread = read_preamble(above[: len(above) - header_lines])
        self._named_cells = max((index + 1 for index, name in enumerate(names) if name), default=0)
        self.dialect = dialect = _without_sparse_marks(dialect, names, head)
        self.headings = [names[column] for column in dialect.numeric] if names else None
        worded = [column for column in range(dialect.width) if column not in dialect.numeric]
        worded += range(dialect.width, self._named_cells)
        self.text_headings = [names[column] if names else f"column {column + 1}" for column in worded]

        self._file = scratch_file(path.stat().st_size)
        weakref.finalize(self, self._file.close)
        last_above = head[dialect.first - 1][0] if header_lines else head[dialect.first][0] - 1
        data = self._data((line for line in lines() if line[0] > last_above), {*above})
        blocks = self._wrapped(data) if wrapped else self._blocks(data)
        values = sum(self._file.write(block.tobytes()) for block in blocks) // 8
        rows = 1 if wrapped else len(dialect.numeric)
        self.shape, self.is_transposed = (rows, values // rows), 0 < values // rows < rows
        if self.is_transposed:
            self._transpose(head[dialect.first :])
        if self.text_headings and not (self.is_transposed and self.headings):
            self.notes.append(f"has columns of text, which were not read: {some_of(self.text_headings, 10)}")
        if unread := [repr(text.strip(SEPARATORS)[:60]) for text in unread if text.strip("#% ")]:
            self.notes.append(f"has {counted(len(unread), 'line')} above its numbers, not read: {some_of(unread, 6)}")

    def read(self, first: int, last: int) -> Samples:
        """Return samples `first` up to `last` of the numeric columns, as (columns, samples)."""
        self._file.seek(8 * first * self.shape[0])
        return np.frombuffer(self._file.read(8 * (last - first) * self.shape[0])).reshape(-1, self.shape[0]).T

    def _worksheet(self) -> Callable[[], Iterator[Line]]:
        """Return a function that yields the longest worksheet as lines of text."""
        sheets = worksheets(self.path)
        title = max(sheets, key=lambda title: len(sheets[title]), default="")
        if others := [other for other in sheets if other != title]:
            self.notes.append(f"was read from its worksheet {title}, and not from {some_of(others)}")
        width = max((len(cells) for _, cells in sheets.get(title, ())), default=0)
        lines, before = [], 0
        for number, cells in sheets.get(title, ()):
            limits.check_limit(self.path, number * width, limits.TABLE_CELLS, "cells")
            texts = [" ".join(cell.split()) for cell in cells] + [""] * (width - len(cells))
            lines += [*((empty, "\t") for empty in range(before + 1, number)), (number, "\t".join(texts))]
            before = number
        return partial(iter, lines)

    def _with_text_columns(self, dialect: _Dialect, head: list[Line]) -> _Dialect:
        """Return the dialect with parsers for the first column of clock times, and for every yes/no column."""
        rows = [_cells(text, dialect.separator) for _, text in head[dialect.first :][:50]]
        clock, answers = None, []
        for column in (column for column in range(dialect.width) if column not in dialect.numeric):
            cells = [row[column] for row in rows if column < len(row)]
            if len(cells) > 2 and all(cell.casefold() in ANSWERS for cell in cells):
                answers.append(column)
                self._parsers[column] = lambda cell: ANSWERS.get(cell.casefold())
            elif len({*cells}) > 2 and clock is None and all(map(time_in, cells)):
                self._parsers[clock := column] = self._clock(cells[0])
        numeric = tuple(sorted((*dialect.numeric, *self._parsers)))
        self.clock_row = None if clock is None else numeric.index(clock)
        self.answer_rows = [numeric.index(column) for column in answers]
        return replace(dialect, numeric=numeric)

    def _clock(self, first_cell: str) -> Callable[[str], float | None]:
        """Return a parser of clock times as seconds from the first, which keeps counting past midnight."""
        first, last_s = time_in(first_cell), 0.0
        assert first is not None
        if (is_dated := len({*first.dates}) == 1) and first.value < DAY_S:
            self.start = datetime.combine(first.dates[0], time()) + timedelta(seconds=first.value)

        def seconds(cell: str) -> float | None:
            nonlocal last_s
            if (written := time_in(cell)) is None or (written.form is Form.STAMP) != (first.form is Form.STAMP):
                return None
            since_s = written.value - first.value
            days = (
                min(((day - first.dates[0]).days for day in written.dates), key=abs)
                if is_dated
                else round((last_s - since_s) / DAY_S)
            )
            last_s = round(since_s + DAY_S * days, 9)
            return last_s

        return seconds

    def _transpose(self, lines: list[Line]) -> None:
        """Transpose the matrix of a file that has a line for each channel, which may start with its name."""
        content = self.read(0, self.shape[1]).tobytes()
        self._file.seek(0)
        self._file.write(content)
        self.shape = self.shape[1], self.shape[0]
        named = self.dialect.numeric[0] == 1 and len(lines) == self.shape[0]
        self.headings = [_cells(text, self.dialect.separator)[0] for _, text in lines] if named else None
        self.empty_rows, self.clock_row, self.answer_rows = {}, None, []

    def _data(self, lines: Iterator[Line], headers: set[str]) -> Iterator[Line]:
        samples = empty = comments = 0
        for number, text in lines:
            if not _is_filled(text):
                empty += bool(text.strip(" \x1a"))
            elif text.startswith(("# ", "%")):
                comments += text not in headers
            elif text not in headers:
                if empty:
                    self.empty_rows[samples] = empty
                samples, empty = samples + 1, 0
                yield number, text
        if comments:
            self.notes.append(f"has {counted(comments, 'comment')} among its numbers, not read")

    def _wrapped(self, lines: Iterator[Line]) -> Iterator[Samples]:
        for number, text in lines:
            cells = _cells(text.rstrip(SEPARATORS), self.dialect.separator)
            yield np.array([self._value(number, cell, number_in) for cell in cells])

    def _blocks(self, lines: Iterator[Line]) -> Iterator[Samples]:
        dialect = self.dialect
        while block := _next_block(lines):
            try:
                texts = [text if dialect.separator == "," else text.replace(",", "?") for _, text in block]
                numbers = np.loadtxt(texts, delimiter=dialect.separator.strip(" ") or None, comments=None, ndmin=2)
            except ValueError:
                numbers = np.empty((0, 0))
            if numbers.shape[1] == dialect.width == len(dialect.numeric) and len(numbers) == len(block):
                yield numbers
            else:
                yield np.array([self._parse(*line) for line in block])

    def _parse(self, number: int, text: str) -> list[float]:
        dialect, cells = self.dialect, _cells(text, self.dialect.separator)
        if len(cells) <= dialect.numeric[-1] or any(cells[max(dialect.width, self._named_cells) :]):
            raise UserError(
                f"{self.path}, line {number}: {len(cells)} cells, where the other lines have {dialect.width}. "
                + ("Mend or remove that line." if self.headings else f"Mend or remove that line.\n{WRAPPED}.")
            )
        return [self._value(number, cells[column], self._parsers.get(column, number_in)) for column in dialect.numeric]

    def _value(self, number: int, cell: str, parse: Callable[[str], float | None]) -> float:
        if (value := parse(cell)) is None and not _MISSING.fullmatch(cell):
            raise UserError(f"{self.path}, line {number}: {cell[:40]!r} is not a number. Mend or remove that line.")
        return np.nan if value is None else float(value)


@lru_cache(maxsize=1)  # a corpus is read a file at a time
def text_matrix(path: Path, wrapped: bool, _stamp: object) -> TextMatrix:
    """Return a file's matrix. A `wrapped` file is one channel, whatever its lines hold."""
    return TextMatrix(path, wrapped)


def _head(path: Path, lines: Iterator[Line]) -> list[Line]:
    head, size = [], 0
    for line in islice((line for line in lines if _is_filled(line[1])), _HEAD_LINES):
        head.append(line)
        size += len(line[1])
        limits.check_limit(
            path, size, limits.WIDE_SIGNAL_BYTES, "bytes in its first lines", "Write a line for each sample"
        )
    if not head:
        raise UserError(f"{path} is empty. Remove it, or get it again.")
    return head


def _next_block(lines: Iterator[Line]) -> list[Line]:
    block, size = [], 0
    for line in lines:
        block.append(line)
        if (size := size + len(line[1])) > _CHARACTERS_AT_ONCE:
            break
    return block


def _is_filled(text: str) -> bool:
    return bool(text.strip(SEPARATORS + '"\x1a'))


def _cells(text: str, separator: str) -> list[str]:
    return cells_of(text.strip(" \x1a"), separator)


def _dialect(path: Path, head: list[str]) -> _Dialect:
    """Return the separator that finds the most numbers in the last lines, and where the lines of numbers begin."""
    tail = [text for text in head[len(head) // 2 :][-50:] if not text.startswith(("# ", "%"))]

    def shaped(separator: str) -> tuple[int, tuple[int, ...]]:
        rows = [_cells(text, separator) for text in tail]
        width = max((index + 1 for row in rows for index, cell in enumerate(row) if cell), default=0)
        width = min(width, sorted(map(len, rows))[len(rows) // 2]) if rows else 0
        columns = [[row[index] for row in rows if index < len(row)] for index in range(width)]
        return width, tuple(k for k, cells in enumerate(columns) if 2 * sum(map(_is_numeric, cells)) > len(cells))

    # Of the separators, a comma alone can also be part of a number.
    shapes = {mark: shaped(mark) for mark in ";\t| ," if mark == "," or any(mark in text.strip() for text in tail)}
    shapes = {mark: shape for mark, shape in shapes.items() if shape[1]}
    if not shapes:
        raise NoSignalError(f"{path} holds no columns of numbers. Give a signal file.")
    separator = max(
        shapes, key=lambda mark: (len(shapes[mark][1]) / shapes[mark][0], 0 if mark == "," else len(shapes[mark][1]))
    )
    width, numeric = shapes[separator]

    def is_data(text: str) -> bool:
        cells = _cells(text, separator)
        whole = len(cells) >= width and not any(cells[width:])
        return whole and all(_is_numeric(cells[k]) for k in numeric)

    first = next((index for index, text in enumerate(head) if is_data(text)), None)
    if first is None:
        raise NoSignalError(f"{path} holds no columns of numbers. Give a signal file.")
    if _is_numbered_header(_cells(head[first], separator)[:width], head[first + 1 :]):
        first += 1
    for index, text in enumerate(head[1:first], 1):  # numbers above the first whole line would be lost silently
        numbers = [cell for cell in _cells(text, separator) if number_in(cell) is not None]
        is_below_header = len(_cells(head[index - 1], separator)) == len(_cells(text, separator)) == width == 2
        is_sample = is_below_header and len(numbers) == 1 and rate_in(text) is None and not numbers[0].isdigit()
        if len(numbers) > len(numeric) / 2 > 1 or (is_sample and index == first - 1):
            first = min(first, index)
    dialect = _Dialect(separator, width, numeric, max(width, len(_cells(head[first], separator))), first)
    return _Dialect(";", 1, (0,), 1, first) if _has_decimal_commas(path, head, dialect) else dialect


def _is_numeric(cell: str) -> bool:
    return number_in(cell) is not None or bool(_MISSING.fullmatch(cell))


def _is_numbered_header(cells: list[str], below: list[str]) -> bool:
    """Return whether a row is 0, 1, 2 and so on, as pandas heads unnamed columns."""
    numbers = cells[1:] if cells[0] == "" else cells
    counting = numbers == [str(number) for number in range(len(numbers))]
    return counting and bool(below) and (len(numbers) > 2 or cells[0] == "" or "." in below[0])


def _has_decimal_commas(path: Path, head: list[str], dialect: _Dialect) -> bool:
    """Return whether lines such as `12,5` are one number each."""
    data = [text.strip() for text in head[dialect.first :]]
    if dialect.separator != "," or dialect.width != 2 or not all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in data):
        return False
    above = len(_cells(head[dialect.first - 1], ",")) if dialect.first else 0
    if above in (1, 2):
        return above == 1
    if any("," not in line or re.search(r",0\d|^-0,", line) for line in data):
        return True
    firsts = np.array([float(line.partition(",")[0]) for line in data])
    if len(firsts) > 8 and (np.diff(firsts) >= 0).all() and firsts[-1] > firsts[0]:  # a column of times
        return False
    raise UserError(
        f"{path} has lines such as {data[0]!r}, which could be one number or two. Add a line that names the columns."
    )


def _header(above: list[str], dialect: _Dialect) -> tuple[list[str], int]:
    """Return the names of all columns, with the units from any line below them, and the number of header lines."""

    def is_header(text: str, row: list[str]) -> bool:
        is_setting = rate_in(text) is not None or (len(row) < 3 and re.match(r"(?i)units?\b", row[0]) is not None)
        return len(row) >= dialect.width and not any(row[dialect.cells :]) and not is_setting

    rows = [[cell.strip("'") for cell in _cells(text.lstrip("#% "), dialect.separator)] or [""] for text in above]
    # LabChart's exports have their names and units in lines of their own.
    if titles := next((row for row in rows if row[0] == "ChannelTitle=" and len(row) >= dialect.width), None):
        ranges = next(([cell.rpartition(" ")[2] for cell in row] for row in rows if row[0] == "Range="), [""])
        units = next((row for row in rows if row[0] == "UnitName="), ranges)
        pairs = zip_longest(titles[1:], units[1 : len(titles)])
        return ["time (s)", *(f"{title} ({unit})" if unit else str(title) for title, unit in pairs)], 0
    rows = rows[-2:]
    if len(rows) == 2 and is_header(above[-2], rows[0]) and is_row_of_units(rows[1]):
        units = [unit.strip("()[]-") for unit in (*rows[1], *[""] * len(rows[0]))]
        return [f"{name} ({unit})" if unit else name for name, unit in zip(rows[0], units, strict=False)], 2
    if not rows or not is_header(above[-1], rows[-1]):
        return [], 0
    names = [rows[-1][column] for column in dialect.numeric]
    return [] if names == [str(number) for number in range(len(names))] else rows[-1], 1


def _without_sparse_marks(dialect: _Dialect, names: list[str], head: list[Line]) -> _Dialect:
    """Drop a last column of markers or remarks that is mostly empty, since it may hold text further down."""
    last = dialect.numeric[-1]
    if len(dialect.numeric) < 2 or not names or not (names_other_signal(names[last]) or _REMARKS.search(names[last])):
        return dialect
    rows = [_cells(text, dialect.separator) for _, text in head[dialect.first :]]
    is_sparse = 2 * sum(any(row[last:]) for row in rows) < len(rows)
    return replace(dialect, numeric=dialect.numeric[:-1]) if is_sparse else dialect
