"""The tables and the sentences in which `detect` says what it found, and what it could not judge."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hwtrain.evaluation.streaming import FoundEvent
from hwtrain.evaluation.trigger import FloatArray
from hwtrain.recordings.source import Source
from hwtrain.report.sections import Section, Table
from hwtrain.report.wording import duration
from hwtrain.tasks.coverage import Coverage, Unscored, joined, time_within
from hwtrain.utils.files import write_bytes, write_csv
from hwtrain.utils.notes import counted, some_of

_UNSCORED_COLUMNS = ("onset", "duration", "reason", "channels")
_MOST_SHOWN = 100  # spans on the page


def write_events(
    path: Path, events: Sequence[FoundEvent], coverages: Sequence[Coverage], source: Source, kind: str, decimals: int
) -> None:
    """Write the events in SzCORE's form. A recording with no event has a row of background for each scored span.

    SzCORE's reader refuses any other type, so the unscored time has a file of its own.
    """
    spans = [(*detection[:2], kind, f"{detection.peak:.2f}", channels) for detection, channels in events] or sorted(
        (onset_s, end_s, "bckg", "n/a", coverage.channels)
        for coverage in coverages
        for onset_s, end_s in coverage.spans_s.tolist()
    )
    rows = [
        {
            **_times(onset_s, end_s, decimals),
            "eventType": event_type,
            "confidence": confidence,
            "channels": ",".join(channels) or "n/a",
            "dateTime": f"{source.start:%Y-%m-%d %H:%M:%S}" if source.start else "n/a",
            "recordingDuration": f"{source.duration_s:.{decimals}f}",
        }
        for onset_s, end_s, event_type, confidence, channels in spans
    ]
    write_csv(path, rows, "\t")


def write_unscored(path: Path, spans: Sequence[Unscored], decimals: int) -> None:
    """Write the spans that could not be judged. If there are none, the file has only its header."""
    rows = [
        {**_times(onset_s, end_s, decimals), "reason": reason, "channels": ",".join(channels) or "n/a"}
        for onset_s, end_s, reason, channels in spans
    ]
    if rows:
        write_csv(path, rows, "\t")
    else:
        write_bytes(path, ("\t".join(_UNSCORED_COLUMNS) + "\n").encode())


def share_in_alarm(events: Sequence[FoundEvent], scored_s: FloatArray) -> float:
    """Return the share of the scored spans that the events cover."""
    alarms_s = joined(np.array([detection[:2] for detection, _ in events]).reshape(-1, 2))
    return min(1.0, float(time_within(alarms_s, scored_s).sum() / np.diff(scored_s).sum()))


def headline_of(events: Sequence[FoundEvent], data: Mapping[str, Any], scored_s: float) -> str:
    """Return a sentence with the number of events, and the time and the channels that were scored."""
    count = f"{len(events) or 'no'} {'event' if len(events) == 1 else 'events'}"
    time, whole = duration(scored_s), duration(data["duration_s"])
    rest = "" if time == whole else f" The rest of its {whole} could not be judged."
    return f"{data['title']}: {count} in {time} of {counted(len(data['channels']), 'channel')}.{rest}"


def event_table(events: Sequence[FoundEvent], decimals: int) -> Table:
    """Return the events as a table."""
    rows = [
        [
            *(f"{time_s:,.{decimals}f}" for time_s in (onset_s, end_s - onset_s, alarm_s)),
            f"{peak:.2f}",
            some_of(channels) or "pooled",
        ]
        for (onset_s, end_s, alarm_s, peak), channels in events
    ]
    return Table(["Onset (s)", "Duration (s)", "Alarm (s)", "Peak score", "Channels"], rows)


def unscored_section(spans: Sequence[Unscored], decimals: int) -> Section:
    """Return a section with the time that was not scored for each reason, and the longest such spans."""
    totals_s: dict[str, float] = {}
    for onset_s, end_s, reason, channels in spans:
        cause = f"{reason} on {some_of(channels)}" if channels else reason
        totals_s[cause] = totals_s.get(cause, 0.0) + end_s - onset_s
    causes = sorted(totals_s, key=totals_s.__getitem__, reverse=True)
    listed = some_of((f"{totals_s[cause]:,.{decimals}f} s ({cause})" for cause in causes), 6)
    longest = sorted(sorted(spans, key=lambda span: span.onset_s - span.end_s)[:_MOST_SHOWN])
    rows = [
        [*_times(onset_s, end_s, decimals).values(), reason, some_of(channels) or "all"]
        for onset_s, end_s, reason, channels in longest
    ]
    return Section(
        "Unscored time",
        [f"Not scored, and so neither an event nor background: {listed}."],
        Table(["Onset (s)", "Duration (s)", "Reason", "Channels"], rows),
        caption=f"These are the longest of {len(spans):,} spans." if len(rows) < len(spans) else "",
    )


def _times(onset_s: float, end_s: float, decimals: int) -> dict[str, str]:
    duration_s = round(end_s, decimals) - round(onset_s, decimals)
    return {"onset": f"{onset_s:.{decimals}f}", "duration": f"{duration_s:.{decimals}f}"}
