"""Marks that reached no recording. They stop the run if a seizure could be trained as background for it."""

from collections.abc import Collection, Mapping, Sequence

from hwtrain.recordings.annotations.hfo_marks import marks_of
from hwtrain.recordings.events import Event
from hwtrain.recordings.layouts.event_lists import NAMED_AFTER, OWN, EventList, is_seizure
from hwtrain.recordings.layouts.mark_files import is_named_as_marks
from hwtrain.recordings.meanings import UNNAMED, denies_seizure, may_be_seizure_type, mentions_seizure
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.tables.headings import words_of
from hwtrain.recordings.typos import misspells_seizure, numbers_in
from hwtrain.utils.notes import note, some_of

_PARTIAL = "if those recordings are missing on purpose, give data.partial=true"


class Strays:
    """The rows and the files of marks that no recording took.

    Attributes:
        rows: The labels of the rows that name no recording, by their table and the name in them.
        unmatched: The labels in each file of events that is for no recording.
        unreadable: The recordings, if any, after which each file of marks that cannot be read is named.
    """

    def __init__(self, lists: Mapping[str, Sequence[EventList]], wanted: str | None, is_partial: bool) -> None:
        """`lists` are those of each recording, `wanted` is `data.positive`, and `is_partial` is `data.partial`."""
        self._lists, self._is_partial = lists, is_partial
        self._wanted = {*wanted.casefold().split("+")} if wanted else set()
        self.rows: dict[str, dict[str, set[str]]] = {}
        self.unmatched: dict[str, set[str]] = {}
        self.unreadable: dict[str, Sequence[str]] = {}

    def check(self, has_seizures: bool, only_named: bool) -> None:
        """Refuse the strays that matter. With `only_named`, files that are named after no recording do not."""
        for table, labels_of in self.rows.items():
            phrase = f"names files that match no recording, so their rows were not used: {some_of(labels_of, 10)}"
            names = [name for name, labels in labels_of.items() if self._matter(labels, has_seizures)]
            if names and not self._is_partial:
                refuse(table, f"names {some_of(names, 6)}, which no recording matches", f"Mend that or, {_PARTIAL}")
            elif labels_of:
                note(table, phrase)
        endings = {_ending(e.table) for lists in self._lists.values() for e in lists if e.kind in (OWN, NAMED_AFTER)}
        bare: dict[str | None, list[str]] = {}  # the recordings that lack a table of their own with each ending
        for name, labels in ({} if self._is_partial or only_named else self.unmatched).items():
            may_be_misnamed = is_named_as_marks(name) or _ending(name) in endings or numbers_in(name.rpartition("/")[2])
            if labels == {UNNAMED} and has_seizures and not may_be_misnamed:
                continue  # spans of something else, such as a log of sessions
            ending = _ending(name) if _ending(name) in endings else None
            if ending not in bare:
                bare[ending] = [each for each, lists in self._lists.items() if not _has_own(lists, ending)]
            if (near := _nearest(name, bare[ending], self._lists)) and self._matter(labels, has_seizures):
                refuse(
                    name,
                    f"lists events for no recording, while {some_of(near)} may lack them",
                    f"Name it after its recording, give it a column of files, or leave it out with data.exclude; "
                    f"{_PARTIAL}",
                )
        unlisted = [each for each, lists in self._lists.items() if not _has_list(lists, False)]
        for name, owners in self.unreadable.items():
            if owners:
                must_have_seizures = mentions_seizure(name.rpartition("/")[2])
                lacking = [owner for owner in owners if not _has_list(self._lists[owner], must_have_seizures)]
            else:
                lacking = _nearest(name, unlisted, self._lists)
            if lacking:
                refuse(
                    name,
                    f"seems to hold the marks of {some_of(lacking)}, but cannot be read",
                    "Save them as a table of onset, duration and label, or leave the file out with data.exclude",
                )

    def _matter(self, labels: Collection[str], has_seizures: bool) -> bool:
        """Return whether any of these labels could be one to detect."""
        if not self._wanted and not has_seizures:
            return not all(map(denies_seizure, labels))
        is_sought = (is_seizure(Event(0, 0, each)) or each.casefold() in self._wanted for each in labels)
        is_near = (misspells_seizure(each) or may_be_seizure_type(each) for each in labels)
        return any(is_sought) or any(is_near) or bool(marks_of(Event(0, 0, each) for each in labels))


def _ending(name: str) -> str:
    """Return the last word of a table's name, which tables of one kind share, or else its suffix."""
    stem, _, suffix = name.rpartition("/")[2].removesuffix(".gz").rpartition(".")
    last = "".join(words_of(stem)[-1:])
    return last if last.isalpha() else suffix


def _has_own(lists: Sequence[EventList], ending: str | None) -> bool:
    own = [entry for entry in lists if entry.kind in (OWN, NAMED_AFTER)]
    return any(_ending(entry.table) == ending if ending else not entry.topic for entry in own)


def _has_list(lists: Sequence[EventList], with_seizures: bool) -> bool:
    return any(
        not entry.topic and (not with_seizures or mentions_seizure(entry.table) or any(map(is_seizure, entry.events)))
        for entry in lists
    )


def _nearest(name: str, chosen: Sequence[str], recordings: Collection[str]) -> list[str]:
    """Return those of `chosen` that lie below the nearest folder above a file that has any recordings."""
    folder = covered_folder(name, recordings) if chosen else ""
    return [each for each in chosen if is_below(each, folder)]


def covered_folder(name: str, recordings: Collection[str]) -> str:
    """Return the nearest folder above a file that has recordings below it."""
    folder = name.rpartition("/")[0]
    while folder and not any(is_below(recording, folder) for recording in recordings):
        folder = folder.rpartition("/")[0]
    return folder


def is_below(name: str, folder: str) -> bool:
    """Return whether a file lies below a folder. Both are paths below the root."""
    return not folder or name.startswith(f"{folder}/")
