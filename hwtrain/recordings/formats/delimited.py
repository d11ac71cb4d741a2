"""Signals as text: a column or a row for each channel, with or without names and times."""

import csv
import re
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.files import stamp
from hwtrain.recordings.formats.arrays import MatrixSource, Times
from hwtrain.recordings.source import Hints, NoSignalError, Samples, volts_per
from hwtrain.recordings.store import scratch_file
from hwtrain.recordings.text import SEPARATORS, parse_number, read_lines

Line = tuple[int, str]

_HEAD_LINES = 400
_LINES_AT_ONCE = 1 << 14
_MOST_SPACING_ROWS = 4
_MISSING = re.compile(r"(?i)|[+-]?(nan|inf|infinity)|n/?a|#n/a|null|none")
_TIME = re.compile(r"(?i)(t|time|times|timestamps?|elapsed[ _]time|seconds|sec)(?:[\s_/(\[]+(\w+)[)\]]?)?")
_INDEX = re.compile(r"(?i)|#|index|idx|sample([ _]?(index|number|no|#))?|unnamed: 0")
_SECONDS_PER = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "min": 60.0}
_WITH_UNIT = re.compile(r"(.*?)(?:\s*[(\[]|[\s_/])(\w+)[)\]]?")
_STATED_RATE = re.compile(
    r"(?i)\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs)\W*(?:hz\W*)?([0-9]+(?:\.[0-9]+)?)(?![.,]?[0-9])\s*(k?)"
)


class TextSource(MatrixSource):
    """A signal in a text or CSV file, whose separator, headings and column of times are found from its content."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        table = _table(path, stamp(path))
        self.notes += table.notes
        headings: Sequence[str | None] = table.headings or [None] * table.shape[0]
        times, self._rows = None, []
        for row, heading in enumerate(headings):
            timing = _TIME.fullmatch(heading or "") if (heading or "").upper() != "T" or not row else None
            # Without a heading that says so, a first column that only rises is no signal either.
            rising = not row and len(headings) > 1 and _only_rises(table.read(0, min(table.shape[1], 4096))[0])
            if timing or (rising and (heading is None or _INDEX.fullmatch(heading))):
                unit = _SECONDS_PER.get((timing[2] or timing[1]).casefold()) if timing else None
                times = times or Times(table.reader(row), unit)
            else:
                self._rows.append(row)
        if not self._rows:
            raise NoSignalError(f"{path} has times, but no signal. Give a file with a column for each channel.")
        names = volts = None
        if table.headings:
            names, volts = zip(*(_name_and_volts(table.headings[row]) for row in self._rows), strict=True)
        shape, skipped = (len(self._rows), table.shape[1]), {} if times else self._missing(table.empty_rows)
        self.describe(*shape, hints, rate_hz=table.rate_hz, times=times, names=names, volts=volts, skipped=skipped)

    def _missing(self, empty_rows: dict[int, int]) -> dict[int, int]:
        """pandas writes NaN as empty cells, and a spreadsheet writes a row of spacing in the same way."""
        missing = {first: count for first, count in empty_rows.items() if count > _MOST_SPACING_ROWS}
        if missing:
            self.notes.append(f"has {sum(missing.values()):,} rows of empty cells, which count as missing samples")
        if spacing := sum(count for first, count in empty_rows.items() if first and first not in missing):
            self.notes.append(f"has {spacing:,} stray rows of empty cells, which were skipped; write NaN to keep them")
        return missing

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        """Return samples `first` up to `last` in the file's own unit, as (channels, samples)."""
        return _table(self.path, stamp(self.path)).read(first, last)[[self._rows[channel] for channel in channels]]


@dataclass(frozen=True)
class _Dialect:
    separator: str
    width: int  # cells in a line, without empty ones at its end
    numeric: tuple[int, ...]  # the columns that hold numbers
    cells: int  # with those empty ones, which may have headings
    first: int  # the index of the first line of data among the lines that are not empty


