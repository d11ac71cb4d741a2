"""EDF, EDF+ and BDF.

edfio decodes the samples, a few records at a time. It is given a repaired header, since real ones break the standard
in many ways. The records' own time stamps, which it does not expose, are read here.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.formats.companions import head
from hwtrain.recordings.formats.libraries import field_text
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.source import Channel, ContinuousPart, Hints, NoSignalError, Samples, Source, volts_per
from hwtrain.recordings.text import parse_number

_BLOCK = 256  # the bytes of the fixed header, and of each signal's header
_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefilter": 80,
    "samples per record": 8,
    "reserved": 32,
}
_RANGES = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_TIMES = re.compile(rb"([+-][0-9]+(?:\.[0-9]*)?)(?:\x15([0-9]*(?:\.[0-9]*)?))?")
_TIMED_LIST = re.compile(_TIMES.pattern + rb"\x14([^\x00]*)")
_FEWEST_DECIMALS = 3  # a number that a person typed has fewer
_BYTES_AT_ONCE = 1 << 23


class MarksOnlyError(NoSignalError):
    """The error for an EDF+ file of annotations alone. Its `events` are in seconds from its own `start`."""

    def __init__(self, message: str, events: Sequence[Event] = (), start: datetime | None = None) -> None:
        super().__init__(message)
        self.events, self.start = list(events), start


class EdfSource(Source):
    """An EDF, EDF+ or BDF file, with its gaps and its annotations."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        size = path.stat().st_size
        with path.open("rb") as file:
            fixed = file.read(_BLOCK)
            if len(fixed) < _BLOCK or fixed[:1] not in b"0\xff":
                raise UserError(f"{path} is not an EDF or BDF file, or is cut short in its header. Get it again.")
            count = int(self._number(fixed[252:256], "number of signals"))
            self._header_bytes = _BLOCK * (count + 1)
            if count < 1 or self._header_bytes > size:
                raise UserError(f"{path} has {size:,} bytes, but its header claims {count} signals. Get it again.")
            fields = {name: [file.read(width) for _ in range(count)] for name, width in _FIELDS.items()}
        self._is_bdf = fixed[0] == 0xFF
        self._record_s = self._number(fixed[244:252], "record duration")
        self._samples = [int(self._number(field, "samples per record")) for field in fields["samples per record"]]
        labels = [_text(field) for field in fields["label"]]
        annotating = [index for index, label in enumerate(labels) if re.fullmatch("(?i)[EB]DF Annotations", label)]
        self._signals = [index for index in range(count) if index not in annotating and self._samples[index] > 0]
        marks_only = not self._signals and any(self._samples)
        if min(self._samples) < 0 or not (marks_only or (self._signals and self._record_s > 0)):
            raise UserError(f"{path} holds no signal: its records have no samples or no duration. Give another file.")
        self._offsets = [(3 if self._is_bdf else 2) * sum(self._samples[:index]) for index in range(count + 1)]
        records = self._count_records(fixed[236:244], size, annotating)
        self.start = _start(fixed)
        if marks_only:
            if self.cut_short:
                refuse(str(path), "is cut short, so a seizure may be missing from its marks", "Get it again")
            self._read_annotations(annotating, records, may_have_gaps=False)
            message = f"{path} holds annotations, but no signal. Give the recording that they belong to."
            raise MarksOnlyError(message, self.annotations or (), self.start)

        self.channels, self._volts = self._describe(labels, fields, hints)
        self._header = _repaired_header(fixed, fields, self._samples)
        self.parts, self._first_records = [ContinuousPart(0.0, records * self._record_s)], [0]
        if annotating:
            self._read_annotations(annotating, records, may_have_gaps=fixed[195:197] == b"+D")
        elif fixed[195:197] == b"+D":
            raise UserError(f"{path} says that it has gaps, but has no time stamps to place them. Export it again.")

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        per_record, record_bytes = self._samples[self._signals[channels[0]]], self._offsets[-1]
        begin, end = first // per_record, -(-last // per_record)
        samples = np.empty((len(channels), (end - begin) * per_record))
        at_once = max(1, _BYTES_AT_ONCE // record_bytes)
        with self.path.open("rb") as file:
            file.seek(self._header_bytes + (self._first_records[part] + begin) * record_bytes)
            for done in range(0, end - begin, at_once):
                records = min(at_once, end - begin - done)
                content = file.read(records * record_bytes)
                if len(content) < records * record_bytes:
                    raise UserError(f"{self.path} became shorter while it was read. Repeat the command.")
                content = self._header[:236] + _field(records, 8) + self._header[244:] + content
                signals = (edfio.read_bdf(content) if self._is_bdf else edfio.read_edf(content)).signals
                for row, channel in zip(samples, channels, strict=True):
                    chunk = row[done * per_record : (done + records) * per_record]
                    np.multiply(signals[self._signals[channel]].data, self._volts[channel], out=chunk)
        return samples[:, first - begin * per_record : last - begin * per_record]

    def _number(self, field: bytes, name: str) -> float:
        if (number := _parse(field)) is None:
            raise UserError(f"{self.path} has a damaged header: its {name} is {_text(field)!r}. Get it again.")
        return number

    def _count_records(self, field: bytes, size: int, annotating: list[int]) -> int:
        """Return the number of records. The file's size decides, so a wrong header cannot cause a huge allocation."""
        claimed = int(_parse(field) or -1)
        held = (size - self._header_bytes) // self._offsets[-1]
        if not held:
            raise UserError(
                f"{self.path} is cut short: one record needs {self._offsets[-1]:,} bytes, and "
                f"{size - self._header_bytes:,} follow the header. Get it again."
            )
        if claimed > held:
            self.cut_short = True
            self.notes.append(f"is cut short: it holds {held:,} of the {claimed:,} records that its header claims")
            return held
        if 0 < claimed < held and annotating and not self._is_stamped(held - 1, annotating[0]):
            held = claimed  # what follows is padding
        if claimed < held:
            stated = f"claims {claimed:,}" if claimed > 0 else "does not count them"
            self.notes.append(f"holds {held:,} records, which were all read, though its header {stated}")
        if surplus := size - self._header_bytes - held * self._offsets[-1]:
            self.notes.append(f"has {surplus:,} surplus bytes, which were not read")
        return held

    def _is_stamped(self, record: int, signal: int) -> bool:
        offset = self._header_bytes + record * self._offsets[-1] + self._offsets[signal]
        return bool(_TIMED_LIST.match(head(self.path, self._offsets[signal + 1] - self._offsets[signal], offset)))

    def _describe(
        self, labels: list[str], fields: dict[str, list[bytes]], hints: Hints
    ) -> tuple[list[Channel], list[float]]:
        channels, volts = [], []
        for index in self._signals:
            unit = _text(fields["unit"][index])
            scale = volts_per(unit) if unit else hints.volts
            unfit = "" if scale else f"in {unit}"
            if not _has_ranges(fields, index):
                unfit, scale = "no valid range", np.nan
            channels.append(Channel(labels[index], self._samples[index] / self._record_s, unfit))
            volts.append(scale or hints.volts)
        if not any(_text(fields["unit"][index]) for index in self._signals):
            self.notes.append(f"states no unit, so it was read as data.unit={hints.unit}")
        return channels, volts

    def _read_annotations(self, signals: list[int], records: int, may_have_gaps: bool) -> None:
        stamps_s, marks = np.full(records, np.nan), []
        for record, onset_s, duration_s, texts in self._timed_lists(signals, records):
            if np.isnan(stamps_s[record]) and not texts[0]:
                stamps_s[record] = onset_s
            marks += [Event(onset_s, duration_s, _text(text)) for text in texts if text]
        first_s = float(np.nan_to_num(stamps_s[0])) if self._signals else 0.0
        self.annotations = paired(mark._replace(onset_s=round(mark.onset_s - first_s, 9)) for mark in marks)
        if self.start is not None and abs(first_s) < 1e9:
            self.start += timedelta(seconds=first_s)
        if not may_have_gaps:
            return
        late_s, slack_s = np.diff(stamps_s) - self._record_s, max(0.5 / self.sample_rate_hz, self._record_s / 100)
        if not np.isfinite(stamps_s).all() or (late_s < -slack_s).any():
            raise UserError(f"{self.path} has records whose time stamps are missing or go back. Export it again.")
        self._first_records = [0, *(np.flatnonzero(late_s > slack_s) + 1).tolist()]
        self.parts = [
            ContinuousPart(float(stamps_s[begin]) - first_s, (end - begin) * self._record_s)
            for begin, end in zip(self._first_records, [*self._first_records[1:], records], strict=True)
        ]

    def _timed_lists(self, signals: list[int], records: int) -> Iterator[tuple[int, float, float, list[bytes]]]:
        run_together = False
        with self.path.open("rb", buffering=0) as file:
            for record in range(records):
                for signal in signals:
                    file.seek(self._header_bytes + record * self._offsets[-1] + self._offsets[signal])
                    content = file.read(self._offsets[signal + 1] - self._offsets[signal])
                    for onset, duration, texts in _TIMED_LIST.findall(content):
                        lists = _separated(onset, duration, texts.split(b"\x14"))
                        run_together |= len(lists) > 1
                        for timed in lists:
                            yield record, float(timed.onset), _parse(timed.duration) or 0.0, timed.texts
        if run_together:
            self.notes.append("has annotations with no zero byte between them, which were told apart by their times")


class _TimedList(NamedTuple):
    onset: bytes
    duration: bytes
    texts: list[bytes]


def _separated(onset: bytes, duration: bytes, texts: list[bytes]) -> list[_TimedList]:
    """Split annotation lists that were run together.

    Nihon Kohden's exporter leaves out the zero byte that ends a list, so the next list's times look like a text.

    A text may really be a signed number. It is taken for a time only if a text follows it, and if it has a duration,
    or comes straight after a record's time stamp, or has the same decimals as the time before it.
    """
    lists = [_TimedList(onset, duration, [])]
    for text, following in zip(texts, [*texts[1:], b""], strict=True):
        before, times = lists[-1], _TIMES.fullmatch(text)
        if times and following and before.texts:
            decimals = len(times[1].partition(b".")[2])
            alike = decimals >= _FEWEST_DECIMALS and decimals == len(before.onset.partition(b".")[2])
            is_stamp = before.texts == [b""]
            if times[2] is not None or alike or (text[:1] == b"+" and (is_stamp or len(lists) > 1)):
                lists.append(_TimedList(times[1], times[2] or b"", []))
                continue
        before.texts.append(text)
    return lists


def _text(field: bytes) -> str:
    """Return the text in a field. Nihon Kohden writes the unit µV in Shift JIS."""
    return field_text(field.replace(b"\x83\xcaV", b"uV").replace(b"\0", b" "))


def _parse(field: bytes) -> float | None:
    return parse_number(_text(field).replace(",", "."))


def _field(value: object, width: int) -> bytes:
    return str(value).encode().ljust(width)


def _has_ranges(fields: dict[str, list[bytes]], index: int) -> bool:
    low, high, lowest, highest = numbers = [_parse(fields[name][index]) for name in _RANGES]
    return None not in numbers and low != high and int(lowest or 0) != int(highest or 0)


def _repaired_header(fixed: bytes, fields: dict[str, list[bytes]], samples: list[int]) -> bytes:
    """Return a header that follows the standard, and in which no signal is an annotation channel."""
    count = len(samples)
    values: dict[str, Sequence[object]] = {"label": range(count), "samples per record": samples}
    for name, fallback in zip(_RANGES, (0, 1, 0, 1), strict=True):
        values[name] = [
            fallback
            if not _has_ranges(fields, index)
            else (int(_parse(field) or 0) if name.startswith("digital") else _text(field).replace(",", "."))
            for index, field in enumerate(fields[name])
        ]
    start = fixed[:184] + _field(_BLOCK * (count + 1), 52) + _field(0, 8) + _field(1, 8) + _field(count, 4)
    return start + b"".join(
        _field(value, width) for name, width in _FIELDS.items() for value in values.get(name, [""] * count)
    )


def _start(fixed: bytes) -> datetime | None:
    try:
        day, month, year, hour, minute, second = (
            int(digits) for field in (fixed[168:176], fixed[176:184]) for digits in re.findall(rb"[0-9]+", field)
        )
        return datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
    except ValueError:
        return None
