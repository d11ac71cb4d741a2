"""Events: labelled spans of a recording."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from hwtrain.recordings.meanings import names_seizure

_STARTS, _ENDS = (
    {"start", "starts", "onset", "begin", "begins", "on", "started", "began", "beginning"},
    {"end", "ends", "offset", "stop", "stops", "off", "ended", "stopped", "finished", "over", "termination", "done"},
)


class Event(NamedTuple):
    """A labelled span of a recording, in seconds from its first sample."""

    onset_s: float
    duration_s: float
    label: str

    @property
    def end_s(self) -> float:
        """The time at which the event ends."""
        return self.onset_s + self.duration_s


def paired(marks: Iterable[Event]) -> list[Event]:
    """Return the events in time order, joining each mark `X start` and the next mark `X end` into one event X."""
    events: list[Event] = []
    waiting, names = dict[str, int](), dict[str, str]()
    for mark in sorted(marks, key=lambda mark: mark.onset_s):
        if mark.duration_s:
            events.append(mark)
            continue
        words = re.split(r"[\s_:-]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", mark.label.strip()))
        name = " ".join(word for word in words if word.casefold() not in _STARTS | _ENDS | {"of"})
        key = "seizure" if names_seizure(name) else name.casefold()
        ends = bool(_ENDS & {word.casefold() for word in words})
        if ends and not name and key not in waiting and len(waiting) == 1:  # a bare "end"
            (key,) = waiting
            name = names[key]
        if ends and key in waiting:
            index = waiting.pop(key)
            events[index] = Event(events[index].onset_s, mark.onset_s - events[index].onset_s, name or mark.label)
            continue
        starts = bool(_STARTS & {word.casefold() for word in words}) or key == "seizure"
        if starts and not ends and key != "recording":
            waiting[key], names[key] = len(events), name
        events.append(mark)
    return events


def united(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return (onset, end) pairs in time order, merging those that overlap or touch."""
    result: list[tuple[float, float]] = []
    for onset_s, end_s in sorted(spans):
        if result and onset_s <= result[-1][1]:
            result[-1] = result[-1][0], max(result[-1][1], end_s)
        else:
            result.append((onset_s, end_s))
    return result
