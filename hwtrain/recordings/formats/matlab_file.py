"""The variables of a MATLAB file. h5py reads version 7.3 in chunks, and SciPy the older ones a variable at a time."""

import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy.io import matlab

from hwtrain.errors import UserError
from hwtrain.recordings.formats.arrays import as_matrix, matrix_shape
from hwtrain.utils.files import stamp

_NUMERIC = re.compile(r"double|single|u?int[0-9]+")
_HEADER_BYTES, _MATRIX, _COMPRESSED = 128, 14, 15
_ELEMENT_TYPES = {*range(1, 8), 9, *range(12, 19)}
_MOST_PER_BYTE = 1100  # the most that deflate can pack


class Variable(NamedTuple):
    """A variable of a MATLAB file: its shape, and a function that loads it."""

    shape: tuple[int, ...] | None  # None for text
    load: Callable[[], Any]  # an array, or a list of strings


def variables(path: Path) -> dict[str, Variable]:
    """Return the numbers and texts in a MATLAB file, by name. A struct's fields have dotted names."""
    with readable_errors(path):
        return dict(_hdf5_variables(path) if h5py.is_hdf5(path) else _classic_variables(path))


def signal_shape(path: Path, name: str, variable: Variable, rows_are_channels: bool = False) -> tuple[int, int]:
    """Return the numbers of channels and samples in a variable. Time is its longer axis, unless the rows are known."""
    shape = variable.shape or ()
    count, samples = shape if rows_are_channels else matrix_shape(shape, f"{name} in {path}")
    if count * samples > _MOST_PER_BYTE * path.stat().st_size:
        raise UserError(f"{path} claims {count * samples:,} values, more than it can hold. Save it again.")
    return count, samples


def read_signal(
    path: Path, name: str, channels: Sequence[int], first: int, last: int, rows_are_channels: bool = False
) -> NDArray[Any]:
    """Return samples `first` up to `last` of a variable, as (channels, samples), oriented as in `signal_shape`."""
    with readable_errors(path):
        if not h5py.is_hdf5(path):
            array = _classic_field(path, name)
            matrix = array if rows_are_channels else as_matrix(array, name)
            return np.asarray(matrix[list(channels), first:last])
        with h5py.File(path) as file:
            dataset = file[name.replace(".", "/")]
            time_axis = 0 if rows_are_channels else int(np.argmax(dataset.shape))  # HDF5 has the axes reversed
            chunk = np.moveaxis(dataset[(slice(None),) * time_axis + (slice(first, last),)], time_axis, -1)
    return np.asarray(chunk.reshape(-1, last - first)[list(channels)])


def struct_rows(path: Path, name: str, fields: Sequence[str]) -> list[dict[str, str | float]]:
    """Return these fields of each struct in an array, where they hold a text or one number. It may be missing."""
    with readable_errors(path):
        rows = _hdf5_rows(path, name, fields) if h5py.is_hdf5(path) else _classic_rows(path, name)
        cells = [{field: np.ravel(row.get(field, ())) for field in fields} for row in rows]
    return [
        {
            field: str(cell[0]).strip() if cell.dtype.kind == "U" else float(cell[0])
            for field, cell in row.items()
            if len(cell) == 1 and cell.dtype.kind in "Uiuf"
        }
        for row in cells
    ]


def _classic_rows(path: Path, name: str) -> list[dict[str, Any]]:
    try:
        value = _classic_field(path, name)
    except KeyError:
        return []
    return [row for row in (value if isinstance(value, list) else [value]) if isinstance(row, dict)]


