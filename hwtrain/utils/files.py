"""File helpers: atomic writes, checked reads, and listing folders."""

import csv
import errno
import io
import json
import os
import re
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs

from hwtrain.errors import UserError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def cache_folder(name: str) -> Path:
    """Return the path of the folder `name` in the user's hwtrain cache, without creating it."""
    return platformdirs.user_cache_path("hwtrain") / name


def free_bytes(folder: Path) -> int:
    """Return the free space on the disk of a folder, which need not exist yet."""
    return shutil.disk_usage(next(path for path in (folder, *folder.absolute().parents) if path.exists())).free


def is_full_disk(error: BaseException) -> bool:
    """Return whether a write failed because a disk or a quota is full, or the file has reached its largest size."""
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def naming_full_disk(path: Path) -> Iterator[None]:
    """Put the path that the block writes to in the error for a full disk, which the system raises without one."""
    try:
        yield
    except OSError as error:
        if is_full_disk(error):
            error.filename, error.filename2 = str(path), None
        raise


def stamp(path: Path) -> tuple[int, ...]:
    """Return a value that changes whenever the file does, even if its size and modification time are put back."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def natural_order(name: object) -> list[tuple[str, int]]:
    """Return a sort key that ignores case and puts 2 before 10."""
    return [(text.casefold(), int(number or -1)) for text, number in re.findall(r"([^0-9]*)([0-9]*)", str(name))]


def files_below(root: Path) -> Iterator[Path]:
    """Yield the files below `root` in natural order, following links but never back into a folder already visited.

    Hidden files, Office's lock files and the Mac's archive folders are left out.
    """

    def reraise(error: OSError) -> None:
        raise error

    def visible(names: list[str]) -> list[str]:
        return sorted((name for name in names if not name.startswith((".", "__MACOSX", "~$"))), key=natural_order)

    visited = set()
    for folder, subfolders, names in os.walk(root, onerror=reraise, followlinks=True):
        visited.add(Path(folder).resolve())
        subfolders[:] = [name for name in visible(subfolders) if Path(folder, name).resolve() not in visited]
        yield from (Path(folder, name) for name in visible(names))


@contextmanager
def replacing(path: Path, *, shared: bool = False) -> Iterator[Path]:
    """Yield a temporary path to write to. It atomically replaces `path` if the block ends without an error.

    With `shared`, for a folder that no lock guards, each writer gets a temporary file of its own.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex if shared else 'draft'}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        if not draft.exists():  # Lightning writes a checkpoint to the system's temporary folder first
            raise
        with naming_full_disk(path):
            raise
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically: it appears complete or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_json(path: Path, content: Any, *, indent: int | None = 2) -> None:
    """Write strict JSON, which has no NaN or infinity, atomically."""
    write_bytes(path, json.dumps(content, indent=indent, allow_nan=False).encode() + b"\n")


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], separator: str = ",") -> None:
    """Write rows as a CSV file, with the first row's keys as the header."""
    write_bytes(path, csv_bytes(rows, separator))


def csv_bytes(rows: Sequence[Mapping[str, Any]], separator: str = ",") -> bytes:
    """Return rows as CSV. Text that a spreadsheet would take for a formula gets an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    for row in (list(rows[0]), *(list(row.values()) for row in rows)):
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row
        )
    return text.getvalue().encode()


def read_json(path: Path, remedy: str) -> dict[str, Any]:
    """Return the JSON object in a file. A missing or damaged file raises a `UserError` that ends with `remedy`."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError as error:
        raise UserError(f"{path} is missing. {remedy}") from error
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is damaged: it is not JSON. {remedy}") from error
    if not isinstance(content, dict):
        raise UserError(f"{path} is damaged: it is not a JSON object. {remedy}")
    return content


def check_archive(path: Path, remedy: str) -> None:
    """Raise a `UserError` if a torch file is missing or fails its checksums, which `torch.load` does not verify."""
    try:
        with zipfile.ZipFile(path) as archive:
            intact = archive.testzip() is None
    except FileNotFoundError as error:
        raise UserError(f"{path} is missing. {remedy}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        intact = False
    if not intact:
        raise UserError(f"{path} is damaged or cut short. {remedy}")
