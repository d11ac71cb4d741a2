"""MATLAB files. h5py reads version 7.3 in pieces. SciPy reads the older ones, which come only a variable at a time."""

import math
import re
import zlib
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
from hwtrain.files import stamp
from hwtrain.recordings.formats.arrays import MatrixSource, Times, as_matrix, matrix_shape
from hwtrain.recordings.source import Hints, NoSignalError, volts_per

_RATE = re.compile(r"fs|f_s|sr|s_?rate|s_?freq|fsample|rate|sampl(e|ing)?_?(rate|freq|frequency)(_?hz)?|fs_?hz")
_TIMES = {"t": None, "time": None, "times": None, "timestamps": None, "time_s": 1.0, "time_ms": 1e-3}
_NAMES = re.compile(r"((ch|chan|channel|electrode)_?)?(name|label)s?|channels|chanlocs")
_NUMERIC = re.compile(r"double|single|u?int[0-9]+")
_FEWEST_SAMPLES = 16  # a smaller array is a setting, not a signal
_MOST_PER_BYTE = 1100  # the most that deflate can pack


class Variable(NamedTuple):
    """A variable of a MATLAB file: its shape, and a function that loads it."""

    shape: tuple[int, ...] | None  # None for text
    load: Callable[[], Any]  # an array, or a list of strings


class MatlabSource(MatrixSource):
    """A signal in a MATLAB file, with whatever rate, times, channel names and unit lie beside it."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        self._is_hdf5 = h5py.is_hdf5(path)
        with _readable_errors(path):
            contents = variables(path)
            self._name = self._choose(contents, hints.variable)
            count, samples = matrix_shape(contents[self._name].shape or (), f"{self._name} in {path}")
            if count * samples > _MOST_PER_BYTE * path.stat().st_size:
                raise UserError(f"{path} claims {count * samples:,} values, more than it can hold. Save it again.")
            self._load = contents.pop(self._name).load
            self.describe(count, samples, hints, **_context(contents, count, samples))

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        """Return samples `first` up to `last` in the file's own unit, as (channels, samples)."""
        with _readable_errors(self.path):
            if not self._is_hdf5:
                return as_matrix(self._load(), self._name)[list(channels), first:last]
            with h5py.File(self.path) as file:
                dataset = file[self._name.replace(".", "/")]
                time_axis = int(np.argmax(dataset.shape))
                piece = np.moveaxis(dataset[(slice(None),) * time_axis + (slice(first, last),)], time_axis, -1)
        return np.asarray(piece.reshape(-1, last - first)[list(channels)])

    def _choose(self, found: dict[str, Variable], wanted: str | None) -> str:
        arrays = {
            name: variable.shape for name, variable in found.items() if max(variable.shape or [0]) >= _FEWEST_SAMPLES
        }
        signals = [name for name in arrays if _last(name) not in _TIMES] or list(arrays)
        if not signals:
            raise NoSignalError(f"{self.path} holds no array of numbers that could be a signal. Save it as a matrix.")
        if wanted in arrays or (wanted is None and len(signals) == 1):
            return wanted or signals[0]
        listing = ", ".join(f"{name} ({' x '.join(map(str, shape or ()))})" for name, shape in arrays.items())
        problem = "holds several arrays" if wanted is None else f"has no array {wanted}"
        raise UserError(f"{self.path} {problem}. Give data.variable=NAME, one of: {listing}.")


def variables(path: Path) -> dict[str, Variable]:
    """Return the numbers and texts in a MATLAB file, by name. A struct's fields have dotted names."""
    with _readable_errors(path):
        return dict(_hdf5_variables(path) if h5py.is_hdf5(path) else _classic_variables(path))


def _context(found: dict[str, Variable], count: int, samples: int) -> dict[str, Any]:
    """The rate, times, channel names and unit that lie beside the signal."""
    context: dict[str, Any] = {}
    rates = set()
    for name, variable in found.items():
        if variable.shape is None:
            if _NAMES.fullmatch(_last(name)) and len(names := variable.load()) == count:
                context["names"] = names
            elif _last(name) in ("unit", "units") and len(units := variable.load()) in (1, count):
                context["volts"] = [volts_per(unit) for unit in units] * (count // len(units))
        elif math.prod(variable.shape) == 1 and _RATE.fullmatch(_last(name)):
            rates.add(float(np.ravel(variable.load())[0]))
        elif math.prod(variable.shape) == samples and _last(name) in _TIMES:
            times = np.ravel(variable.load()).astype(np.float64)
            context["times"] = Times(partial(_between, times), _TIMES[_last(name)])
    if len(rates) == 1 and 0 < (rate_hz := rates.pop()) < math.inf:
        context["rate_hz"] = rate_hz
    return context


def _between(values: NDArray[np.float64], first: int, last: int) -> NDArray[np.float64]:
    return values[first:last]


def _last(name: str) -> str:
    return name.rpartition(".")[2].casefold()


def _classic_variables(path: Path) -> Iterator[tuple[str, Variable]]:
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
        dotted, kind = name.replace("/", "."), node.attrs.get("MATLAB_class", b"double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind in ("char", "cell"):
            entries.append((dotted, Variable(None, partial(_hdf5_texts, path, name))))
        elif _NUMERIC.fullmatch(kind) and node.dtype.kind in "iuf":
            entries.append((dotted, Variable(node.shape[::-1], partial(_hdf5_array, path, name))))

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
def _readable_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except UserError:
        raise
    except (matlab.MatReadError, OSError, ValueError, TypeError, LookupError, MemoryError, zlib.error) as error:
        cause = str(error).partition("\n")[0][:80]
        raise UserError(f"{path} is not a MATLAB file, or is damaged or cut short ({cause}). Save it again.") from error