def _hdf5_rows(path: Path, name: str, fields: Sequence[str]) -> list[dict[str, Any]]:
    """Return each struct's fields. In HDF5, a field of several structs is an array of references to the values."""

    def value(node: Any) -> Any:
        if not isinstance(node, h5py.Dataset) or node.attrs.get("MATLAB_empty"):
            return ()
        return "".join(map(chr, np.ravel(node[()]))) if _hdf5_class(node) == "char" else node[()]

    with h5py.File(path) as file:
        if not isinstance(group := file.get(name.replace(".", "/")), h5py.Group):
            return []
        columns = {
            field: [value(file[cell]) for cell in node[()].ravel()] if node.dtype.kind == "O" else [value(node)]
            for field in fields
            if isinstance(node := group.get(field), h5py.Dataset)
        }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _hdf5_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", b"double")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _check_elements(path: Path) -> None:
    """Refuse an element of an unknown type, on which SciPy crashes the process. Compressed ones are not checked."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if not header.startswith(b"MATLAB 5"):
            return
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while len(content := file.read(tag.size)) == tag.size and any(content):
            kind, size = tag.unpack(content)
            if kind & 0xFFFF not in _ELEMENT_TYPES or kind >> 16 > 4:
                raise ValueError(f"byte {file.tell() - tag.size:,} begins an element of an unknown type")
            if kind != _MATRIX and not kind >> 16:  # a matrix is made of elements, and a small one lies in its tag
                file.seek(size if kind == _COMPRESSED else size + -size % tag.size, 1)


def _classic_variables(path: Path) -> Iterator[tuple[str, Variable]]:
    _check_elements(path)
    for name, shape, kind in matlab.whosmat(path):
        if _NUMERIC.fullmatch(kind):
            yield name, Variable(shape, partial(_classic_field, path, name))
        elif kind in ("struct", "cell", "char"):
            yield from _fields(path, name, _classic_field(path, name))


def _fields(path: Path, name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _fields(path, f"{name}.{key}", field)
    elif isinstance(value, list):  # an array of structs, such as EEGLAB's chanlocs
        labels = [
            struct["labels"] for struct in value if isinstance(struct, dict) and isinstance(struct.get("labels"), str)
        ]
        yield name, Variable(None, labels.copy)
    elif (array := np.asarray(value)).dtype.kind in "iuf":
        yield name, Variable(array.shape, partial(_classic_field, path, name))
    elif all(isinstance(text, str) for text in array.ravel()):
        yield name, Variable(None, [str(text).strip() for text in array.ravel()].copy)


def _classic_field(path: Path, name: str) -> Any:
    top, *fields = name.split(".")
    value = _classic_variable(path, top, stamp(path))
    for field in fields:
        value = value[field]
    return value


@lru_cache(maxsize=1)  # a corpus is read a file at a time, and only that file stays in memory
def _classic_variable(path: Path, name: str, _stamp: object) -> Any:
    return matlab.loadmat(path, variable_names=[name], simplify_cells=True)[name]


def _hdf5_variables(path: Path) -> list[tuple[str, Variable]]:
    entries = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#") or node.attrs.get("MATLAB_empty"):
            return
        dotted, kind = name.replace("/", "."), _hdf5_class(node)
        if kind in ("char", "cell"):
            entries.append((dotted, Variable(None, partial(_hdf5_texts, path, name))))
        elif _NUMERIC.fullmatch(kind) and node.dtype.kind in "iuf":
            entries.append((dotted, Variable(node.shape[::-1], partial(_hdf5_array, path, name))))
        elif node.dtype.kind == "O":  # a field of an array of structs
            entries.append((dotted, Variable(None, list)))

    with h5py.File(path) as file:
        file.visititems(visit)
    return entries


def _hdf5_array(path: Path, name: str) -> Any:
    with h5py.File(path) as file:
        return file[name][()]


def _hdf5_texts(path: Path, name: str) -> list[str]:
    with h5py.File(path) as file:
        content = file[name][()]
        rows = (
            [file[reference][()] for reference in content.ravel()]
            if content.dtype.kind == "O"
            else np.atleast_2d(content).T
        )
        return ["".join(map(chr, row.ravel())).strip() for row in rows if row.dtype == np.uint16]


@contextmanager
def readable_errors(path: Path) -> Iterator[None]:
    """Turn a failure to read a MATLAB file in the block into a `UserError`."""
    try:
        yield
    except UserError:
        raise
    except Exception as error:  # damage shows as an error of any kind
        cause = str(error).partition("\n")[0][:80]
        raise UserError(f"{path} is not a MATLAB file, or is damaged or cut short ({cause}). Save it again.") from error
