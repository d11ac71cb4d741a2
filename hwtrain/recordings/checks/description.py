"""The description of a recording that `hwtrain inspect` reports."""

from collections.abc import Collection, Sequence
from typing import Any

from hwtrain.recordings.channels import left_out, listed
from hwtrain.recordings.checks.plausibility import assumes_unit, coverage_oddities, event_oddities, rate_oddities
from hwtrain.recordings.checks.quality import Quality
from hwtrain.recordings.events import Event
from hwtrain.recordings.meanings import names_background
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Absent, Source, brain_rate_hz
from hwtrain.utils.notes import counted


def events_of(recording: Recording) -> Sequence[Event]:
    """Return a recording's events or, if it is a segment or has no labels, its file's own annotations."""
    return recording.events if recording.events is not None else recording.source.annotations or ()


def described(
    recording: Recording,
    layout: str,
    classes: Sequence[str],
    targets: Collection[str],
    is_scanned: bool,
    in_use: dict[str, int],
) -> dict[str, Any]:
    """Return a recording's entry in `inspect --json`.

    `targets` are its labels that are taken as positive, and `in_use` has the index of each channel that is read.
    """
    source, events = recording.source, events_of(recording)
    names = listed(source)
    rate_hz = brain_rate_hz(tuple(source.channels[index] for index in in_use.values()) or tuple(source.channels))
    unwanted = {name: left_out(source).get(name, "not chosen") for name in names if name not in in_use}
    phrases = [*source.notes, *rate_oddities(rate_hz), *event_oddities(source, events)]
    phrases += coverage_oddities(source, [event for event in events if event.label in targets])
    if assumes_unit(source) and not any("data.unit" in phrase for phrase in phrases):
        phrases.append("states no unit for some or all channels, which were read in data.unit")
    if dummies := len(source.channels) - len(names):
        phrases.append(f"has {counted(dummies, 'dummy channel')}")
    if len(source.parts) > 1:
        phrases.append(f"has {counted(len(source.parts) - 1, 'gap')}")
    notes = [f"It {phrase}." for phrase in phrases]
    if reasons := ", ".join(f"{name} ({why})" for name, why in unwanted.items()):
        notes.append(f"These channels are left out: {reasons}. data.channels can name those that are not bad.")
    if is_scanned and in_use and not isinstance(source, Absent):
        notes += _quality(source, in_use, rate_hz)
    return {
        "path": str(source.path),
        "layout": layout,
        "sample_rate_hz": rate_hz,
        "duration_s": round(source.duration_s, 9),
        "channels": list(in_use),
        "channel_rates_hz": [source.channels[index].sample_rate_hz for index in in_use.values()],
        "channels_left_out": [
            {"name": name, "sample_rate_hz": source.channels[names[name]].sample_rate_hz, "reason": why}
            for name, why in unwanted.items()
        ],
        "events": [event._asdict() for event in events if not names_background(event.label) or event.label in targets],
        "labelled": recording.label is not None or recording.events is not None or bool(events),
        "class": None if recording.label is None else classes[recording.label],
        "subject": recording.subject,
        "start": source.start and source.start.isoformat(),
        "notes": notes,
    }


def _quality(source: Source, channels: dict[str, int], rate_hz: float) -> list[str]:
    signal = Signal(source, [((index, 1),) for index in channels.values()], rate_hz)
    length = max(round(rate_hz), 16)
    length = max(min(length, *map(signal.samples, range(len(source.parts)))), 16)
    quality = Quality(list(channels), length / rate_hz)
    for chunk in signal.chunks(length):
        quality.usable(source.path.name, signal, chunk.flat, chunk.not_finite)
        quality.examine(source.path.name, chunk)
    return quality.notes()
