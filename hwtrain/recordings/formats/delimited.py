"""Signals as text or in a worksheet: which of the columns are channels, and which are times, counters or labels."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats import labchart, openbci
from hwtrain.recordings.formats.arrays import MatrixSource
from hwtrain.recordings.formats.signal_units import is_other_unit
from hwtrain.recordings.formats.text_matrix import WRAPPED, TextMatrix, text_matrix
from hwtrain.recordings.formats.time_stamps import Times, pauses_in
from hwtrain.recordings.formats.timeline import set_marks
from hwtrain.recordings.meanings import UNNAMED, mentions_seizure, names_seizure
from hwtrain.recordings.signal_names import names_brain
from hwtrain.recordings.source import Hints, NoSignalError, Samples, volts_per
from hwtrain.recordings.tables.choices import NONE, Columns
from hwtrain.recordings.tables.headings import SAMPLES, Heading, heading_of
from hwtrain.recordings.tables.units import SECONDS, scale_of
from hwtrain.utils.files import stamp
from hwtrain.utils.notes import counted, some_of

_MOST_SPACING_ROWS = 4
_FEWEST_SAMPLES = 16
_EXAMINED, _AT_ONCE = 4096, 1 << 18  # samples
_LATEST = 1e30  # in any unit of time
_UNIX_MS = (5e11, 5e12)
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "elapsed", "datetime", "clock", "zeit", "temps", "tiempo"}
_COUNTER_WORDS = {"index", "idx", "sample", "samples", "number", "no", "n", "unnamed", "frame", "row", "counter", "0"}
_LABEL_WORDS = {"label", "labels", "class", "target", "event", "events", "annotation", "is", "y"}
_SUBJECT_LIST_WORDS = {"id", "age", "sex", "gender", "weight", "dose", "patient", "subject", "animal", "group", "file"}
_WITH_UNIT = re.compile(r"(.*?)(?:\s*[(\[]\s*|,? in |,\s*|\s*/\s*|[\s_])([^\s()\[\]_,]+)\s*[)\]]?")
_CURRENT = re.compile(r"(?i)(i[ _]?m?|current)[ _]?[0-9]*")


class TextSource(MatrixSource):
    """A signal in a text, CSV or .xlsx file, whose separator, headings and times are found from its content."""

    def __init__(self, path: Path, hints: Hints) -> None:
        super().__init__(path)
        self._wrapped = hints.columns.wrapped
        matrix = self._matrix()
        self.notes += matrix.notes
        self.cut_short, self._gains = matrix.cut_short, list[Samples]()
        texts = matrix.headings or [""] * matrix.shape[0]
        headings, start = [heading_of(text) for text in texts], matrix.read(0, min(matrix.shape[1], _EXAMINED))
        timing = _timing(matrix, headings, start, hints.columns)
        eeg_count = None if matrix.headings else openbci.eeg_count(matrix.preamble, matrix.rates_hz, start)
        if eeg_count:
            later = {**timing, **dict.fromkeys(openbci.stamp_rows(start), 1)}
            timing = {0: 3} | {row: rank for row, rank in later.items() if row > eeg_count}
        if matrix.block_headers:  # the header names every channel
            timing = {row: rank for row, rank in timing.items() if texts[row] == labchart.TIME or rank < 0}
        self._rows = [row for row in range(len(texts)) if row not in timing]
        self._check_is_signal(matrix, headings, any(rank < 2 for rank in timing.values()))
        time_row = None if hints.columns.time == (NONE,) else min(timing, key=timing.__getitem__, default=None)
        if others := [texts[row] or f"column {row + 1}" for row in timing if row != time_row or timing[row] > 1]:
            self.notes.append(f"has columns of times or counters, which are no channels: {some_of(others, 10)}")
        if not matrix.headings and len(self._rows) > 1 and not timing and not matrix.is_transposed:
            self.notes.append(f"has {len(self._rows)} columns with no names, each read as a channel. {WRAPPED}")

        parts = _names_and_units([texts[row] for row in self._rows])
        file_volts = matrix.volts or (openbci.VOLTS if openbci.is_log(matrix.preamble) else None)
        volts = [volts_per(unit) or file_volts for _, unit in parts]
        names = [name or str(number) for number, (name, _) in enumerate(parts, 1)] if matrix.headings else None
        times = None if time_row is None else self._times(matrix, headings[time_row], time_row, hints.columns)
        if eeg_count and len(hints.channel_names or ()) == eeg_count:
            rest = map(str, range(eeg_count + 1, len(self._rows) + 1))
            hints = replace(hints, channel_names=[*(hints.channel_names or ()), *rest])
        self._describe(matrix, _without_names_of(timing, len(texts), hints), times, names, volts)
        self.mark_unfit("not a brain signal" if eeg_count and row > eeg_count else "" for row in self._rows)
        self._check_units(matrix, parts, hints)
        self._read_labels(matrix, headings, start, hints.columns)
        self._read_comments(matrix.comments)
        self.start = matrix.start
        if time_row is not None and time_row == matrix.clock_row:
            self.first_time_s = matrix.clock_start_s
        self.notes = list(dict.fromkeys(self.notes))  # its times may have been read twice

    def values(self, channels: Sequence[int], first: int, last: int) -> NDArray[Any]:
        return self._matrix().read(first, last)[[self._rows[channel] for channel in channels]]

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        samples = super().read(part, channels, first, last)
        return samples * self._gains[part][list(channels), None] if self._gains else samples

    def _matrix(self) -> TextMatrix:
        return text_matrix(self.path, self._wrapped, stamp(self.path))

    def _check_is_signal(self, matrix: TextMatrix, headings: Sequence[Heading], has_times: bool) -> None:
        remedy = "Give a file with a column for each channel"
        if not self._rows:
            raise NoSignalError(f"{self.path} has times, but no signal. {remedy}.")
        if (has_times and not any("day" in heading.key for heading in headings)) or matrix.rates_hz:
            return
        if matrix.shape[1] < _FEWEST_SAMPLES:
            raise NoSignalError(f"{self.path} has too few numbers for a signal. {remedy}.")
        words = {word for heading in (*headings, *map(heading_of, matrix.text_headings)) for word in heading.words}
        if (
            words & _SUBJECT_LIST_WORDS
            and not any(names_brain(heading.text) for heading in headings)
            and matrix.shape[1] < _EXAMINED
        ):
            raise NoSignalError(
                f"{self.path} has the headings of a list of subjects or files, not of a signal. {remedy}."
            )

    def _times(self, matrix: TextMatrix, heading: Heading, row: int, choices: Columns) -> Times:
        unit = SECONDS if row == matrix.clock_row else heading.unit(SECONDS) or choices.times
        if unit is None and (unknown := heading.unknown_unit(SECONDS)):
            self.notes.append(
                f"gives its times in {unknown!r}, which is no known unit; data.columns.times can give one"
            )
        return Times(lambda first, last: matrix.read(first, last)[row], scale_of(unit, SECONDS) if unit else None)

    def _describe(
        self, matrix: TextMatrix, hints: Hints, times: Times | None, names: list[str] | None, volts: list[float | None]
    ) -> None:
        shape, stated_hz = (len(self._rows), matrix.shape[1]), self._stated_rate_hz(matrix, hints)
        if times and shape[1] > 1:
            times = self._checked(times, matrix, stated_hz)
        if stated_hz and (pauses := self._pauses(matrix, times, stated_hz, hints, volts)) is not None:
            self.describe(*shape, hints, rate_hz=stated_hz, times=times, names=names, volts=volts, skipped=pauses)
            return
        skipped = {} if times else self._missing(matrix.empty_rows)
        if stated_hz and times and times.seconds_per_unit and shape[1] > 1:
            skipped = pauses_in(times, shape[1], stated_hz)[0]
            steps_s = np.diff(times.read(0, min(shape[1], _EXAMINED))) * times.seconds_per_unit
            periods_s = float(np.median(steps_s)), float(steps_s.mean())
            if any(math.isclose(period_s * stated_hz, 1, rel_tol=0.01) for period_s in periods_s):
                with suppress(UserError):  # the times may show gaps
                    self.describe(
                        *shape, replace(hints, sample_rate_hz=stated_hz), times=times, names=names, volts=volts
                    )
                    if self.sample_rate_hz == stated_hz and len(self.parts) > len(skipped):
                        return
            elif periods_s[0] > 0 and not any(0.8 < period_s * stated_hz < 1.25 for period_s in periods_s):
                raise self._contradiction(stated_hz, 1 / periods_s[0])
            self.notes.append("has times that are irregular, so its stated rate was used in their place")
        try:
            self.describe(*shape, hints, rate_hz=stated_hz, times=times, names=names, volts=volts, skipped=skipped)
        except UserError as error:
            if not any(WRAPPED in note for note in self.notes):
                raise
            raise UserError(f"{error}\nIts {shape[0]} columns are read as channels. {WRAPPED}.") from error

    def _pauses(
        self, matrix: TextMatrix, times: Times | None, rate_hz: float, hints: Hints, volts: list[float | None]
    ) -> dict[int, int] | None:
        """Return the samples missing before a sample, for a recorder whose times do not simply rise with each."""
        if times and openbci.is_log(matrix.preamble) and times.seconds_per_unit:
            pauses, recorded_s = pauses_in(times, matrix.shape[1], rate_hz)
            if recorded_s > 0 and not math.isclose(recorded_s, matrix.shape[1] / rate_hz, rel_tol=0.2, abs_tol=1.0):
                raise self._contradiction(rate_hz, matrix.shape[1] / recorded_s)
            return pauses
        if len(blocks := labchart.blocks_of(matrix.block_headers, times, matrix.shape[1])) < 2:
            return None
        labchart.check_blocks(self.path, blocks)
        usual = [scale or hints.volts for scale in volts]
        for block in blocks:  # each has a voltage range of its own
            stated = [volts_per(unit) for unit in self._labchart_units(matrix, block.header)]
            self._gains.append(np.array([(own or scale) / scale for own, scale in zip(stated, usual, strict=True)]))
        return labchart.pauses(blocks, rate_hz)

    def _labchart_units(self, matrix: TextMatrix, header: labchart.Header) -> list[str]:
        units = header.column_units(matrix.dialect.width)
        return [units[matrix.dialect.numeric[row]] for row in self._rows]

    def _contradiction(self, stated_hz: float, timed_hz: float) -> UserError:
        return UserError(
            f"{self.path} states a rate of {stated_hz:g} Hz, but its times give {timed_hz:g} Hz. "
            "Remove the stated rate, or keep it with data.columns.time=none."
        )

    def _stated_rate_hz(self, matrix: TextMatrix, hints: Hints) -> float | None:
        if hints.sample_rate_hz in matrix.rates_hz:
            return hints.sample_rate_hz
        if len(matrix.rates_hz) > 1:
            rates = some_of(f"{rate_hz:g} Hz" for rate_hz in matrix.rates_hz)
            raise UserError(f"{self.path} states the rates {rates}. Give the right one as data.sample_rate_hz.")
        return next(iter(matrix.rates_hz), None)

    def _checked(self, times: Times, matrix: TextMatrix, stated_hz: float | None) -> Times:
        """Return the times, with a unit if their size shows it. A row for each channel at each time is an error."""
        values = times.read(0, min(matrix.shape[1], _EXAMINED))
        if (is_too_large := np.abs(values) > _LATEST).any():
            raise UserError(f"{self.path} has {values[is_too_large][0]:g} among its times. Correct or remove that row.")
        step, is_repeated = float(np.diff(values).mean()), (np.diff(values) == 0).mean() > 0.4
        if is_repeated and any(
            "chan" in name.casefold() or "electrode" in name.casefold() for name in matrix.text_headings
        ):
            raise UserError(f"{self.path} has a row for each channel at each time. Give each channel a column.")
        if times.seconds_per_unit is None and _UNIX_MS[0] < values[0] < _UNIX_MS[1]:
            return times._replace(seconds_per_unit=1e-3)
        is_in_seconds = stated_hz and 0.01 < step * stated_hz < 100 and step < 0.1
        return times._replace(seconds_per_unit=1.0) if times.seconds_per_unit is None and is_in_seconds else times

    def _missing(self, empty_rows: dict[int, int]) -> dict[int, int]:
        """Return the runs of empty rows that are missing samples, as pandas writes NaN. Short runs are only spacing."""
        missing = {first: count for first, count in empty_rows.items() if count > _MOST_SPACING_ROWS}
        if missing:
            self.notes.append(f"has {sum(missing.values()):,} rows of empty cells, which count as missing samples")
        if spacing := sum(count for first, count in empty_rows.items() if first and first not in missing):
            self.notes.append(f"has {spacing:,} stray rows of empty cells, which were skipped; write NaN to keep them")
        return missing

    def _check_units(self, matrix: TextMatrix, parts: Sequence[tuple[str, str]], hints: Hints) -> None:
        """Mark the channels in a unit that is no voltage. Other text in brackets need not be a unit."""
        if matrix.block_headers:
            others = ["" if volts_per(unit) else unit for unit in self._labchart_units(matrix, matrix.block_headers[0])]
        else:
            others = ["" if volts_per(unit) else _other_unit(name, unit) or matrix.other_unit for name, unit in parts]
        self.mark_unfit(unit and f"in {unit}" for unit in others)
        pairs = zip(parts, others, strict=True)
        if unknown := [unit for (_, unit), other in pairs if unit and not volts_per(unit) and not other]:
            self.notes.append(f"has {some_of(unknown)} in the place of a unit, and was read as data.unit={hints.unit}")

    def _read_comments(self, comments: Sequence[tuple[int, str]]) -> None:
        marks = []
        for sample, text in comments:
            part = bisect_right(self._first_samples, sample) - 1
            since_s = (sample - self._first_samples[part]) / self.sample_rate_hz
            marks.append(Event(self.parts[part].onset_s + since_s, 0.0, text))
        if marks:
            set_marks(self, [*(self.annotations or ()), *marks])

    def _read_labels(self, matrix: TextMatrix, headings: Sequence[Heading], start: Samples, choices: Columns) -> None:
        """Read the events from the columns of 0 and 1 that mark them sample by sample. None is a channel."""

        def is_label(heading: Heading) -> bool:
            is_general = bool(heading.words) and {*heading.words} <= _LABEL_WORDS and heading.words != ("y",)
            return choices.is_named("label", heading) or is_general or mentions_seizure(" ".join(heading.words))

        flags = []
        for channel, row in enumerate(self._rows):
            if row in matrix.answer_rows or (is_label(headings[row]) and not (np.floor(start[row]) < start[row]).any()):
                self.channels[channel] = self.channels[channel]._replace(unfit="labels")
                is_denial = mentions_seizure(headings[row].text) and not names_seizure(" ".join(headings[row].words))
                is_named = choices.is_named("label", headings[row])
                if is_named or (not choices.label and is_label(headings[row]) and not is_denial):
                    flags.append(channel)
        of_flags = [headings[self._rows[channel]] for channel in flags]
        if len(flags) > 1 and not (choices.label or all(names_seizure(" ".join(each.words)) for each in of_flags)):
            names = [self.channels[channel].name for channel in flags]
            self.notes.append(f"has several columns of labels ({some_of(names)}); data.columns.label can choose one")
        elif flags and None not in (lists := list(map(self._events, flags))):
            self.annotations = sorted({event for events in lists for event in events or ()})

    def _events(self, channel: int) -> list[Event] | None:
        events, rate_hz = [], self.sample_rate_hz
        for offset, (onset_s, duration_s) in zip(self._first_samples, self.parts, strict=True):
            count, edges, level = round(duration_s * rate_hz), list[int](), 0.0
            for first in range(0, count, _AT_ONCE):
                flags = np.nan_to_num(self.values([channel], offset + first, offset + min(first + _AT_ONCE, count))[0])
                if not np.isin(flags, (0, 1)).all():
                    self.notes.append(
                        f"has other labels than 0 and 1 under {self.channels[channel].name}, which were not read"
                    )
                    return None
                edges += (first + np.flatnonzero(np.diff(flags, prepend=level))).tolist()
                level = flags[-1]
            pairs = zip(edges[::2], [*edges[1::2], count], strict=False)
            events += [Event(round(onset_s + a / rate_hz, 9), round((b - a) / rate_hz, 9), UNNAMED) for a, b in pairs]
        self.notes.append(f"marks {counted(len(events), 'event')} in its column {self.channels[channel].name}")
        return events


def _timing(matrix: TextMatrix, headings: Sequence[Heading], start: Samples, choices: Columns) -> dict[int, int]:
    """Return a rank for each column of times (below 2) or counters (2 and up). The lowest gives the rate."""
    ranks = {}
    for row, (heading, values) in enumerate(zip(headings, start, strict=True)):
        words, unit = {*heading.name(SECONDS)}, heading.unit(SECONDS)
        has_unit = unit not in (None, SAMPLES)
        is_named = bool(words) and (words <= _TIME_WORDS or (words == {"t"} and (has_unit or not row)))
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(values)
            rises = len(headings) > 1 and len(steps) > 7 and bool((steps >= 0).all()) and values[-1] > values[0]
            is_even = rises and steps.max() < 3 * steps.mean() and not names_brain(heading.text)
        counts = len(headings) > 1 and len(steps) > 7 and (steps == 1).mean() > 0.9 and not names_brain(heading.text)
        if choices.is_named("time", heading):
            ranks[row] = -1
        elif is_named or row == matrix.clock_row or (rises and (has_unit or words & _TIME_WORDS)):
            ranks[row] = 0 if has_unit or row == matrix.clock_row else 1
        elif counts or (rises and words and words <= _COUNTER_WORDS):
            ranks[row] = 3
        elif is_even or (rises and not row and not words):
            ranks[row] = 2
    if choices.time not in ((), (NONE,)) and -1 not in ranks.values():
        listing = some_of((heading.text for heading in headings), 12)
        raise UserError(f"data.columns.time={choices.time[0]} is no column of {matrix.path}. Give one of {listing}.")
    return ranks


def _without_names_of(timing: dict[int, int], columns: int, hints: Hints) -> Hints:
    """Return the hints without the names that `data.channel_names` gives to columns of times or counters."""
    names, channels = hints.channel_names or (), columns - len(timing)
    if not channels < len(names) <= columns:
        return hints
    unnamed = sorted(timing, key=timing.__getitem__)[: columns - len(names)]
    rows = [row for row in range(columns) if row not in unnamed]
    return replace(hints, channel_names=[name for name, row in zip(names, rows, strict=True) if row not in timing])


def _names_and_units(headings: Sequence[str]) -> list[tuple[str, str]]:
    parts = list(map(_name_and_unit, headings))
    if all(unit for _, unit in parts):
        return parts
    # Hipp_V beside Hipp_D is ventral, and not in volts.
    return [
        (text, "") if text[:-2] == name and unit == "V" else (name, unit)
        for text, (name, unit) in zip(headings, parts, strict=True)
    ]


def _other_unit(heading: str, aside: str) -> str:
    """Return a heading's unit if it is that of another quantity than a voltage, as in `x (g)` and `I_pA`."""
    match = _WITH_UNIT.fullmatch(heading[:200])
    name, unit = (match[1], aside or match[2]) if match else ("", aside or heading)
    if unit == "A":  # beside an electrode's name, it is more likely a label
        return unit if _CURRENT.fullmatch(name) else ""
    return unit if is_other_unit(unit) and (aside or (len(unit) > 1 and not unit.isupper())) else ""


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name and unit. Only a voltage is split off the name; other text in brackets stays in it."""
    if len(heading) > 1 and volts_per(heading):
        return heading, heading
    match = _WITH_UNIT.fullmatch(heading[:200])
    if match and volts_per(match[2]):
        return match[1], match[2]
    return heading, heading_of(heading).aside.strip()
