"""A recording: a signal file with what is known about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hwtrain.recordings.events import Event
from hwtrain.recordings.source import Source

_MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Recording:
    """A signal file with what is known about it.

    A segment has a label, and a continuous recording has events. With neither, nothing is known of what it shows.
    """

    name: str  # unique in its corpus, and the same wherever the files lie
    source: Source
    label: int | None = None
    events: Sequence[Event] | None = None
    subject: str | None = None
    timeline: str | None = None  # recordings that share one were made in one go, and do not overlap
    clock_s: float = 0.0  # where it starts on its timeline
    channel: str | None = None  # HFOs are marked channel by channel, so each is a recording of its own
    others: Sequence[Event] = ()  # its HFOs of other kinds than the one to detect


def some_of(names: Iterable[str]) -> str:
    """Return the first few distinct names for a message, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _MOST_NAMED:,} more" if len(distinct) > _MOST_NAMED else ""
    return ", ".join(distinct[:_MOST_NAMED]) + more


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 file" or "1,200 files"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
