"""Converting a table's times to seconds from the start of their recordings.

A time such as 10:00:05 may be a clock time or an elapsed time, and a number may have any unit. Each possible reading
is tried, and the one that puts the events inside their recordings is kept. If two fit, that is an error.
"""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from itertools import product
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.source import Source
from hwtrain.recordings.tables.choices import CLOCK, ELAPSED
from hwtrain.recordings.tables.columns import Column
from hwtrain.recordings.tables.headings import SAMPLES
from hwtrain.recordings.tables.units import SECONDS, scale_of
from hwtrain.recordings.tables.values import DAY_S, Form, Time, dates_in

Span = tuple[float, float]  # an onset and a duration in seconds; the duration is NaN if the row gives none

_DAY_FIRST, _MONTH_FIRST, _IN_UTC, _FROM_1970, _UNIX = "day first", "month first", "UTC", "1970", "Unix"
_WORDING = {
    ELAPSED: "times from the recording's start",
    CLOCK: "clock times",
    _DAY_FIRST: "dates and clock times",
    _MONTH_FIRST: "dates, with the month first, and clock times",
    _IN_UTC: "dates and clock times of a recording whose header is in UTC",
    _FROM_1970: "times from the recording's start, written as dates in 1970",
    _UNIX: "Unix times",
}
_EPOCH = datetime(1970, 1, 1)
_LEAST_UNIX_S = 3e8
_FAR_S, _FAR_SHARE = 60.0, 0.1  # an event that ends further past its recording's end than both does not fit


class Reading(NamedTuple):
    """One way to read a table's times: from where they count, and the units of bare numbers."""

    origin: str
    onset_unit: str
    length_unit: str


