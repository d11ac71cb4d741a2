"""The classes of segments: which are joined, and in which order they come."""

from collections.abc import Sequence

from hwtrain.recordings.meanings import asks_for_seizures, is_plain_background, may_be_seizure_type, names_seizure
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.typos import misspells_seizure
from hwtrain.utils.notes import note

_UNAFFECTED = {"healthy", "control", "controls", "negative", "sham"}


def default_classes(names: Sequence[str], wanted: str | None) -> list[list[str]]:
    """Return the folders or labels of each class, if the user gave no classes. `wanted` is `data.positive`.

    All that are to be detected form one class, so that none is trained as a negative. If no name says which that is,
    it is the last, so names such as `normal` come first.
    """
    parts = (wanted or "seizure").casefold().split("+")
    of_seizures = any(map(asks_for_seizures, parts))
    positive = [name for name in names if name.casefold() in parts or (of_seizures and names_seizure(name))]
    for name in (name for name in names if of_seizures and name not in positive):
        if misspells_seizure(name) or (positive and wanted is None and may_be_seizure_type(name)):
            remedy = (
                f"Rename it, or give all that are to be detected, as in data.positive={'+'.join([*positive, name])}"
            )
            remedy += "" if misspells_seizure(name) else ". If it is none, give data.positive=seizure"
            refuse(f"the class {name}", "may be one of seizures, but would be trained as a negative", remedy)
    if 1 < len(positive) < len(names):
        note(" + ".join(positive), "count as one class; data.positive can choose one of them")
        return [positive if name == positive[0] else [name] for name in names if name not in positive[1:]]
    if not positive and wanted is None and _is_unaffected(names[-1]):
        names = sorted(names, key=lambda name: not _is_unaffected(name))
    return [[name] for name in names]


def _is_unaffected(name: str) -> bool:
    return is_plain_background(name) or name.casefold() in _UNAFFECTED or name.casefold().startswith(("non", "no_"))
