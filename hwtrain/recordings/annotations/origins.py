"""The moment from which a table's times count, where the table or its signal has one that is not the first sample."""

import copy
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from hwtrain.recordings.annotations.timing import Span, by_clock_s, of_day_s
from hwtrain.recordings.formats.mne_source import MneSource
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.choices import CLOCK, ELAPSED, ORIGIN
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.table import Table
from hwtrain.recordings.tables.values import DAY_S, Form, Time, time_in
from hwtrain.utils.notes import note

_ZERO = r"orig time|(?:time )?origin|time zero|zero time|t ?=? ?0|reference time|time offset"
_OF_FILE = r"(?:recording|registration|record|file|acquisition|session|video|study)"
_FILLERS = r"(?: (?:date|and|time|at|is|of|the|recording))*"
_START, _END = rf"{_OF_FILE} (?:start|started|begin|began)|meas date", rf"{_OF_FILE} (?:end|stop)"
_STATEMENT = re.compile(
    rf"(?i)(?:\b(?P<zero>{_ZERO})|\b(?P<since>relative to|(?:times?|seconds|s|ms|minutes|counted) (?:from|since|after))"
    rf"|\b(?:{_START})|^\W*start(?:ed)?){_FILLERS}[\s:=]+(?P<value>\w.*)"
)
_OF_DAY = (Form.PAIR, Form.CLOCK, Form.DAYTIME)
_ROUNDING_S = 2.0  # headers and tables each round their start to seconds
_SAME_END_S = 60.0  # a recording's end, as a person noted it, is this near to that of its samples
_SLIGHT_SHIFT_S, _SLIGHT_SHARE = 1.0, 0.1  # a mark is no more exact than this, or than this share of its event
_CHOICES = "Give data.columns.times=origin to count from there, or data.columns.times=elapsed for its first sample"


class Origin(NamedTuple):
    """A moment that a table states."""

    text: str
    time: Time
    is_zero: bool  # the table says that its times count from it, and not just that the recording began then
    end: Time | None = None  # of the recording