class Timing:
    """The onsets of some rows, with their ends or durations, and the recording that each row belongs to."""

    def __init__(
        self, onset: Column, length: Column | None, is_end: bool, dates: Column | None, sources: Sequence[Source | None]
    ) -> None:
        self.onset, self.length, self.is_end, self.sources = onset, length, is_end, sources
        self._onsets = [time for time in onset.times() if time is not None]
        self._lengths = length.times() if length else [None] * len(self._onsets)
        self._forms = {time.form for time in self._onsets}
        self._days = [dates_in(cell) for cell in dates.cells] if dates else []
        self.reading = Reading(ELAPSED, SECONDS, SECONDS)
        self.notes: list[str] = []  # on how the times were read, where that was a choice
        for row, time_ in enumerate(self._lengths):
            if length and time_ and not is_end and time_.form in (Form.DAYTIME, Form.STAMP):
                raise length.error(row, "is a time of day, not a duration. Name the column as data.columns.end")

    @property
    def is_elapsed(self) -> bool:
        """Whether the times were read as counting from an origin, and not as those of a clock."""
        return self.reading.origin in (ELAPSED, _FROM_1970)

    @property
    def uses_dates(self) -> bool:
        """Whether the column of dates was used."""
        return bool(self._days) and self.reading.origin in (_DAY_FIRST, _MONTH_FIRST) and Form.STAMP not in self._forms

    def spans(self, setting: str | None, stated_unit: str | None) -> list[Span]:
        """Return each row's span. `setting` is `data.columns.times`, and `stated_unit` stands above the header."""
        unit = setting if setting not in (None, ELAPSED, CLOCK) else stated_unit
        readings = [Reading(origin, *units) for origin in self._origins(setting) for units in self._units(unit)]
        spans = {reading: self._spans(reading) for reading in readings}
        outside = {reading: sum(map(_is_outside, rows, self.sources)) for reading, rows in spans.items()}
        dated = [reading for reading in readings if reading.origin in (_DAY_FIRST, _MONTH_FIRST)]
        if self._days and any(outside[reading] < len(self._onsets) for reading in dated):
            readings, outside = dated, {reading: outside[reading] for reading in dated}  # dates that fit are used
        elif self._days and dated and Form.STAMP not in self._forms:
            self.notes.append("has dates that are not those of its recording's header, and were not used; check both")
        best = [reading for reading in readings if outside[reading] == min(outside.values())]
        self.reading = first = best[0]
        alternatives = [
            reading for reading in best if not _same(spans[reading], spans[first]) and self._is_alternative(reading)
        ]
        fits = outside[first] < len(self._onsets) or not self._onsets
        if not fits and (first.origin != ELAPSED or readings[-1].origin == CLOCK):
            self._refuse_times_outside()
        elif alternatives and fits:
            raise self._ambiguity(first, alternatives[0], spans[first], spans[alternatives[0]])
        elif setting is None:
            self._note_choices(readings)
        self._check(result := spans[self.reading])
        return result

    def _origins(self, setting: str | None) -> list[str]:
        """Return the origins that the onsets could count from, the most likely first."""
        forms, has_start = self._forms, all(source and source.start for source in self.sources)
        of_day = forms <= {Form.PAIR, Form.CLOCK, Form.DAYTIME, Form.STAMP}
        daytimes = [row for row, time in enumerate(self._onsets) if time.form in (Form.DAYTIME, Form.STAMP)]
        if daytimes and not of_day:
            raise self.onset.error(daytimes[0], "is a time of day among times that are not. Write all in one way")
        if forms == {Form.STAMP} and all(time.dates[0].year == _EPOCH.year for time in self._onsets):
            return [_FROM_1970]
        is_unix = forms == {Form.NUMBER} and min(time.value for time in self._onsets) > _LEAST_UNIX_S
        if not of_day or not forms:
            return [ELAPSED, _UNIX] if is_unix and has_start and setting != ELAPSED else [ELAPSED]
        needs_clock = bool(daytimes) or setting == CLOCK
        if needs_clock and not has_start:
            raise self.onset.error(0, "is a time of day, and no start of its recording is known. Give seconds from it")
        has_dates = forms == {Form.STAMP} or (bool(self._days) and all(self._days))
        dated = [_DAY_FIRST, _MONTH_FIRST] if has_dates else []
        if has_dates and any(time.zone_s for time in self._onsets):
            dated.append(_IN_UTC)
        if Form.STAMP in forms and setting != CLOCK:
            return dated or [CLOCK]
        if needs_clock:
            return [*dated, CLOCK]
        said = " ".join((self.onset.heading.aside, *self.onset.heading.words[1:])).casefold()
        is_elapsed = setting is not None or any(word in said for word in (ELAPSED, "from", "since", "relative"))
        is_elapsed |= self.onset.heading.words[:1] == (ELAPSED,)
        is_elapsed |= forms == {Form.PAIR} and _scale_s(self.onset.heading.unit(SECONDS)) == 60
        return [ELAPSED] if is_elapsed or not has_start else [ELAPSED, *dated, CLOCK]

    def _units(self, unit: str | None) -> Iterator[tuple[str, str]]:
        """Return the possible units of the onsets and the lengths. A column with none has seconds, or the other's."""
        own = [self._own_unit(self.onset, self._onsets, unit), self._own_unit(self.length, self._lengths, unit)]
        colons = [column and _has_fields(column) for column in (self.onset, self.length)]
        options = [
            [mine] if mine else [SECONDS, theirs] if theirs and not in_colons and _scale_s(theirs) != 1 else [SECONDS]
            for mine, theirs, in_colons in zip(own, own[::-1], colons[::-1], strict=True)
        ]
        return ((one, other) for one, other in product(*options) if one and other)

    def _own_unit(self, column: Column | None, times: Sequence[Time | None], given: str | None) -> str | None:
        if column is None:
            return SECONDS
        unit, forms = column.heading.unit(SECONDS), {time.form for time in times if time}
        if Form.NUMBER not in forms:
            return unit or given or SECONDS
        unknown = column.heading.aside if _has_fields(column) else column.heading.unknown_unit(SECONDS)
        if unknown and not given and forms == {Form.NUMBER} and any(time and time.value for time in times):
            raise UserError(
                f"{column.place} has bare numbers under {column.name}, and {unknown!r} is no unit that they can be "
                "read in. Convert them, or name their unit with data.columns.times."
            )
        if (unit := given if unknown else unit or given) == SAMPLES and not all(self.sources):
            raise UserError(f"{column.place} counts {column.name} in samples, and no rate is known. Give seconds.")
        return SECONDS if unit and _scale_s(unit) == 1 else unit

    def _spans(self, reading: Reading) -> list[Span]:
        spans = []
        for row, (onset, length, source) in enumerate(zip(self._onsets, self._lengths, self.sources, strict=True)):
            onset_s = self._moment_s(onset, reading.origin, reading.onset_unit, row)
            if length is None:
                duration_s = math.nan
            elif not self.is_end:
                duration_s = _elapsed_s(length, reading.length_unit, source)
            elif reading.origin in (ELAPSED, _UNIX, _FROM_1970) or Form.STAMP is length.form is onset.form:
                duration_s = self._moment_s(length, reading.origin, reading.length_unit, row) - onset_s
            elif length.form in (Form.NUMBER, Form.SPAN):
                duration_s = -1.0
            else:  # it may end after midnight
                duration_s = (of_day_s(length) - of_day_s(onset) + DAY_S / 2) % DAY_S - DAY_S / 2
            spans.append((round(onset_s, 9), round(duration_s, 9)))
        return spans

    def _moment_s(self, written: Time, origin: str, unit: str, row: int) -> float:
        source = self.sources[row]
        if origin == _FROM_1970 and written.dates:
            return DAY_S * (written.dates[0] - _EPOCH.date()).days + written.value
        if origin in (ELAPSED, _FROM_1970) or not source or not source.start:
            return _elapsed_s(written, unit, source)
        start = source.start.replace(tzinfo=None)
        if origin == _UNIX:
            return _elapsed_s(written, unit, source) - (start - _EPOCH).total_seconds()
        if origin == CLOCK:
            return by_clock_s(written, source)
        day = (written.dates or self._days[row])[origin == _MONTH_FIRST]
        return of_day_s(written) - (written.zone_s if origin == _IN_UTC else 0.0) - _since_midnight_s(start, day)

    def _is_alternative(self, reading: Reading) -> bool:
        """Return whether another reading that fits makes the table ambiguous.

        A reading with dates wins over one by clock times alone, and onsets are in seconds if that fits.
        """
        if self.reading.origin in (_DAY_FIRST, _MONTH_FIRST) and reading.origin == CLOCK:
            return False
        return reading.onset_unit == self.reading.onset_unit

    def _ambiguity(self, first: Reading, other: Reading, spans: list[Span], others: list[Span]) -> UserError:
        """Return the error for two readings that both fit the recordings but give different times."""
        row = next(row for row, pair in enumerate(zip(spans, others, strict=True)) if not _same(pair[:1], pair[1:]))
        if first.origin == other.origin and self.length:
            problem = (
                f"gives no unit for {self.length.name}, which could be in {first.length_unit} or in "
                f"{other.length_unit} like {self.onset.name}"
            )
            remedy = f"Choose with data.columns.times=s or data.columns.times={_as_setting(other.length_unit)}"
        else:
            problem = (
                f"could have {_WORDING[first.origin]} or {_WORDING[other.origin]}: {self.onset.cells[row]} in line "
                f"{self.onset.lines[row]} is at {spans[row][0]:,.6g} s or at {others[row][0]:,.6g} s"
            )
            remedy = "Choose with data.columns.times=elapsed or data.columns.times=clock"
            remedy = remedy if first.origin == ELAPSED else "Write the dates as 2021-03-01, with no time zone"
        return UserError(f"{self.onset.place} {problem}. {remedy}.")

    def _refuse_times_outside(self) -> None:
        if (source := self.sources[0]) is None or source.cut_short or source.start is None:
            return
        is_dated = Form.STAMP in self._forms
        readings = "" if self.reading.origin != ELAPSED else ", as a clock time or as a time from the start"
        problem = (
            f"has {self.onset.cells[0]} in line {self.onset.lines[0]}, which{readings} lies outside "
            f"{source.path.name}. That starts at {source.start:%Y-%m-%d %H:%M:%S} and lasts {source.duration_s:,.6g} s"
        )
        remedy = "If only its date is wrong, add data.columns.times=clock" if is_dated else "Check both"
        raise UserError(f"{self.onset.place} {problem}. {remedy}.")

    def _note_choices(self, readings: Sequence[Reading]) -> None:
        origin, *units = self.reading
        if origin != ELAPSED or readings[-1].origin == CLOCK:
            self.notes.append(f"was read as {_WORDING[origin]}, which fit the recording; see data.columns.times")
        if origin == ELAPSED and Form.PAIR in self._forms and not self.onset.heading.unit(SECONDS):
            self.notes.append("has times such as 02:05, read as minutes and seconds; data.columns.times=h reads hours")
        for column, unit, usual in zip((self.onset, self.length), units, readings[0][1:], strict=True):
            if column and unit != usual:
                self.notes.append(
                    f"gives no unit for {column.name}. In seconds an event would run far past the recording's end, or "
                    f"end before its onset, so it was read in {unit} like the other column"
                )

    def _check(self, spans: Sequence[Span]) -> None:
        for row, ((onset_s, duration_s), source) in enumerate(zip(spans, self.sources, strict=True)):
            if not abs(onset_s) < 1e15:
                raise self.onset.error(row, "is too large for a time. Mend that line")
            if self.length and (duration_s < 0 or duration_s > 1e15):
                raise self.length.error(row, "puts the event's end before its onset, or far beyond. Mend that line")
            if self.reading.origin == CLOCK and source and onset_s + DAY_S < source.duration_s:
                raise self.onset.error(row, f"is a clock time on more than one day of {source.path.name}. Add its date")


