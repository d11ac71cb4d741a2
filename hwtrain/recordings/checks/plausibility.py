"""Plausibility checks of events and rates, since a misread time or rate raises no error by itself."""

from collections.abc import Sequence

from hwtrain.recordings.events import Event, united
from hwtrain.recordings.formats.arrays import MatrixSource, MemorySource
from hwtrain.recordings.formats.delimited import TextSource
from hwtrain.recordings.meanings import names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Hints, Source
from hwtrain.utils.notes import counted

_OVERRUN_S = 1.0  # marks are often rounded to seconds
_NEARLY_ALL, _BRIEFEST_S = 0.9, 0.25
_USUAL_RATES_HZ = (30.0, 50_000.0)

USUAL_SIZES_V = (2e-7, 1e-2)  # the RMS of any brain signal, from below an amplifier's noise to above any seizure


def event_oddities(source: Source, events: Sequence[Event]) -> list[str]:
    """Return phrases on events that lie outside a recording, or between two of its samples."""
    phrases, duration_s, remedy = [], source.duration_s, "; check the unit of the times, and the sampling rate"
    if late := [event for event in events if event.onset_s > duration_s]:
        phrases.append(f"has {counted(len(late), 'event')} after its end{remedy}")
    if any(0 < event.duration_s < 0.5 / source.sample_rate_hz for event in events):
        phrases.append(f"has an event that is shorter than a sample{remedy}")
    if early := [event for event in events if event.end_s < 0]:
        phrases.append(f"has {counted(len(early), 'event')} before its start")
    if overruns_s := [e.end_s - duration_s for e in events if e.onset_s <= duration_s < e.end_s - _OVERRUN_S]:
        phrases.append(
            f"lasts {duration_s:,.6g} s, and has an event that runs {max(overruns_s):,.6g} s past its end{remedy}"
        )
    return phrases


def coverage_oddities(source: Source, targets: Sequence[Event]) -> list[str]:
    """Return phrases if the events to detect cover nearly all of a recording, or are too short for seizures."""
    spans_s = united((max(event.onset_s, 0), min(event.end_s, source.duration_s)) for event in targets)
    covered_s = sum(max(end_s - onset_s, 0) for onset_s, end_s in spans_s)
    phrases = []
    if covered_s > _NEARLY_ALL * source.duration_s:
        phrases.append("is nearly all covered by events to detect; check their labels, their ends and their unit")
    if brief := [event for event in targets if event.duration_s < _BRIEFEST_S and names_seizure(event.label)]:
        phrases.append(f"has a seizure of only {brief[0].duration_s:.2g} s; check its end, and the unit of the times")
    return phrases


def rate_oddities(rate_hz: float) -> list[str]:
    """Return a phrase if a sampling rate is unlikely for a brain signal."""
    if _USUAL_RATES_HZ[0] <= rate_hz <= _USUAL_RATES_HZ[1]:
        return []
    return [f"is sampled at {rate_hz:,.6g} Hz, which is unlikely for a brain signal; check its rate or times"]


def assumes_unit(source: Source) -> bool:
    """Return whether any of a file's channels is read in `data.unit`, since the file states none."""
    if isinstance(source, MemorySource):  # which is in volts
        return False
    is_noted = any("data.unit" in phrase for phrase in source.notes)
    return is_noted or (isinstance(source, MatrixSource) and source.assumes_unit)


def unused_hints(hints: Hints, recordings: Sequence[Recording]) -> list[str]:
    """Return a sentence for each setting in `hints` that the user gave and that has no effect on these files."""
    sources = [recording.source for recording in recordings]
    has_text = any(isinstance(source, TextSource) for source in sources)
    has_tables = has_text or any(r.events is not None and r.events is not r.source.annotations for r in recordings)
    is_unused = {
        "unit": hints.unit != Hints.unit and not any(map(assumes_unit, sources)),
        "channel_names": hints.channel_names and not any(isinstance(source, MatrixSource) for source in sources),
        "variable": hints.variable and not any(source.path.suffix.lower() == ".mat" for source in sources),
    }
    for key in hints.columns.given():
        is_unused[f"columns.{key}"] = key != "subject" and not (has_text if key in ("time", "wrapped") else has_tables)
    return [f"data.{key} has no effect on these files." for key, unused in is_unused.items() if unused]
