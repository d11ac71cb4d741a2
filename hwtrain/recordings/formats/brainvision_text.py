"""The samples of a BrainVision recording that was exported as text."""

from array import array
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.source import Samples
from hwtrain.recordings.text import read_lines
from hwtrain.utils.files import stamp


class TextSamples(NamedTuple):
    """A text file of samples, and its layout as the header gives it."""

    path: Path
    names: tuple[str, ...]
    is_vectorized: bool  # a line for each channel, not for each sample
    has_decimal_comma: bool
    skipped_lines: int
    skipped_columns: int

    @classmethod
    def described(cls, path: Path, header: dict[str, dict[str, str]], names: Sequence[str]) -> "TextSamples":
        """Return the layout that the sections of a header give."""
        layout = header.get("ascii infos", {})
        return cls(
            path,
            tuple(name.strip() for name in names),
            header["common infos"].get("dataorientation", "").upper() == "VECTORIZED",
            layout.get("decimalsymbol", ".") not in (".", ""),
            max(int(layout.get("skiplines") or 0), 0),
            max(int(layout.get("skipcolumns") or 0), 0),
        )

    def matrix(self) -> Samples:
        """Return the numbers in the file, as (channels, samples)."""
        return _parsed(self, stamp(self.path))


@lru_cache(maxsize=1)  # a corpus is read a file at a time, and only that file stays in memory
def _parsed(layout: TextSamples, _stamp: object) -> Samples:
    values, rows, width = array("d"), 0, 0 if layout.is_vectorized else len(layout.names)
    for number, line in islice(enumerate(read_lines(layout.path), 1), layout.skipped_lines, None):
        if not line.strip():
            continue
        cells = _cells(layout, line, rows)
        width = width or len(cells)
        try:
            if len(cells) != width:
                raise ValueError(f"it has {len(cells):,} values, not {width:,}")
            values.extend(map(float, cells))
        except ValueError as error:
            raise UserError(
                f"{layout.path}, line {number}: {str(error)[:80]}. "
                "Mend it, or SkipLines, SkipColumns or DecimalSymbol in its header."
            ) from error
        rows += 1
    if layout.is_vectorized and rows != len(layout.names):
        raise UserError(f"{layout.path} has {rows:,} lines for {len(layout.names)} channels. Export it again.")
    matrix = np.frombuffer(values, np.float64).reshape(rows, width)
    return matrix if layout.is_vectorized else matrix.T


def _cells(layout: TextSamples, line: str, row: int) -> list[str]:
    skipped, name = layout.skipped_columns, "".join(layout.names[row : row + 1])
    if layout.is_vectorized and skipped and " " in name and line.startswith(name):  # the name is one column
        line, skipped = line.removeprefix(name), skipped - 1
    return line.replace(",", "." if layout.has_decimal_comma else " ").replace(";", " ").split()[skipped:]
