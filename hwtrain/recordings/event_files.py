"""Tables of events: BIDS and SzCORE TSV, TUSZ's CSV and TSE, and plain CSV."""

import re
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event, paired
from hwtrain.recordings.hfo_marks import is_bare_kind
from hwtrain.recordings.text import NOT_GIVEN, Column, parse_number, read_table, read_text

_ONSET = ("onset", "start", "start time", "onset time", "begin", "seizure start", "seizure onset", "time")
_END = ("end", "stop", "offset", "end time", "stop time", "offset time", "seizure end", "seizure offset")
_LABEL = ("eventType", "trial_type", "label", "type", "event", "description", "annotation", "class")
_CHANNELS = ("channels", "channel")
_SECONDS_PER = {"": 1.0, " s": 1.0, " sec": 1.0, " secs": 1.0, " seconds": 1.0, " ms": 1e-3, " min": 60.0}
_CLOCK = re.compile(r"([0-9]+):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")

UNNAMED = "event"  # the label in a table that has none


def read_events(path: Path) -> list[Event]:
    """Return the events of a table, in time order. A header with no rows says that there are no events."""
    if path.suffix.lower().startswith(".tse"):
        return _read_tse(path)
    onset, end, duration = (
        {name + unit: scale for name in names for unit, scale in _SECONDS_PER.items()}
        for names in (_ONSET, _END, ["duration", "dur", "length"])
    )
    columns = read_table(path, [list(onset)], [list(end), list(duration), _LABEL, _CHANNELS])
    starts = columns["onset"]
    onsets_s = _seconds(starts, onset)
    if lengths := columns.get("duration"):
        durations_s = _seconds(lengths, duration, may_lack=True)
    elif lengths := columns.get("end"):
        durations_s = [round(stop - start, 9) for start, stop in zip(onsets_s, _seconds(lengths, end), strict=True)]
    elif "eventType" not in columns:
        raise UserError(f"{path} has onsets, but no column named duration or end. Add one, with 0 for instants.")
    else:
        lengths, durations_s = starts, [0.0] * len(onsets_s)
    for duration_s, cell in zip(durations_s, lengths.cells, strict=True):
        if duration_s < 0:
            raise lengths.error(*cell, "puts the event's end before its onset. Mend that line")
    labels = [cell for _, cell in columns["eventType"].cells] if "eventType" in columns else [""] * len(onsets_s)
    labels = [UNNAMED if label.casefold() in NOT_GIVEN else label for label in labels]
    events = list(map(Event, onsets_s, durations_s, labels))
    if "channels" in columns:
        cells = zip(events, columns["channels"].cells, strict=True)
        events = [mark for event, (_, cell) in cells for mark in _on_channels(event, cell)]
    return paired(sorted(set(events)))


def _on_channels(event: Event, cell: str) -> list[Event]:
    """An HFO is an event on each of its channels, labelled as in `ripple_AHR3-4`."""
    if not is_bare_kind(event.label) or cell.casefold() in NOT_GIVEN:
        return [event]
    return [event._replace(label=f"{event.label}_{name.strip()}") for name in cell.removeprefix("'").split(",")]


def _seconds(column: Column, scales: dict[str, float], may_lack: bool = False) -> list[float]:
    """Numbers in the heading's unit, or hours, minutes and seconds from the recording's start."""
    if column.cells and all(clocks := [_CLOCK.fullmatch(cell) for _, cell in column.cells]):
        return [
            3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", ".")) for clock in clocks if clock
        ]
    cells = [(line, "0" if may_lack and cell.casefold() in NOT_GIVEN else cell) for line, cell in column.cells]
    numbers = Column(column.path, column.heading, cells, column.separator).numbers()
    return [scales[column.heading] * number for number in numbers]


def _read_tse(path: Path) -> list[Event]:
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    if not lines:
        raise UserError(f"{path} is empty. Get it again.")
    events = []
    for number, line in lines:
        if "=" in line or line.startswith("#"):
            continue
        start, stop, label, *_ = (*line.split(), "", "")
        start_s, stop_s = parse_number(start), parse_number(stop)
        if start_s is None or stop_s is None or stop_s < start_s or not label:
            raise UserError(f"{path}, line {number}: {line[:40]!r} is not a start, a stop and a label. Get it again.")
        events.append(Event(start_s, round(stop_s - start_s, 9), label))
    return sorted(events)
