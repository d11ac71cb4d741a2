"""Files that appear whole or not at all, and that are checked when they are read."""

import csv
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to. It takes the place of `path` once the block has ended without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_json(path: Path, content: Any, *, indent: int | None = 2) -> None:
    write_bytes(path, json.dumps(content, indent=indent, allow_nan=False).encode() + b"\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (list(rows[0]), *(list(row.values()) for row in rows)):
        writer.writerow(f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell for cell in row)
    write_bytes(path, text.getvalue().encode())


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError as error:
        raise UserError(f"{path} is missing. {remedy}") from error
    except ValueError as error:
        raise UserError(f"{path} is damaged: it is not JSON. {remedy}") from error
    if not isinstance(content, dict):
        raise UserError(f"{path} is damaged: it is not a JSON object. {remedy}")
    return content


def check_archive(path: Path, remedy: str) -> None:
    """Require a whole torch file. `torch.load` does not look at the checksums in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            intact = archive.testzip() is None
    except FileNotFoundError as error:
        raise UserError(f"{path} is missing. {remedy}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        intact = False
    if not intact:
        raise UserError(f"{path} is damaged or cut short. {remedy}")
