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
from pathlib import Path

from hwtrain.errors import UserError

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),  # first, since it starts with UTF-16's mark
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 50
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def decode(content: bytes, name: str) -> str:
    """The text of a file, with plain line ends. Without a mark, it is UTF-16, UTF-8 or else Windows-1252."""
    encoding = next((encoding for marks, encoding in _BYTE_ORDER_MARKS if content.startswith(marks)), None)
    if encoding is None and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise UserError(f"{name} is not valid {encoding} text: it may be cut short. Save it again.") from error
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise UserError(f"{name} is not a text file, or is damaged. Save it again as text or CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def parse_number(text: str) -> float | None:
    """A finite number with a decimal point, or None."""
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
        """The cells as numbers. A comma is a decimal mark unless it could be separating thousands."""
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
        return UserError(f"{self.path}, line {line}: {self.heading} {cell[:40]!r} {problem}.")


def read_table(path: Path, needed: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Column]:
    """The named columns of a CSV file, plain or gzipped. Headings match in any letter case, below any title."""
    text = decode(_read_bytes(path), str(path))
    for separator in _SEPARATORS:
        rows = _rows(text, separator, path)
        for line, headings in rows:
            keys = [_key(heading) for heading in headings]
            if all(_key(name) in keys for name in needed):
                return _columns(path, keys, list(rows), [*needed, *optional], separator)
            if line > _HEADER_WITHIN_LINES:
                break
    first = text.strip().partition("\n")[0][:80]
    raise UserError(f"{path} has no header with the columns {', '.join(needed)}. It starts with {first!r}.")


def _columns(
    path: Path, keys: list[str], rows: list[tuple[int, list[str]]], names: Sequence[str], separator: str
) -> dict[str, Column]:
    rows = [(line, row) for line, row in rows if not _is_comment(row) and list(map(_key, row)) != keys]
    for line, row in rows:
        if any(row[len(keys) :]):
            raise UserError(
                f"{path}, line {line}: {len(row)} cells under {len(keys)} headings. "
                "If numbers have decimal commas, separate the cells with semicolons."
            )
    columns = {}
    for name in names:
        if keys.count(_key(name)) > 1:
            raise UserError(f"{path} has more than one column named {name}. Rename or remove the others.")
        if _key(name) in keys:
            index = keys.index(_key(name))
            cells = [(line, row[index] if index < len(row) else "") for line, row in rows]
            columns[name] = Column(path, name, cells, separator)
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


def _key(heading: str) -> str:
    return re.sub(r"[\s_-]+", " ", heading.lstrip("#")).strip().casefold()


def _read_bytes(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}. Check it.") from error
