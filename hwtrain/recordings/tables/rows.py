"""Splitting lines of text into cells. An unclosed quotation mark affects only its own line."""

import csv
from collections.abc import Iterator, Sequence

from hwtrain.recordings.tables.values import is_value
from hwtrain.recordings.tables.workbooks import Row

_MOST_LINES_IN_A_CELL = 100


def rows_of(lines: Sequence[str], separator: str, stray_quotes: list[int]) -> Iterator[Row]:
    """Yield the rows that are not empty. The numbers of lines with an unclosed quotation mark go to `stray_quotes`."""
    index = 0
    while index < len(lines):
        count, cells = 1, _parsed(lines[index], separator)
        if cells is None:
            count, cells = _over_several_lines(lines[index : index + _MOST_LINES_IN_A_CELL], separator)
        if cells is None:
            stray_quotes.append(index + 1)
            cells = _split(lines[index].replace('"', ""), separator)
        if any(cells):
            yield index + 1, cells
        index += count


def cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    return _parsed(line, separator) or _split(line.replace('"', ""), separator)


def _split(line: str, separator: str) -> list[str]:
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def _parsed(text: str, separator: str) -> list[str] | None:
    """Return the cells, or None if a quoted cell is still open at the end."""
    if '"' not in text:
        return _split(text, separator)
    reader = csv.reader([text.strip(" "), ""], delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error:
        return None
    return [cell.strip() for cell in cells] if reader.line_num == 1 else None


def _over_several_lines(lines: Sequence[str], separator: str) -> tuple[int, list[str] | None]:
    """Return the number of lines and the cells of a row that has line breaks in a quoted cell.

    The cells are None if the following lines look like rows of their own.
    """
    width = len(_split(lines[0], separator))
    for count, line in enumerate(lines[1:], 2):
        inside = _split(line.partition('"')[0], separator)
        values = sum(map(is_value, inside))
        if values > 1 or (values and len(_split(line, separator)) >= width > 1):
            break
        if '"' in line and (cells := _parsed("\n".join(lines[:count]), separator)):
            return count, cells
        if '"' in line.replace('""', "") and line.count('"') % 2:
            break
    return 1, None
