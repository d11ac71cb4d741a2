"""Exporting a design as CSV files, with the units of their columns in the manifest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from hwtrain.training.abilities import Exported
from hwtrain.utils.files import csv_bytes

Sheet = Mapping[str, Any]  # columns of equal length by their headings

_UNITS = {"hz": "Hz", "v": "V", "s": "s", "a": "A"}


def numbered(prefix: str, matrix: Any) -> dict[str, Any]:
    """Return the columns of a matrix, under headings such as `prefix_0`."""
    return {f"{prefix}_{index}": column for index, column in enumerate(matrix.T)}


def by_cell(row: str, column: str, value: str, matrix: Tensor) -> dict[str, Any]:
    """Return a sheet with a line for each cell of a matrix, under these three headings."""
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    return {row: rows, column: columns, value: matrix.flatten()}


def as_csv(sheets: Mapping[str, Sheet], manifest: Mapping[str, Any]) -> Exported:
    """Return a file for each sheet, and the manifest with the `units` of every column. A heading ends in its unit."""
    files, units = {}, {}
    for name, sheet in sheets.items():
        columns = [np.asarray(cells.detach().cpu() if isinstance(cells, Tensor) else cells) for cells in sheet.values()]
        rows = [dict(zip(sheet, map(str, cells), strict=True)) for cells in zip(*columns, strict=True)]
        files[f"{name}.csv"] = csv_bytes([{key: _plain(cell) for key, cell in row.items()} for row in rows])
        units[f"{name}.csv"] = {heading: _UNITS.get(heading.rpartition("_")[2], "1") for heading in sheet}
    return files, {**manifest, "units": units}


def _plain(cell: str) -> int | float | str:
    """Parse NumPy's text for a cell back into a number, so that a float32 is written with no spurious digits."""
    for kind in (int, float):
        try:
            return kind(cell)
        except ValueError:
            continue
    return cell
