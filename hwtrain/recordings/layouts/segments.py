"""Deciding whether a user's subfolders are classes, and giving each segment its class."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.classes import default_classes
from hwtrain.recordings.events import Event, united
from hwtrain.recordings.layouts.subjects import BIDS_SUBJECT, folders_of, with_default_subject
from hwtrain.recordings.meanings import UNNAMED, names_other_kind, names_seizure
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.tables.headings import words_of
from hwtrain.recordings.tables.values import dates_in
from hwtrain.utils.files import natural_order
from hwtrain.utils.notes import some_of

_OF_SUBJECTS = {
    "patient",
    "pat",
    "pt",
    "subject",
    "subj",
    "sub",
    "participant",
    "case",
    "animal",
    "rat",
    "mouse",
    "dog",
}
_OF_SESSIONS = {"session", "sess", "ses", "day", "night", "visit", "week", "run", "recording", "rec", "batch", "fold"}
_OF_THE_STUDY = {"train", "training", "test", "testing", "dev", "eval", "val", "valid", "validation"}
# Numbered folders are subjects or sessions, unless they are numbered classes, as class1 and the sleep stage N2 are.
_OF_CLASSES = {"class", "label", "type", "stage", "set", "group", "condition", "cond", "category", "grade", "racine"}
_OF_CLASSES |= {
    "level",
    "cluster",
    "state",
    "score",
    "dose",
    "tone",
    "stim",
    "stimulus",
    "n",
    "nrem",
    "hz",
    "khz",
    "db",
}
_SHORTEST_SEIZURE_S = 1.0  # a briefer overlap with a segment is rounding


def has_class_folders(recordings: Sequence[Recording], positive: str | None) -> bool:
    """Return whether some folder is named as the class to detect."""
    return any(_is_positive(name, positive) for names in _folders_by_depth(recordings).values() for name in names)


def class_depth(recordings: Sequence[Recording], wanted: Sequence[str]) -> int | None:
    """Return the depth of the class folders below the root, or None if the recordings are continuous."""
    by_depth = _folders_by_depth(recordings)
    names = {part.casefold() for name in wanted for part in (name, *name.split("+"))}
    for depth, folders in by_depth.items():
        if names & folders:
            return depth
    if len(wanted) > 1:
        raise UserError(f"data.classes has {some_of(wanted)}, which are not folders with recordings. Check the names.")
    for depth, folders in by_depth.items():
        if any(map(names_seizure, folders)):
            return depth
    marks = [(mark, recording.source) for recording in recordings for mark in recording.source.annotations or ()]
    if any(names_seizure(mark.label) or mark.label.casefold() in names for mark, _ in marks):
        return None
    depths = [depth for depth, folders in by_depth.items() if not _are_subjects(folders)]
    if not depths or any(BIDS_SUBJECT.search(recording.name) for recording in recordings):
        return None
    paths = {tuple(folders_of(recording)[: depths[0] + 1]) for recording in recordings}
    if depths[0] > min(by_depth) and len(paths) == len(by_depth[depths[0]]):  # no two subjects share a folder's name
        return None
    if marked := [mark.label for mark, source in marks if 0 < mark.duration_s < source.duration_s / 2]:
        raise UserError(
            f"the folders {some_of(sorted(by_depth[depths[0]]))} could be classes, but their files mark events "
            f"too: {some_of(marked)}. Give the folder or the event to detect as data.positive."
        )
    return depths[0]


def as_segments(
    recordings: Sequence[Recording], depth: int, classes: Sequence[str], positive: str | None, left_out: dict[str, str]
) -> tuple[list[Recording], Sequence[str]]:
    """Return the recordings with the classes of their folders at this depth, and the names of the classes."""
    folders = {recording: "".join(folders_of(recording)[depth : depth + 1]) for recording in recordings}
    spellings = {name.casefold(): name for name in reversed(folders.values()) if name}
    if classes:
        groups = [[name] if name.casefold() in spellings else name.split("+") for name in classes]
    else:
        groups = default_classes(sorted(spellings.values(), key=natural_order), positive)
    labels: dict[str, int] = {}
    for label, parts in enumerate(groups):
        for part in parts:
            if part.casefold() not in spellings or labels.setdefault(part.casefold(), label) != label:
                raise UserError(
                    f"data.classes has {part}: name each folder once, out of {some_of(spellings.values())}."
                )
    for recording, folder in folders.items():
        if folder.casefold() not in labels:
            left_out[recording.name] = "data.classes lacks their folder" if folder else "they are in no class's folder"
    segments = [
        with_default_subject(replace(recording, label=labels[folder.casefold()], events=None), depth)
        for recording, folder in folders.items()
        if folder.casefold() in labels
    ]
    return segments, ["+".join(parts) for parts in groups]


def check_marks_agree(recordings: Iterable[Recording], positive: str | None, unnamed_are_seizures: bool) -> None:
    """Refuse segments whose marks contradict their folder, as those of long recordings in a folder `seizures` do."""

    def is_seizure(event: Event) -> bool:
        return names_seizure(event.label) or (unnamed_are_seizures and event.label == UNNAMED)

    for recording in recordings:
        duration_s, marks = recording.source.duration_s, recording.events or recording.source.annotations or ()
        # A mark that runs past the end counts from the start of a longer recording, from which this one was cut.
        inside = [mark for mark in marks if is_seizure(mark) and mark.end_s <= duration_s + _SHORTEST_SEIZURE_S]
        marked_s = sum(
            end_s - onset_s for onset_s, end_s in united((max(m.onset_s, 0), max(m.end_s, 0)) for m in inside)
        )
        is_positive = any(_is_positive(folder, positive) for folder in folders_of(recording))
        if marked_s > _SHORTEST_SEIZURE_S and (marked_s < duration_s / 2 or not is_positive):
            refuse(
                recording.name,
                f"has seizures marked for {marked_s:g} s of its {duration_s:g} s, but by its folder "
                f"{'all' if is_positive else 'none'} of it is a seizure",
                "Use the marks by giving their sheet as data.events or by renaming the folders, or keep the folders "
                "as classes by listing them in data.classes",
            )


def _is_positive(folder: str, positive: str | None) -> bool:
    return names_seizure(folder) or folder.casefold() in (positive or "").casefold().split("+")


def _are_subjects(folders: Collection[str]) -> bool:
    """Return whether folders are evidently subjects, sessions or the sets of a study, as p1 and p2 are."""
    words = [words_of(folder) or ("",) for folder in folders]
    if all(each[0] in _OF_THE_STUDY for each in words):
        return True
    kinds = _OF_SUBJECTS | _OF_SESSIONS
    others = [words_of(folder) or ("",) for folder in folders if not names_other_kind(folder)]
    named = [each for each in others if (each[0] in kinds and len(each) > 1) or each[0][:-1] in kinds]  # as ratA is
    dated = [folder for folder in folders if dates_in(folder[:10]) or re.fullmatch("[0-9][0-9_-]+", folder)]
    stems = [
        each[0] for each in words if each[0].isalpha() and "".join(each[1:2]).isdigit() and not _OF_CLASSES & {*each}
    ]
    is_series = len(stems) > len(set(stems)) and len(others) == len(folders)
    return len(named) > 1 or (len(dated) > 1 and "0" not in folders) or is_series


def _folders_by_depth(recordings: Sequence[Recording]) -> dict[int, set[str]]:
    """Return the names of the folders at each depth that has more than one."""
    levels: dict[int, set[str]] = {}
    for recording in recordings:
        for depth, folder in enumerate(folders_of(recording)):
            levels.setdefault(depth, set()).add(folder.casefold())
    return {depth: names for depth, names in levels.items() if len(names) > 1}