class _Table:
    """A file's numbers, parsed once into a scratch file."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()
        self.empty_rows: dict[int, int] = {}  # how many rows of empty cells come before a sample
        filled = (line for line in enumerate(read_lines(path), 1) if _is_filled(line[1]))
        if not (head := list(islice(filled, _HEAD_LINES))):
            raise UserError(f"{path} is empty. Remove it, or get it again.")
        self.dialect = dialect = _dialect(path, [text for _, text in head])
        above = [text for _, text in head[: dialect.first]]
        stated = _STATED_RATE.search("\n".join(above))
        self.rate_hz = float(stated[1]) * (1000 if stated[2] else 1) or None if stated else None
        self.headings = _headings(above, dialect)
        if texts := dialect.width - len(dialect.numeric):
            self.notes.append(f"has {texts} columns of text, which were not read")

        self._file = scratch_file(path.stat().st_size)
        weakref.finalize(self, self._file.close)
        count = 0
        skip = head[dialect.first - 1][0] if self.headings else head[dialect.first][0] - 1
        for block in self._blocks(self._data(islice(enumerate(read_lines(path), 1), skip, None), {*above})):
            count += len(block)
            self._file.write(block.tobytes())
        self.shape = len(dialect.numeric), count
        if count < len(dialect.numeric):
            self._turn(head[dialect.first :])

    def read(self, first: int, last: int) -> Samples:
        """Return samples `first` up to `last` of the numeric columns, as (columns, samples)."""
        self._file.seek(8 * first * self.shape[0])
        return np.frombuffer(self._file.read(8 * (last - first) * self.shape[0])).reshape(-1, self.shape[0]).T

    def reader(self, row: int) -> Any:
        return lambda first, last: self.read(first, last)[row]

    def _turn(self, lines: list[Line]) -> None:
        """There is a line for each channel, perhaps after its name."""
        content = self.read(0, self.shape[1]).tobytes()
        self._file.seek(0)
        self._file.write(content)
        self.shape = self.shape[1], self.shape[0]
        named = self.dialect.numeric[0] == 1 and len(lines) == self.shape[0]
        self.headings = [_cells(text, self.dialect.separator)[0] for _, text in lines] if named else None
        self.notes, self.empty_rows = [] if named else self.notes, {}

    def _data(self, lines: Iterator[Line], headers: set[str]) -> Iterator[Line]:
        samples = empty = 0
        for number, text in lines:
            if not _is_filled(text):
                empty += bool(text.strip(" \x1a"))
            elif text not in headers and not text.startswith(("# ", "%")):
                if empty:
                    self.empty_rows[samples] = empty
                samples, empty = samples + 1, 0
                yield number, text

    def _blocks(self, lines: Iterator[Line]) -> Iterator[Samples]:
        dialect = self.dialect
        while block := list(islice(lines, _LINES_AT_ONCE)):
            try:
                texts = [text if dialect.separator == "," else text.replace(",", "?") for _, text in block]
                numbers = np.loadtxt(texts, delimiter=dialect.separator.strip(" ") or None, comments=None, ndmin=2)
            except ValueError:
                numbers = np.empty((0, 0))
            if numbers.shape[1] == dialect.width == len(dialect.numeric):
                yield numbers
            else:
                yield np.array([self._parse(*line) for line in block])

    def _parse(self, number: int, text: str) -> list[float]:
        dialect, cells = self.dialect, _cells(text, self.dialect.separator)
        if len(cells) < dialect.width or any(cells[dialect.width :]):
            raise UserError(
                f"{self.path}, line {number}: {len(cells)} cells, where the other lines have {dialect.width}. "
                "Mend or remove that line."
            )
        values = []
        for cell in (cells[column] for column in dialect.numeric):
            if (value := _number(cell)) is None and not _MISSING.fullmatch(cell):
                raise UserError(f"{self.path}, line {number}: {cell[:40]!r} is not a number. Mend or remove that line.")
            values.append(np.nan if value is None else value)
        return values


@lru_cache(maxsize=1)  # a corpus is read a file at a time
def _table(path: Path, _stamp: object) -> _Table:
    try:
        return _Table(path)
    except csv.Error as error:
        raise UserError(f"{path}: {error}. Check its quotation marks.") from error


def _is_filled(text: str) -> bool:
    return bool(text.strip(SEPARATORS + '"\x1a'))


def _cells(text: str, separator: str) -> list[str]:
    text = text.strip(" \x1a")
    cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if '"' in text else None
    return [cell.strip() for cell in cells or text.split(separator.strip(" ") or None)]


def _number(cell: str) -> float | None:
    return parse_number(cell.replace(",", "."))


def _dialect(path: Path, head: list[str]) -> _Dialect:
    """The separator that finds most numbers in the last lines, and where such lines begin."""
    tail = [text for text in head[len(head) // 2 :][-50:] if not text.startswith(("# ", "%"))]

    def shaped(separator: str) -> tuple[int, tuple[int, ...]]:
        rows = [_cells(text, separator) for text in tail]
        width = max((index + 1 for row in rows for index, cell in enumerate(row) if cell), default=0)
        width = min(width, sorted(map(len, rows))[len(rows) // 2]) if rows else 0
        columns = [[row[index] for row in rows if index < len(row)] for index in range(width)]
        return width, tuple(index for index, cells in enumerate(columns) if _mostly_numbers(cells))

    # Of the separators, a comma alone can also be part of a number.
    shapes = {mark: shaped(mark) for mark in ";\t| ," if mark == "," or any(mark in text.strip() for text in tail)}
    shapes = {mark: shape for mark, shape in shapes.items() if shape[1]}
    if not shapes:
        raise NoSignalError(f"{path} holds no columns of numbers. Give a signal file.")
    separator = max(
        shapes, key=lambda mark: (len(shapes[mark][1]) / shapes[mark][0], len(shapes[mark][1]) * (mark != ","))
    )
    width, numeric = shapes[separator]

    def is_data(text: str) -> bool:
        cells = _cells(text, separator)
        whole = len(cells) >= width and not any(cells[width:])
        return whole and all(_number(cells[k]) is not None or _MISSING.fullmatch(cells[k]) for k in numeric)

    first = next((index for index, text in enumerate(head) if is_data(text)), None)
    if first is None:
        raise NoSignalError(f"{path} holds no columns of numbers. Give a signal file.")
    if _is_numbered_header(_cells(head[first], separator)[:width], head[first + 1 :]):
        first += 1
    for index, text in enumerate(head[1:first], 1):  # numbers above the first whole line would be lost silently
        if sum(_number(cell) is not None for cell in _cells(text, separator)) > len(numeric) / 2 > 1:
            first = min(first, index)
    dialect = _Dialect(separator, width, numeric, max(width, len(_cells(head[first], separator))), first)
    return _Dialect(";", 1, (0,), 1, first) if _has_decimal_commas(path, head, dialect) else dialect


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(_number(cell) is not None or bool(_MISSING.fullmatch(cell)) for cell in cells) > len(cells)


def _is_numbered_header(cells: list[str], below: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on."""
    numbers = cells[1:] if cells[0] == "" else cells
    counting = numbers == [str(number) for number in range(len(numbers))]
    return counting and bool(below) and (len(numbers) > 2 or cells[0] == "" or "." in below[0])


