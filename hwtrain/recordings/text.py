"""Text as people and spreadsheets save it: encodings, line ends, gzip and numbers."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from hwtrain.errors import UserError
from hwtrain.utils import limits

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),  # first, since it starts with UTF-16's mark
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
NOT_GIVEN = frozenset(("", "n/a", "na", "nan", "nat", "null", "-", "--", "\N{EN DASH}", "\N{EM DASH}"))
SEPARATORS = ",;\t| "
_BYTES_AT_ONCE = 1 << 18
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)} | {0xFEFF: ""}
_AS_ASCII = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {ord("\N{MINUS SIGN}"): ord("-")}  # full-width forms
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def decode(content: bytes, name: str) -> str:
    """Return a file's text with plain line ends. With no byte-order mark, it is UTF-16, UTF-8 or else Windows-1252."""
    with _decoding(io.BytesIO(content), name) as text:
        return _mended(text.read(), name).rstrip("\x1a")


def read_text(path: Path) -> str:
    """Return the text of a whole file, plain or gzipped."""
    content = _first_bytes(path, limits.TABLE_BYTES + 1)
    limits.check_limit(path, len(content), limits.TABLE_BYTES, "bytes of text")
    return decode(content, str(path))


def read_start(path: Path, size: int) -> str:
    """Return the text in the first `size` bytes of a file. Its last line may be cut."""
    return decode(_first_bytes(path, size // 4 * 4), str(path))


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a file of any size, without their ends."""
    with path.open("rb") as file, _decoding(file, str(path)) as text:
        while line := text.readline(limits.TABLE_BYTES + 1):
            if len(line) > limits.TABLE_BYTES:
                limits.check_limit(
                    path, len(line), limits.TABLE_BYTES, "bytes in a line", "Write a line for each sample"
                )
            yield _mended(line.rstrip("\n"), path)


def _first_bytes(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            content = bytearray()  # in pieces, since read(size) would take that much memory for any file
            while piece := stream.read(min(size - len(content), _BYTES_AT_ONCE)):
                content += piece
            return bytes(content)
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}. Check it.") from error


@contextmanager
def _decoding(file: BinaryIO, name: str) -> Iterator[TextIO]:
    head = file.read(4)
    file.seek(0)
    encoding = next((encoding for marks, encoding in _BYTE_ORDER_MARKS if head.startswith(marks)), None)
    if encoding is None and head[:2].count(0) == 1:
        encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        with io.TextIOWrapper(file, encoding or "utf-8", "strict" if encoding else "surrogateescape") as text:
            yield text
    except UnicodeError as error:
        raise UserError(f"{name} is not valid {encoding} text: it may be cut short. Save it again.") from error


def _mended(text: str, name: object) -> str:
    """Bytes that are no UTF-8 are taken one by one, since a file can hold both encodings."""
    if "\0" in text:
        raise UserError(f"{name} is not a text file, or is damaged. Save it again as text, CSV or .xlsx.")
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def parse_number(text: str) -> float | None:
    """Return the finite number that a text spells with a decimal point, or None."""
    text = text.strip() if text.isascii() else text.strip().translate(_AS_ASCII)
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
