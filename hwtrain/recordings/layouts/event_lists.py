"""Merging the lists of a recording's events, so that no seizure that one of them has becomes background."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_table import in_order
from hwtrain.recordings.events import Event
from hwtrain.recordings.meanings import UNNAMED, denies_seizure, mentions_seizure, names_seizure
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.source import Source
from hwtrain.recordings.typos import misspells_seizure
from hwtrain.utils.notes import note

OWN, INHERITED, NAMED_AFTER, SHEET = range(4)  # how a list was matched to a recording, the most reliable first

_SAME_SEIZURE_S = 60.0  # a button that is pressed, or a remark that is typed, lies this near to its seizure
_CHOOSE = "Leave one out with data.exclude, or choose a sheet with data.events"


class EventList(NamedTuple):
    """One file's events for one recording."""

    kind: int
    table: str
    events: list[Event]
    topic: str = ""  # what its name says that it lists, as in r1_artifacts.csv


def merged(name: str, lists: Sequence[EventList], source: Source, prefer_tables: bool) -> list[Event]:
    """Return a recording's events from all its lists, and from its own annotations where the lists leave room."""
    lists = sorted(lists, key=lambda entry: entry.kind)
    events, own = _of_all(name, lists), own_seizures(source)
    if own and lists[0].kind > INHERITED and not any(map(is_seizure, events)):
        note(name, "marks seizures itself, which its table lacks; they were used")
        return in_order([*events, *own])
    if (lacking := _lacking(own, events)) and not prefer_tables:
        refuse(
            name,
            f"marks {lacking[0].label!r} at {lacking[0].onset_s:g} s itself, which {lists[0].table} lacks",
            "Add it there, as a seizure or as background, or ignore such marks with data.prefer_tables=true",
        )
    if source.annotations:
        note(name, f"has a table of events, so its own annotations{', with seizures,' if own else ''} were not used")
    return events


def own_seizures(source: Source) -> list[Event]:
    """Return the seizures among a file's own annotations, however they are spelt."""
    return [mark for mark in source.annotations or () if names_seizure(mark.label) or misspells_seizure(mark.label)]


def is_seizure(event: Event) -> bool:
    """Return whether an event is a seizure, as one without a label is taken to be."""
    return event.label == UNNAMED or names_seizure(event.label)


def _of_all(name: str, lists: Sequence[EventList]) -> list[Event]:
    """Return the events of a recording's lists. Two lists of the same topic must agree."""
    by_topic: dict[str, EventList] = {}
    for entry in _in_use(lists):
        if entry.kind == NAMED_AFTER:
            note(entry.table, "was taken for the events of the recording that it is named after")
        first = by_topic.setdefault(entry.topic, entry)
        if [event[:2] for event in first.events] != [event[:2] for event in entry.events]:
            raise UserError(f"{first.table} and {entry.table} list different events for {name}. {_CHOOSE}.")
        for mine, theirs in zip(first.events, entry.events, strict=True):
            if names_seizure(theirs.label) and denies_seizure(mine.label):
                phrase = f"has a seizure at {mine.onset_s:g} s of {name}, where {first.table} has {mine.label!r}"
                refuse(entry.table, phrase, _CHOOSE)
    return sorted(event for entry in by_topic.values() for event in _labelled(entry, len(by_topic) > 1))


def _in_use(lists: Sequence[EventList]) -> Iterator[EventList]:
    """Yield the lists to merge. Beside a recording's own table, one named after it counts if it adds seizures."""
    own = lists[0]
    for entry in lists:
        if entry.kind != NAMED_AFTER or own.kind > INHERITED:
            yield entry
            continue
        events = _labelled(entry, mentions_seizure(entry.table.rpartition("/")[2]))
        if not _lacking([event for event in events if names_seizure(event.label)], own.events):
            note(entry.table, "was not used, since its recording has a table named as its events")
        elif entry.topic or not any(map(is_seizure, own.events)):
            yield entry._replace(topic=entry.topic or "seizure")
        else:
            refuse(entry.table, f"has seizures that {own.table} lacks", _CHOOSE)


def _labelled(entry: EventList, are_seizures: bool) -> list[Event]:
    """Return a list's events. Those without a label are named after its topic, or else as seizures if they are."""
    label = entry.topic or ("seizure" if are_seizures else UNNAMED)
    return [event._replace(label=label) if event.label == UNNAMED else event for event in entry.events]


def _lacking(seizures: Sequence[Event], events: Sequence[Event]) -> list[Event]:
    """Return the seizures of which these events say nothing: neither that there is one, nor that there is none."""
    verdicts = [event for event in events if is_seizure(event) or denies_seizure(event.label)] if seizures else []

    def is_judged(seizure: Event, verdict: Event) -> bool:
        apart_s = max(verdict.onset_s - seizure.end_s, seizure.onset_s - verdict.end_s)
        return apart_s <= (_SAME_SEIZURE_S if is_seizure(verdict) else 0)

    return [seizure for seizure in seizures if not any(is_judged(seizure, verdict) for verdict in verdicts)]
