"""How a signal in text is laid out: its separator, its columns of numbers and its headings."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.formats.preamble import rate_in
from hwtrain.recordings.signal_names import names_other_signal
from hwtrain.recordings.source import NoSignalError
from hwtrain.recordings.tables.rows import cells_of
from hwtrain.recordings.tables.table import is_row_of_units
from hwtrain.recordings.tables.values import number_in

_REMARKS = re.compile(r"(?i)comment|note|remark")
MISSING = re.compile(r"(?i)|[+-]?(nan|inf|infinity)|n/?a|#n/a|null|none")


@dataclass(frozen=True)
class Dialect:
    """How the lines of a file are laid out."""

    separator: str
    width: int  # cells in a line, without empty ones at its end
    numeric: tuple[int, ...]  # the columns that hold numbers
    cells: int  # with those empty ones, which may have headings
    first: int  # the index of the first line of data among the lines that are not empty


def cells_in(text: str, separator: str) -> list[str]:
    """Return the cells of a line."""
    return cells_of(text.strip(" \x1a"), separator)


def dialect_of(path: Path, head: list[str]) -> Dialect:
    """Return the separator that finds the most numbers in the last lines, and where the lines of numbers begin."""
    tail = [text for text in head[len(head) // 2 :][-50:] if not text.startswith(("# ", "%"))]

    def shaped(separator: str) -> tuple[int, tuple[int, ...]]:
        rows = [cells_in(text, separator) for text in tail]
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
        cells = cells_in(text, separator)
        whole = len(cells) >= width and not any(cells[width:])
        return whole and all(_is_numeric(cells[k]) for k in numeric)

    first = next((index for index, text in enumerate(head) if is_data(text)), None)
    if first is None:
        raise NoSignalError(f"{path} holds no columns of numbers. Give a signal file.")
    if _is_numbered_header(cells_in(head[first], separator)[:width], head[first + 1 :]):
        first += 1
    for index, text in enumerate(head[1:first], 1):  # numbers above the first whole line would be lost silently
        numbers = [cell for cell in cells_in(text, separator) if number_in(cell) is not None]
        is_below_header = len(cells_in(head[index - 1], separator)) == len(cells_in(text, separator)) == width == 2
        is_sample = is_below_header and len(numbers) == 1 and rate_in(text) is None and not numbers[0].isdigit()
        if len(numbers) > len(numeric) / 2 > 1 or (is_sample and index == first - 1):
            first = min(first, index)
    dialect = Dialect(separator, width, numeric, max(width, len(cells_in(head[first], separator))), first)
    return Dialect(";", 1, (0,), 1, first) if _has_decimal_commas(path, head, dialect) else dialect


def _is_numeric(cell: str) -> bool:
    return number_in(cell) is not None or bool(MISSING.fullmatch(cell))


def _is_numbered_header(cells: list[str], below: list[str]) -> bool:
    """Return whether a row is 0, 1, 2 and so on, as pandas heads unnamed columns."""
    numbers = cells[1:] if cells[0] == "" else cells
    counting = numbers == [str(number) for number in range(len(numbers))]
    return counting and bool(below) and (len(numbers) > 2 or cells[0] == "" or "." in below[0])


def _has_decimal_commas(path: Path, head: list[str], dialect: Dialect) -> bool:
    """Return whether lines such as `12,5` are one number each."""
    data = [text.strip() for text in head[dialect.first :]]
    if dialect.separator != "," or dialect.width != 2 or not all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in data):
        return False
    above = len(cells_in(head[dialect.first - 1], ",")) if dialect.first else 0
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


def header_of(above: list[str], dialect: Dialect) -> tuple[list[str], int]:
    """Return the names of all columns, with the units from any line below them, and the number of header lines."""

    def is_header(text: str, row: list[str]) -> bool:
        is_setting = rate_in(text) is not None or (len(row) < 3 and re.match(r"(?i)units?\b", row[0]) is not None)
        return len(row) >= dialect.width and not any(row[dialect.cells :]) and not is_setting

    rows = [
        [cell.strip("'") for cell in cells_in(text.lstrip("#% "), dialect.separator)] or [""] for text in above[-2:]
    ]
    if len(rows) == 2 and is_header(above[-2], rows[0]) and is_row_of_units(rows[1]):
        units = [unit.strip("()[]-") for unit in (*rows[1], *[""] * len(rows[0]))]
        return [f"{name} ({unit})" if unit else name for name, unit in zip(rows[0], units, strict=False)], 2
    if not rows or not is_header(above[-1], rows[-1]):
        return [], 0
    names = [rows[-1][column] for column in dialect.numeric]
    return [] if names == [str(number) for number in range(len(names))] else rows[-1], 1


def without_sparse_marks(dialect: Dialect, names: list[str], head: list[str]) -> Dialect:
    """Drop a last column of markers or remarks that is mostly empty, since it may hold text further down."""
    last = dialect.numeric[-1]
    if len(dialect.numeric) < 2 or not names or not (names_other_signal(names[last]) or _REMARKS.search(names[last])):
        return dialect
    rows = [cells_in(text, dialect.separator) for text in head[dialect.first :]]
    is_sparse = 2 * sum(any(row[last:]) for row in rows) < len(rows)
    return replace(dialect, numeric=dialect.numeric[:-1]) if is_sparse else dialect
