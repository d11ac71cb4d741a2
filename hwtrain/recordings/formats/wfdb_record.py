"""WFDB, the format of PhysioNet."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.formats.companions import (
    companions,
    folder_of,
    possible_wfdb_annotation_files,
    wfdb_annotation_files,
)
from hwtrain.recordings.formats.libraries import optional_library, reading
from hwtrain.recordings.formats.timeline import SampleRun, parts_of, set_marks
from hwtrain.recordings.meanings import is_bare_label, names_seizure
from hwtrain.recordings.source import Channel, Hints, NoSignalError, Samples, Source, volts_per
from hwtrain.recordings.text import read_text
from hwtrain.utils.notes import some_of

_NOTHING = "~"  # in place of a file or a segment
_DIFFERENCES = "8"  # the one format that cannot be read from its middle
_NO_ANNOTATION, _COMMENT = 0, 22
_BRACKETS = {"[": "start", "(": "start", "]": "end", ")": "end"}
_GAIN_AND_UNIT = re.compile(r"([^(/]*)(?:\(.*?\))?(?:/(.*))?")
_ANNOTATOR = re.compile(r"(?i)\.(atr|ann\w*|evt|events?|marks?|notes?)")  # suffixes of those that may mark seizures
_START = re.compile(r"(?i)\b(start|onset|begin)\w*")


class _Segment(NamedTuple):
    header: Path
    columns: list[int | None]  # where it has each of the record's channels
    volts: list[float]  # for each of its own


class WfdbSource(Source):
    """A WFDB record, opened by its `.hea` header, with the marks of every annotation file beside it."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        wfdb, folder = optional_library("wfdb", path), folder_of(path)
        annotation_files = wfdb_annotation_files(path, folder)
        self.files += [file for file in companions(path, folder) if file not in annotation_files]
        with reading(path, "WFDB"):
            record = wfdb.rdheader(_record_name(path))
            if not record.n_sig:
                raise NoSignalError(f"{path} is the header of a record without signals. Give another record.")
            if not record.sig_len:
                raise UserError(
                    f"{path} does not state its number of samples. Add it to its first line, after the rate."
                )
            self._lay_out(wfdb, record, hints)
            if record.base_date and record.base_time is not None and not self._runs[0].first:
                self.start = datetime.combine(record.base_date, record.base_time)
        if matrices := [file.name for file in self.files if file.suffix.lower() == ".mat"]:
            self.notes.append(f"gives the rate and the gains of {matrices[0]}, which was not read as a MATLAB file")
        if unread := [file for file in possible_wfdb_annotation_files(path, folder) if file not in annotation_files]:
            names = some_of(file.name for file in unread)
            self.notes.append(f"was read without {names}, which holds no annotations or is cut short")
            self.cut_marks += [f for f in unread if _ANNOTATOR.fullmatch(f.suffix) or names_seizure(f.suffix)]
        marks: list[Event] = []
        for file in annotation_files:
            with reading(file, "WFDB annotations"):
                events, comments = _annotations(wfdb, file, float(record.fs))
            marks += events
            if comments:
                self.notes.append(f"has comments at the head of {file.name}, which are no events: {some_of(comments)}")
        set_marks(self, (mark._replace(onset_s=mark.onset_s - self._runs[0].clock_s) for mark in marks))
        last = round(self.parts[-1].duration_s * self.channels[0].sample_rate_hz)
        self.read(len(self.parts) - 1, [0], last - 1, last)  # a file that is cut short fails before the long work

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        segment, per_frame = self._segments[part], self._per_frame[channels[0]]
        columns = [segment.columns[channel] for channel in channels]
        samples = np.full((len(channels), last - first), np.nan)  # a segment need not have every channel
        if present := sorted({column for column in columns if column is not None}):
            with reading(self.path, "WFDB"):
                record = optional_library("wfdb", self.path).rdrecord(
                    _record_name(segment.header),
                    first // per_frame,
                    -(-last // per_frame),
                    present,
                    smooth_frames=False,
                )
                signals = dict(zip(present, record.e_p_signal, strict=True))
                for row, column in zip(samples, columns, strict=True):
                    if column is not None:
                        row[:] = signals[column][first % per_frame :][: last - first] * segment.volts[column]
        return samples

    def _lay_out(self, wfdb: Any, record: Any, hints: Hints) -> None:
        """Find the channels and the segments. The first segment lists the channels, and may have no samples."""
        rate_hz, names = float(record.fs), getattr(record, "seg_name", None)
        lengths = [int(length) for length in (record.seg_len if names else [record.sig_len])]
        self._segments: list[_Segment] = []
        self._runs: list[SampleRun] = []
        self.channels = []
        for name, length, end in zip(names or [self.path.stem], lengths, accumulate(lengths), strict=True):
            if name == _NOTHING:
                continue
            path = self.path.with_name(f"{name}.hea")
            header = wfdb.rdheader(_record_name(path)) if names else record
            self._check(path, header)
            units = self._units(path)
            if not self.channels:
                self._per_frame = [int(count or 1) for count in header.samps_per_frame]
                self._labels, self.named = list(header.sig_name), any(header.sig_name)
                self.channels = [
                    Channel(label or str(number), rate_hz * per_frame, "" if volts_per(unit) else f"in {unit}")
                    for number, (label, per_frame, unit) in enumerate(
                        zip(self._labels, self._per_frame, units, strict=True), 1
                    )
                ]
            if length:
                columns: list[int | None] = list(range(len(self._labels)))
                if header.sig_name != self._labels:
                    columns = [
                        header.sig_name.index(label) if label in header.sig_name else None for label in self._labels
                    ]
                self._segments.append(_Segment(path, columns, [volts_per(unit) or hints.volts for unit in units]))
                self._runs.append(SampleRun(end - length, end, (end - length) / rate_hz))
        self.parts = parts_of(self._runs, rate_hz)

    def _check(self, path: Path, header: Any) -> None:
        for name in set(header.file_name) - {_NOTHING}:
            if name.lower().endswith((".edf", ".bdf")):
                raise NoSignalError(f"{path} only describes {name}, so its annotations are not read. Give that file.")
            if not path.with_name(name).is_file():
                raise UserError(f"{path} needs {name} beside it. Put it there.")
        if _DIFFERENCES in header.fmt:
            raise UserError(f"{path} has samples in format 8, which cannot be read in chunks. Convert it to format 16.")

    def _units(self, path: Path) -> list[str]:
        """Return each signal's unit. wfdb's own are not used: it drops what is not ASCII, which turns µV into V."""
        rows = [line.split() for line in read_text(path).splitlines() if line.strip() and line.lstrip()[0] != "#"]
        fields = [_GAIN_AND_UNIT.findall("".join(row[2:3]))[0] for row in rows[1:]]
        note = "has signals that are not calibrated, which were read at WFDB's default of 200 steps to the unit"
        if any(not float(gain or 0) for gain, _ in fields) and note not in self.notes:
            self.notes.append(note)
        return [unit or "mV" for _, unit in fields]  # millivolts are the format's default


def _record_name(path: Path) -> str:
    return str(path.absolute().with_suffix(""))


def _annotations(wfdb: Any, path: Path, rate_hz: float) -> tuple[list[Event], list[str]]:
    """Return a file's events, and the comments at its head. `wfdb.rdann` hangs on one that begins with ##."""
    module, annotator = wfdb.io.annotation, path.suffix[1:]
    samples, codes, _, _, _, texts = module.proc_ann_bytes(np.fromfile(path, np.uint8).reshape(-1, 2), None)
    meanings = {label.label_store: (label.symbol, label.description) for label in module.ann_labels}
    is_defining, at_head, events = False, list[str](), list[Event]()
    for sample, code, content in zip(samples, codes, texts, strict=True):
        text = content.partition("\0")[0].strip()
        if (sample, code) == (0, _COMMENT) and (is_defining or text.startswith("## ")):
            if resolution := re.fullmatch(r"## time resolution: (\S+)", text):
                rate_hz = float(resolution[1])
            elif definition := re.fullmatch(r"([0-9]+) (\S+) ?(.*)", text):
                meanings[int(definition[1])] = definition[2], definition[3] or definition[2]
            else:
                is_defining = text == "## annotation type definitions"
        elif (sample, code) == (0, _COMMENT):
            at_head.append(text)
        elif code != _NO_ANNOTATION:
            symbol, meaning = meanings.get(code, ("", f"code {code}"))
            if symbol in _BRACKETS and names_seizure(annotator):  # as CHB-MIT marks its seizures
                meaning = f"seizure {_BRACKETS[symbol]}"
            events.append(Event(int(sample) / rate_hz, 0.0, text or meaning))
    first = [Event(0.0, 0.0, text) for text in at_head if _is_event(text, events)]
    return first + events, [repr(text[:60]) for text in at_head if text and Event(0.0, 0.0, text) not in first]


def _is_event(comment: str, events: list[Event]) -> bool:
    """Return whether a comment at sample 0, where annotators describe their file, marks an event.

    It does if it only names a kind of event, if it comes again later, or if a later mark ends it.
    """
    if comment.startswith("#"):
        return False
    if is_bare_label(_START.sub("", comment)) or any(event.label == comment for event in events):
        return True
    return bool(paired([Event(0.0, 0.0, comment), *events])[0].duration_s)
