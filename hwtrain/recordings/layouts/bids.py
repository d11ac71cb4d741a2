"""BIDS's inheritance principle, by which a table or sidecar higher in the tree applies to the recordings below it."""

import json
import os
import re
from pathlib import Path
from typing import Any

from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.text import read_text

_ENTITY = re.compile(r"([a-z]+)-([a-z0-9+]+)")
_INHERITED = ("events.tsv", "events.json", "channels.tsv")

_Entities = frozenset[tuple[str, str]]


class Tree:
    """The tables and sidecars of BIDS datasets. Each folder is listed once."""

    def __init__(self) -> None:
        self._listings: dict[Path, dict[tuple[str, str], list[tuple[_Entities, Path]]]] = {}

    def inherited(self, recording: Path, ending: str) -> list[Path]:
        """Return the files with this ending, such as events.tsv, that apply to a recording. The nearest comes last.

        A file applies if it lies in the recording's folder or above, and has no entity that the recording lacks.
        """
        entities = frozenset(filter(None, map(_entity, recording.name.partition(".")[0].split("_"))))
        if (subject := dict(entities).get("sub")) is None:
            return []
        folders = list(Path(os.path.abspath(recording)).parents)  # noqa: PTH100 (a link must not be followed)
        of_subject = (depth for depth, folder in enumerate(folders[:3]) if _entity(folder.name) == ("sub", subject))
        found = []
        for folder in reversed(folders[: next(of_subject, -1) + 2]):  # from the folder that holds the subjects
            files = [file for key in ("", subject) for file in self._listed(folder).get((ending, key), ())]
            found += [path for its, path in sorted(files, key=lambda file: len(file[0])) if its <= entities]
        return found

    def sidecar(self, recording: Path) -> dict[str, Any]:
        """Return the description of the columns of a recording's events. A nearer events.json overrides a key."""
        merged: dict[str, Any] = {}
        for path in self.inherited(recording, "events.json"):
            try:
                content = json.loads(read_text(path).strip() or "{}")
            except (json.JSONDecodeError, RecursionError) as error:
                refuse(str(path), f"is not valid JSON: {error}", "Mend or remove it")
            else:
                merged |= content if isinstance(content, dict) else {}
        return merged

    def _listed(self, folder: Path) -> dict[tuple[str, str], list[tuple[_Entities, Path]]]:
        """Return a folder's files that can be inherited, by their ending and their subject."""
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            for path in sorted(folder.iterdir()):
                *parts, ending = path.name.casefold().split("_")
                if ending in _INHERITED and all(entities := [*map(_entity, parts)]):
                    its = frozenset(filter(None, entities))
                    listing.setdefault((ending, dict(its).get("sub", "")), []).append((its, path))
        return self._listings[folder]


def _entity(text: str) -> tuple[str, str] | None:
    match = _ENTITY.fullmatch(text.casefold())
    return (match[1], match[2].lstrip("0") or "0") if match else None
