"""Text as people and spreadsheets save it: encodings, separators, titles and decimal commas."""

import codecs
import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

from hwtrain.errors import UserError

Heading = str | Sequence[str]

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),  # first, since it starts with UTF-16's mark
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
NOT_GIVEN = ("", "n/a", "na", "nan")
SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 50
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def decode(content: bytes, name: str) -> str:
    """Return a file's text with plain line ends. With no byte-order mark, it is UTF-16, UTF-8 or else Windows-1252."""
    return "".join(_decoded(io.BytesIO(content), name)).rstrip("\x1a")


def read_text(path: Path) -> str:
    """Return the text of a whole file, plain or gzipped."""
    try:
        content = path.read_bytes()
        return decode(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content, str(path))
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}. Check it.") from error


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a file of any size, without their ends."""
    with path.open("rb") as file:
        yield from (line.rstrip("\n") for line in _decoded(file, str(path)))


def _decoded(file: BinaryIO, name: str) -> Iterator[str]:
    head = file.read(4)
    file.seek(0)
    encoding = next((encoding for marks, encoding in _BYTE_ORDER_MARKS if head.startswith(marks)), None)
    if encoding is None and head[:2].count(0) == 1:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        with io.TextIOWrapper(file, encoding or "utf-8", "strict" if encoding else "surrogateescape") as lines:
            for line in lines:
                if "\0" in line:
                    raise UserError(f"{name} is not a text file, or is damaged. Save it again as text or CSV.")
                if not line.isascii():
                    line = _NOT_UTF8.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), line)
                yield line.replace("\ufeff", "")
    except UnicodeError as error:
        raise UserError(f"{name} is not valid {encoding} text: it may be cut short. Save it again.") from error


def parse_number(text: str) -> float | None:
    """Return the finite number that a text spells with a decimal point, or None."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


@dataclass(frozen=True)
class Column:
    """The cells under one heading, with their line numbers."""

    path: Path
    heading: str
    cells: list[tuple[int, str]]
    separator: str

    def numbers(self) -> list[float]:
        """Return the cells as numbers. A comma is a decimal mark, and an error if it could be separating thousands."""
        with_comma = [(line, cell) for line, cell in self.cells if "," in cell]
        doubtful = all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in with_comma)
        if with_comma and doubtful and self.separator != ";":
            raise self.error(*with_comma[0], "could have a decimal or a thousands comma. Write it with a point or none")
        if with_comma and (with_point := [(line, cell) for line, cell in self.cells if "." in cell]):
            raise self.error(*with_point[0], "has a point where the column has commas. Use one decimal mark alone")
        numbers = []
        for line, cell in self.cells:
            if (number := parse_number(cell.replace(",", "."))) is None:
                raise self.error(line, cell, "is not a number. Mend or remove that line")
            numbers.append(number)
        return numbers

    def error(self, line: int, cell: str, problem: str) -> UserError:
        """Return the error for one of this column's cells, with its file and line."""
        return UserError(f"{self.path}, line {line}: {self.heading} {cell[:40]!r} {problem}.")


def read_table(path: Path, needed: Sequence[Heading], optional: Sequence[Heading] = ()) -> dict[str, Column]:
    """Return the named columns of a CSV file, plain or gzipped. Headings match in any letter case, below any title.

    A column with several possible headings is returned under the first of them.
    """
    text = read_text(path)
    wanted = [[heading] if isinstance(heading, str) else heading for heading in (*needed, *optional)]
    headers = []
    for separator in SEPARATORS:
        for line, headings in takewhile(lambda row: row[0] <= _HEADER_WITHIN_LINES, _rows(text, separator, path)):
            keys = [_key(heading) for heading in headings]
            matches = [next((name for name in names if _key(name) in keys), None) for names in wanted]
            if all(matches[: len(needed)]):
                names = {names[0]: name for names, name in zip(wanted, matches, strict=True) if name}
                headers.append((len(names), line, separator, keys, names))
    if not headers:
        first, listing = text.strip().partition("\n")[0][:80], ", ".join(names[0] for names in wanted[: len(needed)])
        raise UserError(f"{path} has no header with the columns {listing}. It starts with {first!r}.")
    _, line, separator, keys, names = max(headers, key=lambda header: header[0])  # a title may hold one heading too
    return _columns(path, keys, [row for row in _rows(text, separator, path) if row[0] > line], names, separator)


def _columns(
    path: Path, keys: list[str], rows: list[tuple[int, list[str]]], names: dict[str, str], separator: str
) -> dict[str, Column]:
    def is_header(row: list[str]) -> bool:
        return len(row) == len(keys) and all(_key(cell) == key for cell, key in zip(row, keys, strict=True))

    rows = [(line, row) for line, row in rows if not _is_comment(row) and not is_header(row)]
    for line, row in rows:
        if any(row[len(keys) :]):
            raise UserError(
                f"{path}, line {line}: {len(row)} cells under {len(keys)} headings. "
                "If numbers have decimal commas, separate the cells with semicolons."
            )
    columns = {}
    for name, heading in names.items():
        if keys.count(_key(heading)) > 1:
            raise UserError(f"{path} has more than one column named {heading}. Rename or remove the others.")
        index = keys.index(_key(heading))
        cells = [(line, row[index] if index < len(row) else "") for line, row in rows]
        columns[name] = Column(path, heading, cells, separator)
    return columns


def _rows(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise UserError(f"{path}, line {reader.line_num}: {error}. Check its quotation marks.") from error


def _is_comment(row: list[str]) -> bool:
    """A row of data can start with # too, as with #N/A or a cell numbered #12."""
    return row[0].startswith("# ") or (row[0].startswith("#") and not any(row[1:]))


@lru_cache(maxsize=1024)
def _key(heading: str) -> str:
    return re.sub(r"[\s_()/\[\]-]+", "", heading.lstrip("#")).casefold()
