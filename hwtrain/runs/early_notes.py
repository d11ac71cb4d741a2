"""Printing a job's notes once, before its long work, while the user can still act on them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from hwtrain.report.console import print_lines
from hwtrain.utils.attributes import with_value
from hwtrain.utils.notes import counted, some_of

_MOST_NAMED = 10
_printed = ContextVar("printed", default=False)


def print_notes(notes: Sequence[str]) -> None:
    """Print a job's notes, unless the job that it is a part of has done so."""
    if not _printed.get():
        print_lines(*notes)


@contextmanager
def notes_already_printed() -> Iterator[None]:
    """Keep the jobs inside the block from printing their notes."""
    with with_value(_printed, True):
        yield


def merged(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each note of several named jobs once. One that only some of them have begins with their names."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"{some_of(names, _MOST_NAMED)}: {note}" for note, names in owners.items()
    ]


def reminder(notes: Sequence[str]) -> list[str]:
    """Return the sentence that stands for the notes below the results, or nothing if there are none."""
    return [f"See the {counted(len(notes), 'note')} above the results, or in the report."] if notes else []


def with_reminder(data: Mapping[str, Any]) -> dict[str, Any]:
    """Return a description of the data with `reminder` in place of its notes."""
    return {**data, "notes": reminder(data["notes"])}