def _has_decimal_commas(path: Path, head: list[str], dialect: _Dialect) -> bool:
    """Whether lines such as `12,5` are one number each."""
    data = [text.strip() for text in head[dialect.first :]]
    if dialect.separator != "," or dialect.width != 2 or not all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in data):
        return False
    above = len(_cells(head[dialect.first - 1], ",")) if dialect.first else 0
    if above in (1, 2):
        return above == 1
    if any("," not in line or re.search(r",0\d|^-0,", line) for line in data):
        return True
    if _only_rises(np.array([float(line.partition(",")[0]) for line in data])):
        return False
    raise UserError(
        f"{path} has lines such as {data[0]!r}, which could be one number or two. Add a line that names the columns."
    )


def _headings(above: list[str], dialect: _Dialect) -> list[str] | None:
    """The names of the numeric columns, each with its unit if a line of units follows them."""
    rows = [_cells(text.lstrip("#% "), dialect.separator) for text in above[-2:]]
    rows = [row for row in rows if len(row) >= dialect.width and not any(row[dialect.cells :])]
    if not rows or (dialect.width == 1 and _STATED_RATE.search(rows[-1][0])):
        return None
    names = [rows[-1][column] for column in dialect.numeric]
    units = [name.strip("()[]") for name in names]
    if len(rows) == 2 and any(volts_per(unit) for unit in units):
        return [f"{rows[0][column]} ({unit})" for column, unit in zip(dialect.numeric, units, strict=True)]
    return None if names == [str(number) for number in range(len(names))] else names


def _name_and_volts(heading: str) -> tuple[str, float | None]:
    match = _WITH_UNIT.fullmatch(heading)
    volts = volts_per(match[2]) if match else volts_per(heading) if len(heading) > 1 else None
    return match[1] if match and volts else heading, volts


def _only_rises(values: Samples) -> bool:
    return len(values) > 8 and bool((np.diff(values) >= 0).all()) and values[-1] > values[0]
