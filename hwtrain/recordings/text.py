"""Text as people and spreadsheets save it: encodings, line ends, gzip and numbers."""

import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from charset_normalizer import from_bytes

from hwtrain.errors import UserError
from hwtrain.utils import limits

NOT_GIVEN = frozenset(("", "n/a", "na", "nan", "nat", "null", "-", "--", "\N{EN DASH}", "\N{EM DASH}"))
SEPARATORS = ",;\t| "
_BYTES_AT_ONCE = 1 << 18
# Given all code pages, charset-normalizer reads "µV" in Windows-1252 as Chinese. Latin-1 takes any other bytes.
_ENCODINGS = ["utf_16", "utf_8", "cp1252", "latin_1"]
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]  # for a file with a zero among its first bytes
_AS_ASCII = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {ord("\N{MINUS SIGN}"): ord("-")}  # full-width forms
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def decode(content: bytes, name: str) -> str:
    """Return the text in a file's bytes, with every line end as a newline."""
    with io.TextIOWrapper(io.BytesIO(content), _encoding(content, name)) as text:
        return _checked(text.read(), name).rstrip("\x1a")


def read_text(path: Path) -> str:
    """Return the text of a whole file, plain or gzipped."""
    content = _first_bytes(path, limits.TABLE_BYTES + 1)
    limits.check_limit(path, len(content), limits.TABLE_BYTES, "bytes of text")
    return decode(content, str(path))


def read_start(path: Path, size: int) -> str:
    """Return the text in about the first `size` bytes of a file. Its last line may be cut."""
    return decode(_whole_characters(_first_bytes(path, size), size), str(path))


def read_lines(path: Path, ends: bool = False) -> Iterator[str]:
    """Yield the lines of a file of any size. The encoding is that of the file's start.

    With `ends`, a line keeps its newline if it has one. Zero bytes may then fill the file's end, as they do after a
    crash, and the last line ends in one zero character.
    """
    with path.open("rb") as file:
        start = file.read(_BYTES_AT_ONCE)
    is_whole = len(start) < _BYTES_AT_ONCE and start.rstrip(b"\0").endswith((b"\n", b"\r"))
    encoding = _encoding(start if is_whole else _whole_characters(start, len(start)), path)
    with path.open(encoding=encoding, errors="replace") as text:
        while line := text.readline(limits.TABLE_BYTES + 1):
            if ends and "\0" in line:
                line, _, rest = line.partition("\0")
                if any(
                    more.strip("\0\n\ufffd") for more in chain([rest], iter(partial(text.read, _BYTES_AT_ONCE), ""))
                ):
                    raise _not_text(path)
                yield _checked(line, path) + "\0"
                return
            if len(line) > limits.TABLE_BYTES:
                limits.check_limit(
                    path, len(line), limits.TABLE_BYTES, "bytes in a line", "Write a line for each sample"
                )
            yield _checked(line if ends else line.rstrip("\n"), path)


def _first_bytes(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            content = bytearray()  # in chunks, since read(size) would take that much memory for any file
            while chunk := stream.read(min(size - len(content), _BYTES_AT_ONCE)):
                content += chunk
            return bytes(content)
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}. Check it.") from error


def _whole_characters(start: bytes, size: int) -> bytes:
    """Return the first bytes of a file, which were cut at `size`, without a character that the cut may have split."""
    if len(start) < size:
        return start
    return start[: next((end for end in range(size // 4 * 4, 0, -4) if start[end - 2 : end].isascii()), size)]


def _encoding(content: bytes, name: object) -> str:
    """Return the encoding of a file's bytes.

    The library ranks encodings by how much a sample looks like prose, and for a table it then often prefers
    Windows-1252 to valid UTF-8. With a sample of one byte, the first encoding that decodes the whole file wins. Only
    the byte order of UTF-16 needs a real sample.
    """
    encodings, sample_bytes = (_WIDE_ENCODINGS, 512) if 0 in content[:4] else (_ENCODINGS, 1)
    match = from_bytes(
        content,
        steps=1,
        chunk_size=sample_bytes,
        threshold=math.inf,
        cp_isolation=encodings,
        preemptive_behaviour=False,
    ).best()
    if match is None:
        raise _not_text(name)
    return match.encoding


def _checked(text: str, name: object) -> str:
    """Return the text without byte-order marks. A zero character shows a binary or damaged file, and is an error."""
    if "\0" in text:
        raise _not_text(name)
    return text.replace("\ufeff", "")


def _not_text(name: object) -> UserError:
    return UserError(f"{name} is not a text file, or is damaged or cut short. Save it again as text, CSV or .xlsx.")


def parse_number(text: str) -> float | None:
    """Return the finite number that a text spells with a decimal point, or None."""
    text = text.strip() if text.isascii() else text.strip().translate(_AS_ASCII)
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None
