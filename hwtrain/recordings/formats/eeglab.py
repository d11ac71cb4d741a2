"""EEGLAB data sets, which are MATLAB files with agreed fields.

MNE's reader is not used: it fails on a set that lacks a field such as `nbchan`, and loads one of version 7.3 whole.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MatrixSource
from hwtrain.recordings.formats.companions import folder_of, head
from hwtrain.recordings.formats.matlab_file import (
    Variable,
    read_signal,
    readable_errors,
    signal_shape,
    struct_rows,
    variables,
)
from hwtrain.recordings.formats.timeline import set_marks
from hwtrain.recordings.source import Hints, NoSignalError

_BRAIN_TYPES = ("", "EEG", "IEEG", "SEEG", "ECOG", "DBS", "LFP")
_BOUNDARIES = ("boundary", "-99")
_SAMPLE = np.dtype("<f4")


class EeglabSource(MatrixSource):
    """A continuous EEGLAB `.set` file with its events, and its samples in it or in a `.fdt` file beside it."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        self._samples_file: Path | None = None
        if not (b"MATLAB".startswith(head(path, 6)) or h5py.is_hdf5(path) or path.with_suffix(".fdt").exists()):
            raise NoSignalError(f"{path} is no EEGLAB data set, since it is no MATLAB file. Give a recording's file.")
        contents = variables(path)
        self._prefix = "EEG." if "EEG.data" in contents else ""  # newer sets have the fields as variables
        if (data := contents.get(f"{self._prefix}data")) is None:
            raise UserError(f"{path} has no EEG.data. In EEGLAB, save each data set to a file of its own.")
        places = struct_rows(path, f"{self._prefix}chanlocs", ("labels", "type"))
        with readable_errors(path):
            numbers = {
                name: float(np.ravel(variable.load())[0])
                for name in ("srate", "nbchan", "pnts", "trials")
                if (variable := contents.get(self._prefix + name)) and variable.shape in ((), (1, 1))
            }
            if numbers.get("trials", 1) > 1:
                raise NoSignalError(
                    f"{path} holds epochs, not a continuous recording. Give the set they were cut from."
                )
            shape = data.shape or ()
            self._rows_are_channels = (
                len(shape) == 2 and min(shape) > 1 and shape[0] == numbers.get("nbchan", len(places))
            )
            self._count, samples = self._find_samples(data, numbers)
        if not 0 < (rate_hz := numbers.get("srate", 0)) < math.inf:
            raise UserError(f"{path} has no valid EEG.srate. Set it in EEGLAB, and save it again.")
        if places and len(places) != self._count:
            raise UserError(f"{path} names {len(places)} channels, but has {self._count}. Mend its EEG.chanlocs.")
        marks = self._events(rate_hz)
        # A boundary lies between the two samples that became neighbours when the data between them was cut out.
        cuts = {math.ceil(round(mark.onset_s * rate_hz, 3)) for mark in marks if mark.label in _BOUNDARIES}
        names = [_text(place.get("labels", number)) for number, place in enumerate(places, 1)]
        skipped = {cut: 0 for cut in sorted(cuts) if 0 < cut < samples}
        self.describe(self._count, samples, hints, rate_hz=rate_hz, names=names or None, skipped=skipped)
        kinds = [kind if isinstance(kind := place.get("type"), str) else "" for place in places] or [""] * self._count
        self.mark_unfit("" if kind.upper() in _BRAIN_TYPES else f"of type {kind}" for kind in kinds)
        set_marks(self, (mark for mark in marks if mark.label not in _BOUNDARIES))

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        if self._samples_file is None:
            return read_signal(self.path, f"{self._prefix}data", channels, first, last, self._rows_are_channels)
        frame_bytes = self._count * _SAMPLE.itemsize
        content = head(self._samples_file, (last - first) * frame_bytes, first * frame_bytes)
        if len(content) < (last - first) * frame_bytes:
            raise UserError(f"{self._samples_file} became shorter while it was read. Repeat the command.")
        return np.frombuffer(content, _SAMPLE).reshape(-1, self._count).T[list(channels)]

    def _find_samples(self, data: Variable, numbers: dict[str, float]) -> tuple[int, int]:
        """Return the numbers of channels and samples. In place of the samples, `data` may hold their file's name."""
        if data.shape is not None:
            count, samples = signal_shape(self.path, "EEG.data", data, self._rows_are_channels)
            if numbers.get("nbchan", count) != count:
                raise UserError(f"{self.path} has EEG.nbchan={numbers['nbchan']:g}, unlike its data. Save it again.")
            return count, samples
        name = "".join(data.load())
        # Its own name first: a copied set can still name another recording's file.
        files = folder_of(self.path).named(f"{self.path.stem}.fdt", *([name] if name.lower().endswith(".fdt") else []))
        if not files:
            raise UserError(f"{self.path} needs its samples beside it as {self.path.stem}.fdt. Put that file there.")
        self._samples_file, count, claimed = files[0], int(numbers["nbchan"]), int(numbers["pnts"])
        self.files.append(files[0])
        size = files[0].stat().st_size
        held = size // max(count, 1) // _SAMPLE.itemsize
        if min(count, held) < 1 or size > count * claimed * _SAMPLE.itemsize:
            raise UserError(f"{files[0]} does not hold {count} channels of {claimed:,} samples. Get both files again.")
        if held < claimed:
            self.cut_short = True
            self.notes.append(f"is cut short: it holds {held:,} of the {claimed:,} samples that its header claims")
        return count, held

    def _events(self, rate_hz: float) -> list[Event]:
        """Return the events. EEGLAB's latencies count samples from 1."""
        rows, marks = struct_rows(self.path, f"{self._prefix}event", ("type", "latency", "duration")), []
        for row in rows:
            latency, duration = row.get("latency"), row.get("duration")
            if isinstance(latency, float) and math.isfinite(latency):
                length = duration if isinstance(duration, float) and 1 < duration < math.inf else 0.0
                marks.append(Event((latency - 1) / rate_hz, length / rate_hz, _text(row.get("type", "event"))))
        if len(marks) < len(rows):
            self.notes.append(f"has events with no latency, of which {len(rows) - len(marks):,} had to be left out")
        return marks


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
