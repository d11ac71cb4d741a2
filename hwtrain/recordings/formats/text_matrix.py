"""The numbers of a text file or a worksheet as a matrix, with a column or a line for each channel."""

import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.formats import labchart, openbci
from hwtrain.recordings.formats.last_line import LastLine, Line
from hwtrain.recordings.formats.preamble import read_preamble
from hwtrain.recordings.formats.text_dialect import (
    MISSING,
    Dialect,
    cells_in,
    dialect_of,
    header_of,
    without_sparse_marks,
)
from hwtrain.recordings.source import Samples
from hwtrain.recordings.store import scratch_file
from hwtrain.recordings.tables.values import ANSWERS, DAY_S, Form, number_in, time_in
from hwtrain.recordings.tables.workbooks import is_workbook, worksheets
from hwtrain.recordings.text import SEPARATORS, read_lines
from hwtrain.utils import limits
from hwtrain.utils.notes import counted, some_of

WRAPPED = "If it is one channel with several samples in a line, add data.columns.wrapped=true"

_HEAD_LINES = 400
_FEWEST_LINES = 16  # with more, the layout shows without a last line that may be cut
_BLANK = SEPARATORS + '"\x1a\n'
_CHARACTERS_AT_ONCE = 1 << 20


class TextMatrix:
    """A file's numbers, parsed once into a scratch file. Each numeric column of the file is a row of the matrix.

    Attributes:
        empty_rows: How many rows of empty cells come before a sample.
        clock_row: The row whose cells were clock times or timestamps, and are now seconds.
        answer_rows: The rows whose cells were yes and no, and are now 1 and 0.
        text_headings: The headings of the columns that were not read.
        preamble: The lines above the headings.
        comments: LabChart's comments, each with the index of its sample.
        block_headers: LabChart's headers, by the index of the sample that follows each.
    """

    def __init__(self, path: Path, wrapped: bool) -> None:
        self.path, self.notes, self.empty_rows = path, list[str](), dict[int, int]()
        self.comments, self._settings = list[tuple[int, str]](), dict[int, list[str]]()
        self.start: datetime | None = None
        self.clock_start_s = 0.0  # the first of its clock times, if they have no date
        self._parsers: dict[int, Callable[[str], float | None]] = {}
        lines = self._worksheet() if is_workbook(path) else lambda: enumerate(read_lines(path, ends=True), 1)
        head, is_whole = self._head(lines())
        texts = [text for _, text in (head if is_whole or len(head) < _FEWEST_LINES else head[:-1])]
        dialect = self._with_text_columns(dialect_of(path, texts), texts)
        above, header = texts[: dialect.first], self._header_before(head[dialect.first][0], dialect)
        names, header_lines = header_of(above, dialect) if not wrapped else ([], 0)
        if header and not wrapped:
            names, header_lines = header.headings(dialect.width), 0
        self.preamble = above[: len(above) - header_lines]
        self.rates_hz, self.volts, self.other_unit, unread = read_preamble(self.preamble)
        if header and header.rate_hz:
            self.rates_hz = [header.rate_hz]
        self._named_cells = max((index + 1 for index, name in enumerate(names) if name), default=0)
        self.dialect = dialect = without_sparse_marks(dialect, names, texts)
        self.headings = [names[column] for column in dialect.numeric] if names else None
        worded = [column for column in range(dialect.width) if column not in dialect.numeric]
        worded += range(dialect.width, self._named_cells)
        self.text_headings = [names[column] if names else f"column {column + 1}" for column in worded]

        self._file = scratch_file(path.stat().st_size)
        weakref.finalize(self, self._file.close)
        last_above = head[dialect.first - 1][0] if header_lines else head[dialect.first][0] - 1
        data = self._data((line for line in lines() if line[0] > last_above), {*above})
        last = LastLine(partial(cells_in, separator=dialect.separator))
        is_wide = len(head) - dialect.first < len(dialect.numeric) and head[-1][0] < _HEAD_LINES
        data = last.of_channels(data, "" if wrapped else "nan") if wrapped or is_wide else last.of_samples(data)
        blocks = self._wrapped(data) if wrapped else self._blocks(data)
        values = sum(self._file.write(block.tobytes()) for block in blocks) // 8
        rows = 1 if wrapped else len(dialect.numeric)
        self.shape, self.is_transposed = (rows, values // rows), 0 < values // rows < rows
        self.notes, self.cut_short = self.notes + last.notes, bool(last.notes)
        self.block_headers = {0: header} if header and not (wrapped or self.is_transposed) else {}
        for first, settings in self._settings.items():
            if self.block_headers and first < self.shape[1]:
                self.block_headers[first] = labchart.read_header(settings, dialect.separator)
        if self.is_transposed and self.cut_short and not is_wide:
            raise UserError(f"{path} is cut short in its last line, which is a whole channel. Get it again.")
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
            lines += [*((empty, "\t\n") for empty in range(before + 1, number)), (number, "\t".join(texts) + "\n")]
            before = number
        return partial(iter, lines)

    def _head(self, lines: Iterator[Line]) -> tuple[list[Line], bool]:
        """Return the first lines that are not empty, without LabChart's own, and whether the last has its end."""
        found, size = [], 0
        for line in islice((line for line in lines if _is_filled(line[1].rstrip("\0"))), _HEAD_LINES):
            found.append(line)
            size += len(line[1])
            limits.check_limit(
                self.path, size, limits.WIDE_SIGNAL_BYTES, "bytes in its first lines", "Write a line for each sample"
            )
        if not found:
            raise UserError(f"{self.path} is empty. Remove it, or get it again.")
        bare = [(number, text.rstrip("\n\0")) for number, text in found]
        self._is_labchart = labchart.is_labchart([text for _, text in bare])
        self._head_settings = {n: text for n, text in bare if self._is_labchart and labchart.SETTING.match(text)}
        head = [(n, labchart.split_comments(text, self._is_labchart)[0]) for n, text in bare]
        head = [(n, text) for n, text in head if n not in self._head_settings and _is_filled(text)]
        return head, found[-1][1].endswith("\n")

    def _header_before(self, number: int, dialect: Dialect) -> labchart.Header | None:
        settings = [text for at, text in self._head_settings.items() if at < number]
        return labchart.read_header(settings, dialect.separator) if settings else None

    def _with_text_columns(self, dialect: Dialect, head: list[str]) -> Dialect:
        """Return the dialect with parsers for the first column of clock times, and for every yes/no column."""
        rows = [cells_in(text, dialect.separator) for text in head[dialect.first :][:50]]
        clock, answers = None, []
        fewest_times = 1 if openbci.is_log(head[: dialect.first]) else 3  # a burst of its samples has one time stamp
        for column in (column for column in range(dialect.width) if column not in dialect.numeric):
            cells = [row[column] for row in rows if column < len(row)]
            if len(cells) > 2 and all(cell.casefold() in ANSWERS for cell in cells):
                answers.append(column)
                self._parsers[column] = lambda cell: ANSWERS.get(cell.casefold())
            elif len({*cells}) >= fewest_times and clock is None and all(map(time_in, cells)):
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
        self.clock_start_s = 0.0 if first.dates else first.value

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
        self.headings = [cells_in(text, self.dialect.separator)[0] for _, text in lines] if named else None
        self.empty_rows, self.clock_row, self.answer_rows = {}, None, []

    def _data(self, lines: Iterator[Line], headers: set[str]) -> Iterator[Line]:
        """Yield the lines of numbers, with their ends, and keep what lies between and after them."""
        samples = empty = unread = 0
        for number, line in lines:
            text = line.rstrip("\n")
            if self._is_labchart and "=" in text and labchart.SETTING.match(text):
                self._settings.setdefault(samples, []).append(text.rstrip("\0"))
                continue
            if "#" in text:
                text, comments = labchart.split_comments(text, self._is_labchart)
                self.comments += [(samples, comment) for comment in comments]
                line = text + "\n" if comments else line
            if not _is_filled(text):
                empty += bool(text.strip(" \x1a"))
            elif text.startswith(("# ", "%")):
                unread += text not in headers
            elif text not in headers:
                if empty:
                    self.empty_rows[samples] = empty
                samples, empty = samples + 1, 0
                yield number, line
        if unread:
            self.notes.append(f"has {counted(unread, 'comment')} among its numbers, not read")

    def _wrapped(self, lines: Iterator[Line]) -> Iterator[Samples]:
        for number, text in lines:
            cells = cells_in(text.rstrip(SEPARATORS), self.dialect.separator)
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
        dialect, cells = self.dialect, cells_in(text, self.dialect.separator)
        if len(cells) <= dialect.numeric[-1] or any(cells[max(dialect.width, self._named_cells) :]):
            raise UserError(
                f"{self.path}, line {number}: {len(cells)} cells, where the other lines have {dialect.width}. "
                + ("Mend or remove that line." if self.headings else f"Mend or remove that line.\n{WRAPPED}.")
            )
        return [self._value(number, cells[column], self._parsers.get(column, number_in)) for column in dialect.numeric]

    def _value(self, number: int, cell: str, parse: Callable[[str], float | None]) -> float:
        if (value := parse(cell)) is None and not MISSING.fullmatch(cell):
            raise UserError(f"{self.path}, line {number}: {cell[:40]!r} is not a number. Mend or remove that line.")
        return np.nan if value is None else float(value)


@lru_cache(maxsize=1)  # a corpus is read a file at a time
def text_matrix(path: Path, wrapped: bool, _stamp: object) -> TextMatrix:
    """Return a file's matrix. A `wrapped` file is one channel, whatever its lines hold."""
    return TextMatrix(path, wrapped)


def _next_block(lines: Iterator[Line]) -> list[Line]:
    block, size = [], 0
    for line in lines:
        block.append(line)
        if (size := size + len(line[1])) > _CHARACTERS_AT_ONCE:
            break
    return block


def _is_filled(text: str) -> bool:
    return bool(text.strip(_BLANK))