def stated_origins(
    table: Table, columns: Sequence[Column], setting: str | None
) -> tuple[list[Origin | None], list[Column]]:
    """Return each row's origin, from a line outside the rows or from one of `columns`, and the columns that gave it."""
    rows = len(table.columns[0].cells)
    zero, start, end = (_column(columns, pattern) for pattern in (_ZERO, _START, _END))
    if column := zero or start:
        ends = map(_moment, end.cells if end else [""] * rows)
        moments = zip(column.cells, map(_moment, column.cells), ends, strict=True)
        origins = [Origin(text, began, column is zero, ended) if began else None for text, began, ended in moments]
        return origins, [column, end] if end else [column]
    stated = {}
    for line, text in table.lines_outside().items():
        if not (match := _STATEMENT.search(re.sub(r"_|(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200]))):
            continue
        value = match["value"].strip(" .)")
        if moment := _moment(value):
            stated[line] = Origin(value, moment, bool(match["zero"] or match["since"]))
        elif match["zero"] and (span := time_in(value)) and span.value and setting != ELAPSED:
            remedy = "Count the times from the recording's first sample or, if they do, give data.columns.times=elapsed"
            refuse(
                table.place, f"states an origin of {value} in line {line}, which could be added or taken away", remedy
            )
    if (chosen := max(stated, key=lambda line: stated[line].is_zero, default=None)) is None:
        return [None] * rows, []
    table.use_line(chosen)
    return [stated[chosen]] * rows, []


def on_tables_clock(name: str, source: Source, origin: Origin, onsets: Sequence[Time], setting: str | None) -> Source:
    """Return the source with the start from which the table's clock times count: the header's, or the stated one.

    Headers are often anonymised, and tables mistyped. The right start puts the events inside the recording, and
    agrees with the end that the table states.
    """
    if not all(onset.form in _OF_DAY for onset in onsets):
        return source
    stated, day = copy.copy(source), (origin.time.dates or [(source.start or datetime.min).date()])[0]
    stated.start = _at(day, origin.time)
    if source.start is None:
        return stated
    if abs(by_clock_s(origin.time, source)) < _precision_s(origin.time) or origin.is_zero:
        return source
    fitting = [each for each in (source, stated) if all(0 <= by_clock_s(t, each) <= each.duration_s for t in onsets)]
    if stated not in fitting:
        return source
    phrase = f"says that {source.path.name} starts at {origin.text}, and its header says {source.start:%H:%M:%S}"
    if len(fitting) > 1:
        misses_s = {each: abs(by_clock_s(origin.end, each) - each.duration_s) for each in fitting if origin.end}
        fitting = sorted((each for each in misses_s if misses_s[each] <= _SAME_END_S), key=misses_s.__getitem__)
        if setting == CLOCK:
            return source
        if not fitting:
            refuse(name, f"{phrase}, and its events fit both", "Mend it, or trust the header: data.columns.times=clock")
            return source
    note(name, f"{phrase}; the {'table' if fitting[0] is stated else 'header'}'s start fits its times, and was used")
    return fitting[0]


def shift_s(name: str, source: Source, origin: Origin | None, spans: Sequence[Span], setting: str | None) -> float:
    """Return what to add to times that count from the origin, so that they count from the source's first sample.

    An origin of None is that of a table by MNE which states none. Such a table may count from before a crop.
    """
    cropped_s = source.first_time_s if isinstance(source, MneSource) else 0.0
    if setting == ELAPSED or not spans:
        return 0.0
    offset_s = 0.0 if source.start else -cropped_s
    if source.start and origin:
        offset_s = _offset_s(origin.time, source, source.start)
    is_zero = origin is not None and origin.is_zero
    if not offset_s or (origin and not is_zero and abs(offset_s) < _precision_s(origin.time)):
        return 0.0
    fits = any(overlaps(onset_s + offset_s, duration_s, source) for onset_s, duration_s in spans)
    fits_unshifted = all(overlaps(*span, source) for span in spans)
    where = f"{abs(offset_s):,.6g} s {'after' if offset_s > 0 else 'before'} the first sample of {source.path.name}"
    stated = origin.text if origin else "the start of the acquisition"
    is_before_crop = abs(offset_s + cropped_s) < _ROUNDING_S
    if setting == ORIGIN or (is_zero and (fits or is_before_crop)) or (fits and not fits_unshifted):
        note(name, f"counts its times from {stated}, which is {where}")
        return offset_s
    if is_zero:
        refuse(name, f"counts its times from {stated}, {where}, which puts every event outside it", _CHOICES)
    elif fits or is_before_crop:
        refuse(name, f"may count its times from {stated}, which is {where}", _CHOICES)
    else:
        note(name, "states a start that is far from its recording's, so its times count from the first sample")
    return 0.0


def shift_by_signal_s(name: str, source: Source, spans: Sequence[Span], setting: str | None) -> float:
    """Return what to add to the times of a table that states no origin, if its signal's own times do not start at 0.

    The table counts as the signal's times do or from the first sample, whichever puts the events in the recording.
    """
    if setting == ELAPSED or not spans:
        return 0.0
    first_s = source.first_time_s
    shifted = [overlaps(onset_s - first_s, duration_s, source) for onset_s, duration_s in spans]
    unshifted = [overlaps(*span, source) for span in spans]
    clock = f"the times of {source.path.name}, which start at {first_s:.12g} s"
    if setting == ORIGIN or (all(shifted) and not all(unshifted)) or (any(shifted) and not any(unshifted)):
        note(name, f"was read on the clock of {clock}")
        return -first_s
    briefest_s = min((duration_s for _, duration_s in spans if duration_s > 0), default=0.0)
    is_slight = abs(first_s) <= min(_SLIGHT_SHIFT_S, _SLIGHT_SHARE * briefest_s)
    if all(shifted) and not is_slight and not isinstance(source, MneSource):  # BIDS counts from a FIF's first sample
        remedy = "Give data.columns.times=origin for the first, or data.columns.times=elapsed for the second"
        refuse(name, f"could be on the clock of {clock}, or count from its first sample", remedy)
    return 0.0


def overlaps(onset_s: float, duration_s: float, source: Source) -> bool:
    """Return whether any of a span lies within a recording. A duration of NaN is that of an instant."""
    return onset_s < source.duration_s and (onset_s >= 0 or onset_s + duration_s > 0)


def _offset_s(moment: Time, source: Source, start: datetime) -> float:
    """Return the time from a recording's start to a moment. An ambiguous date or zone is read as the nearest."""
    if not moment.dates:
        return by_clock_s(moment, source)
    offsets_s = ((_at(day, moment) - start.replace(tzinfo=None)).total_seconds() for day in moment.dates)
    return min((offset_s - zone_s for offset_s in offsets_s for zone_s in (0.0, moment.zone_s)), key=abs)


def _at(day: date, moment: Time) -> datetime:
    return datetime.combine(day, time()) + timedelta(seconds=of_day_s(moment) % DAY_S)


def _precision_s(moment: Time) -> float:
    return 60.0 if moment.form is Form.PAIR else _ROUNDING_S


def _moment(text: str) -> Time | None:
    written = time_in(text)
    return written if written and written.form in (*_OF_DAY, Form.STAMP) else None


def _column(columns: Sequence[Column], pattern: str) -> Column | None:
    named = (c for c in columns if re.fullmatch(f"(?:{pattern}){_FILLERS}", " ".join(c.heading.words)))
    return next((column for column in named if any(map(_moment, column.cells))), None)
