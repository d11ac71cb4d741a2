"""The worksheets of an .xlsx file, as rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError
from hwtrain.utils import limits

Row = tuple[int, list[str]]  # a line's number, and its cells

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BYTES_AT_ONCE = 1 << 22
_TAGS_FOR_A_CELL = 4


def is_workbook(path: Path) -> bool:
    """Return whether a file is an .xlsx workbook, whatever it is called."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        if (start := file.read(4)) == _OLD_EXCEL:
            raise UserError(f"{path} is an old or an encrypted Excel file. Save it as .xlsx, with no password.")
    return start == _ZIP


def worksheets(path: Path, most_rows: int | None = None) -> dict[str, list[Row]]:
    """Return the rows that are not empty of each worksheet, by its title. A formula gives its saved result."""
    import openpyxl  # slow, and only needed here

    sheets: dict[str, list[Row]] = {}
    rows = cells = 0
    with _readable_errors(path), path.open("rb") as file:
        _check_size(path)
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # the size that a file states is often wrong
            filled = sheets[sheet.title] = []
            for number, row in enumerate(islice(sheet.iter_rows(), most_rows), 1):
                rows, cells = rows + 1, cells + len(row)
                limits.check_limit(path, rows, limits.TABLE_ROWS, "rows")
                limits.check_limit(path, cells, limits.TABLE_CELLS, "cells")
                if any(texts := ["" if cell.value is None else _text(cell) for cell in row]):
                    filled.append((number, texts))
    return {title: filled for title, filled in sheets.items() if filled}


def _check_size(path: Path) -> None:
    """Check the limits before any XML is parsed. The stated sizes are safe, since zipfile unpacks no more than them."""
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if "/media/" not in part.filename]
        limits.check_limit(path, sum(part.file_size for part in parts), limits.WORKBOOK_BYTES, "bytes, unpacked")
        tags = 0
        for part in parts:
            with archive.open(part) as content:
                while block := content.read(_BYTES_AT_ONCE):
                    tags += block.count(b"<") + (_TAGS_FOR_A_CELL - 1) * block.count(b"/>")
        limits.check_limit(path, tags / _TAGS_FOR_A_CELL, limits.TABLE_CELLS, "cells")


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        hours_and_minutes = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
        # Excel takes a typed 02:05 for hours and minutes, which its author may not have meant.
        as_typed = not seconds and not re.search("(?i)s", cell.number_format.partition(";")[0].rpartition("]")[2])
        return hours_and_minutes if as_typed else f"{hours_and_minutes}:{seconds:09.6f}".removesuffix(".000000")
    return value.isoformat(" ") if isinstance(value, datetime) else str(value).strip()


@contextmanager
def _readable_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles and extensions
            yield
    except (UserError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part makes its parsers raise
        cause = str(error).partition("\n")[0][:80]
        raise UserError(f"{path} is not an .xlsx workbook, or is damaged ({cause}). Save it again.") from error
