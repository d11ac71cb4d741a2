"""A recording: a signal file with what is known about it."""

from collections.abc import Sequence
from dataclasses import dataclass

from hwtrain.recordings.events import Event
from hwtrain.recordings.source import Source


@dataclass(frozen=True, eq=False)
class Recording:
    """A signal file with a label if it is a segment, with events if it is continuous, or with neither if unlabelled."""

    name: str  # unique in its corpus, and unchanged if the corpus is moved
    source: Source
    label: int | None = None
    events: Sequence[Event] | None = None
    subject: str | None = None
    timeline: str | None = None  # recordings with the same timeline share a clock, and do not overlap
    clock_s: float = 0.0  # where it starts on its timeline
    channel: str | None = None  # HFOs are marked channel by channel, so each is a recording of its own
    others: Sequence[Event] = ()  # its HFOs of other kinds than the one to detect
    untaken: Sequence[Event] = ()  # its events with other labels than those to detect
