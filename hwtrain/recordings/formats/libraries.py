"""Calling third-party readers: importing them late, and turning their failures into errors for the user."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hwtrain.errors import UserError
from hwtrain.utils.files import is_full_disk

_LONGEST_CAUSE = 160


def optional_library(name: str, path: Path) -> Any:
    """Import a library of the `formats` extra, which is needed to read `path`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module(name)
    except ImportError as error:
        raise UserError(
            f'{path} is read with {name}, which is not installed. In a clone of hwtrain, run: pip install ".[formats]"'
        ) from error


@contextmanager
def reading(path: Path, kind: str) -> Iterator[list[warnings.WarningMessage]]:
    """Turn any failure in the block into a `UserError` that names the file, and collect the block's warnings."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    except UserError:
        raise
    except Exception as error:  # the libraries check little, so damage shows as an error of any kind
        if is_full_disk(error):
            raise
        lines = str(error).strip().splitlines() or [type(error).__name__]
        cause = f"it lacks {error}" if isinstance(error, KeyError) else lines[0]
        raise UserError(
            f"{path} cannot be read as {kind}, and may be damaged or cut short ({cause[:_LONGEST_CAUSE].rstrip('.')}). "
            "Get it again, or export it as EDF."
        ) from error


def field_text(field: bytes) -> str:
    """Return the text in a field of a binary file, up to its first zero byte, as UTF-8 or else Windows-1252."""
    content = field.partition(b"\0")[0]
    try:
        return content.decode().strip()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace").strip()
