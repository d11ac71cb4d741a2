"""Events, and what their labels mean."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_TUSZ_TYPES = {"fnsz", "gnsz", "spsz", "cpsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"}
_SEIZURE_WORDS = {"sz", "seiz", "seizure", "seizures", "ictal", *_TUSZ_TYPES}
_NEGATING_PREFIXES = {"non", "pre", "post", "inter", "peri"}
_NEGATING_WORDS = {"no", "not", "without", "before", "after", "between", "free", "psychogenic"}
_BACKGROUND = {"bckg", "background", "baseline", "normal", "none", "interictal", "nonseizure"}
_STARTS, _ENDS = (
    {"start", "starts", "onset", "begin", "begins", "on"},
    {"end", "ends", "offset", "stop", "stops", "off"},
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


def names_seizure(label: str) -> bool:
    """Return whether a label names a seizure.

    `sz_foc`, `ictal` and `non-motor seizure` do. `preictal`, `no seizure` and `seizure-free` do not.
    """
    words = _words(label)
    if (position := next((index for index, word in enumerate(words) if word in _SEIZURE_WORDS), None)) is None:
        return False
    before = words[:position]
    negated = _NEGATING_WORDS & {*before} or _NEGATING_PREFIXES & {*before[-1:]} or "nonepileptic" in "".join(before)
    return not negated and "free" not in words[position + 1 : position + 2]


def names_background(label: str) -> bool:
    """Return whether a label names background, either plainly or by negating a seizure, as `no seizure` does."""
    return is_plain_background(label) or (not names_seizure(label) and bool(_SEIZURE_WORDS & {*_words(label)}))


def is_plain_background(label: str) -> bool:
    """Return whether a label names background in so many words, as `bckg` does.

    That `no seizure` is background too is an interpretation, which the user should hear of.
    """
    return bool(words := {*_words(label)}) and words <= _BACKGROUND


def paired(marks: Iterable[Event]) -> list[Event]:
    """Return the events in time order, with an instant `X start` and the next instant `X end` made into one event X."""
    events: list[Event] = []
    waiting: dict[str, int] = {}
    for mark in sorted(marks, key=lambda mark: mark.onset_s):
        if mark.duration_s:
            events.append(mark)
            continue
        words = re.split(r"[\s_:-]+", mark.label.strip())
        name = " ".join(word for word in words if word.casefold() not in _STARTS | _ENDS | {"of"})
        key = "seizure" if names_seizure(name) else name.casefold()
        ends = bool(_ENDS & {word.casefold() for word in words})
        if ends and key in waiting:
            index = waiting.pop(key)
            events[index] = Event(events[index].onset_s, mark.onset_s - events[index].onset_s, name or mark.label)
            continue
        starts = bool(_STARTS & {word.casefold() for word in words}) or key == "seizure"
        if starts and not ends and key != "recording":
            waiting[key] = len(events)
        events.append(mark)
    return events


def united(spans: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return (onset, end) pairs in time order, with those that overlap or touch made into one."""
    result: list[tuple[float, float]] = []
    for onset_s, end_s in sorted(spans):
        if result and onset_s <= result[-1][1]:
            result[-1] = result[-1][0], max(result[-1][1], end_s)
        else:
            result.append((onset_s, end_s))
    return result


def _words(label: str) -> Sequence[str]:
    return re.findall(r"[^\W\d_]+", label.casefold())
