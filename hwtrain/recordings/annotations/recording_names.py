"""Finding the recording that a cell of a table names, in whatever way it was typed."""

import re
from collections.abc import Iterable, Sequence

from hwtrain.recordings.formats.opening import READERS

Key = tuple[str, ...]

SPLIT = re.compile(r"(?i)_split-([0-9]+)")  # in BIDS, the number of a part of one recording

_BIDS_KIND = re.compile(r"(?i)_i?eeg$")


def spelling(text: str) -> str:
    """Return a name without its case, punctuation and leading zeros, so that `Rat B-01` and `ratb_1` are the same."""
    parts = re.findall(r"[0-9]+|[^\W\d_]+|[+-]$", re.sub(r"^([0-9]+)\.0$", r"\1", text).casefold())
    return "".join(f"<{part.lstrip('0')}>" if part[0].isdigit() else part for part in parts)


def stems_of(stem: str) -> list[str]:
    """Return the names by which a table may call a recording: with and without BIDS's `_eeg` and `_split-01`."""
    stems = (stem, SPLIT.sub("", stem))
    return list(dict.fromkeys((*stems, *(_BIDS_KIND.sub("", each) for each in stems))))


class Names:
    """An index of a folder's recordings, which finds one by its name, its path or a part of its path."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_ending: dict[Key, list[str]] = {}
        self._by_folder: dict[str, list[str]] = {}
        for name in names:
            *folders, stem = _parts(name)
            for last in dict.fromkeys(map(spelling, stems_of(stem))):
                key = (*map(spelling, folders), last)
                for start in range(len(key)):
                    self._by_ending.setdefault(key[start:], []).append(name)
            for folder in set(map(spelling, folders)):
                self._by_folder.setdefault(folder, []).append(name)

    def find(self, cell: str, beside: Sequence[str] = ()) -> list[str]:
        """Return the recordings that a cell could mean. `beside` are the row's other cells, such as its patient."""
        key = tuple(map(spelling, _parts(cell[:1000])))
        start = next((start for start in range(len(key)) if key[start:] in self._by_ending), None)
        if start is None:
            in_folder = self._by_folder.get(key[-1], []) if key[-1] else []
            return in_folder if len(in_folder) == 1 else []
        matches, hints = self._by_ending[key[start:]], {*key[:start], *map(spelling, beside)} - {""}
        if hints:
            matches = [name for name in matches if not _is_of_another_subject(name, hints)]
            matches = [name for name in matches if hints & {*map(spelling, _parts(name)[:-1])}] or matches
        as_typed = cell.replace("\\", "/").rpartition("/")[2].casefold()
        exact = [
            name for name in matches if as_typed in (name.rpartition("/")[2].casefold(), _parts(name)[-1].casefold())
        ]
        return exact or matches


def _parts(name: str) -> list[str]:
    """Return the folders of a path, and its file's name without a recording's suffix."""
    *folders, last = re.split(r"[/\\]", name.strip().removeprefix("./"))
    stem, dot, suffix = last.removesuffix(".gz").rpartition(".")
    return [*folders, stem if dot and f".{suffix.lower()}" in (*READERS, ".eeg") else last]


def _is_of_another_subject(name: str, hints: set[str]) -> bool:
    """Return whether the row names one folder of a series, such as patient2, and the file is in another: patient1."""
    folders = {*map(spelling, _parts(name)[:-1])}

    def series(names: set[str]) -> set[str]:
        return {re.sub("<[0-9]*>", "<>", name) for name in names if "<" in name and name[0] != "<"}

    return bool(series(folders - hints) & series(hints - folders))