def _has_fields(column: Column) -> bool:
    """Return whether its heading gives a form such as mm:ss or min.sec, and not one unit."""
    return re.search(r"[a-zA-Z][:.][a-zA-Z]", column.heading.aside) is not None


def _scale_s(unit: str | None) -> float | None:
    return scale_of(unit, SECONDS) if unit else None


def _as_setting(unit: str) -> str:
    return {1e-6: "us", 1e-3: "ms", 60.0: "min", 3600.0: "h"}.get(_scale_s(unit) or 0, unit)


def _elapsed_s(written: Time, unit: str, source: Source | None) -> float:
    if written.form is Form.NUMBER and unit == SAMPLES and source:
        return written.value / source.sample_rate_hz
    if written.form is Form.NUMBER:
        return written.value * (_scale_s(unit) or 1)
    return written.value * (60 if written.form is Form.PAIR and _scale_s(unit) == 3600 else 1)


def by_clock_s(written: Time, source: Source) -> float:
    """Return the seconds from a recording's start to a time of day, on the day that puts it nearest to the samples."""
    assert source.start is not None
    start = source.start.replace(tzinfo=None)
    after_s = (of_day_s(written) - _since_midnight_s(start, start.date())) % DAY_S
    is_before_start = after_s - source.duration_s > DAY_S - after_s  # nearer to the start than to the end
    return after_s - DAY_S if is_before_start else after_s


def of_day_s(written: Time) -> float:
    """Return a time of day in seconds since midnight."""
    return written.value * (60 if written.form is Form.PAIR else 1)


def _since_midnight_s(moment: datetime, day: date) -> float:
    return (moment - datetime.combine(day, time())).total_seconds()


def _is_outside(span: Span, source: Source | None) -> bool:
    onset_s, duration_s = span[0], 0.0 if math.isnan(span[1]) else span[1]
    if duration_s < 0 or source is None:
        return duration_s < 0
    overrun_s = onset_s + duration_s - source.duration_s
    is_far = overrun_s > max(_FAR_S, _FAR_SHARE * source.duration_s)
    return onset_s > source.duration_s or onset_s + duration_s < 0 or is_far


def _same(spans: Sequence[Span], others: Sequence[Span]) -> bool:
    pairs = (pair for span, other in zip(spans, others, strict=True) for pair in zip(span, other, strict=True))
    return not any(abs(one - other) > 1e-6 for one, other in pairs)
