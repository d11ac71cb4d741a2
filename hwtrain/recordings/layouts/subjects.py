"""Subjects, or any groups that must stay together, from a pattern or a table."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path, PurePosixPath

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.recording_names import Names, spelling
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.columns import is_given
from hwtrain.recordings.tables.named import Wanted, read_named
from hwtrain.recordings.typos import misspells, numbers_in, with_zeros
from hwtrain.utils.notes import note, some_of

BIDS_SUBJECT = re.compile(r"(?:^|/)(sub-[A-Za-z0-9]+)")

_MOST_COMPARED = 300  # subjects with the same numbers; more than this are codes that a program made
_FILE = Wanted(("file", "filename", "path", "recording", "name", "record"), ("file", "recording", "edf", "path"))
_SUBJECT = Wanted(
    ("subject", "group", "patient", "participant", "animal", "rat", "mouse", "case"),
    ("subject", "patient", "participant", "animal"),
    key="data.columns.subject",
)


def with_default_subject(recording: Recording, class_depth: int | None = None) -> Recording:
    """Set the subject: the BIDS `sub-` part of the path, or the first folder that is not the class's, or the file's."""
    folders = [folder for depth, folder in enumerate(folders_of(recording)) if depth != class_depth]
    bids = BIDS_SUBJECT.search(recording.name)
    return replace(recording, subject=bids[1] if bids else next(iter(folders), recording.source.subject))


def folders_of(recording: Recording) -> list[str]:
    """Return the folders between the root and a recording."""
    return recording.name.split("/")[:-1]


def check_are_not_classes(recordings: Sequence[Recording], classes: Sequence[str]) -> None:
    """Refuse classes that are the segments' own subjects."""
    if all(spelling(each.subject or "") == spelling(classes[each.label or 0]) for each in recordings):
        remedy = "Give each recording a table of events or, to tell the subjects apart, list them in data.classes"
        refuse(f"the folders {some_of(classes)}", "are subjects, and would be trained as classes", remedy)


def with_subjects(
    recordings: Sequence[Recording], pattern: object, table: Path | None, choices: Columns
) -> list[Recording]:
    """Return the recordings with the subjects of `data.subject_pattern` or `data.subject_table`, in one spelling."""
    if pattern is not None and table is not None:
        raise UserError("data.subject_pattern and data.subject_table are both given. Give one of them.")
    if pattern is not None:
        recordings = by_pattern(recordings, str(pattern))
    if table is not None:
        recordings = by_table(recordings, table, choices.subject)
    elif choices.subject:
        note("data.columns.subject", "has no effect without data.subject_table")
    return in_one_spelling(recordings)


def by_pattern(recordings: Sequence[Recording], pattern: str) -> list[Recording]:
    """Return the recordings with subjects from a regular expression on each file's name, or else on its path.

    The subject is what the pattern's first group matches or, if it has no group, what all of it does.
    """
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise UserError(f"data.subject_pattern={pattern} is not a regular expression: {error}. Mend it.") from error
    result = []
    for recording in recordings:
        match = expression.search(PurePosixPath(recording.name).name) or expression.search(recording.name)
        if not match or not (subject := match[min(1, expression.groups)]):
            raise UserError(f"data.subject_pattern={pattern} finds no subject in {recording.name}. Widen it.")
        result.append(replace(recording, subject=subject))
    return result


def by_table(recordings: Sequence[Recording], path: Path, headings: Sequence[str] = ()) -> list[Recording]:
    """Return the recordings with subjects from a table. `headings` are those of `data.columns.subject`.

    The table gives a file by its path below the root or by its name, with or without the suffix.
    """
    table, columns = read_named(path, {"file": _FILE, "subject": Wanted(headings) if headings else _SUBJECT})
    files, named = columns["file"], columns["subject"]
    rivals = [column for column in table.columns if column is not named and _SUBJECT.rank(column.heading)]
    if named.heading.key == "group" and not headings and rivals:
        raise UserError(
            f"{table.place} has two columns that could be the subject: {named.name} and {rivals[0].name}. "
            "Name one as data.columns.subject."
        )
    names, unknown = Names(recording.name for recording in recordings), []
    subjects: dict[str, dict[int, int]] = {}  # each recording's rows, by the number of folders that they name
    for row in (row for row, subject in enumerate(named.cells) if is_given(subject)):
        depth = len(re.findall(r"[/\\]", files.cells[row].removeprefix("./")))
        for name in (matches := names.find(files.cells[row])):
            earlier = subjects.setdefault(name, {}).setdefault(depth, row)
            if spelling(named.cells[earlier]) != spelling(named.cells[row]):
                raise files.error(row, "already has another subject. Give its path, or remove a line")
        if not matches:
            unknown.append(files.cells[row])
    if missing := next((recording.name for recording in recordings if recording.name not in subjects), None):
        raise UserError(f"{path} gives no subject for {missing}. Add a line for it.")
    if unknown:
        note(table.name, f"names files that match no recording in use: {some_of(unknown, 10)}")
    table.account(columns.values())
    rows = {name: by_depth[max(by_depth)] for name, by_depth in subjects.items()}
    return [replace(recording, subject=named.cells[rows[recording.name]]) for recording in recordings]


def in_one_spelling(recordings: Sequence[Recording]) -> list[Recording]:
    """Return the recordings with one name for subjects that differ only in case, punctuation or leading zeros."""
    spellings: dict[str, list[str]] = {}
    for subject in dict.fromkeys(recording.subject for recording in recordings if recording.subject):
        key = re.sub("^(sub|subject|patient)(?=<)", "", spelling(subject)) or subject
        spellings.setdefault(key, []).append(subject)
    _check_spellings(spellings.values())
    usual = {name: first for first, *others in spellings.values() for name in others}
    for name, first in usual.items():
        note(f'The subject "{name}"', f'counts as "{first}"')
    return [replace(r, subject=usual[r.subject]) if r.subject in usual else r for r in recordings]


def _check_spellings(spellings: Collection[Sequence[str]]) -> None:
    """Refuse a subject that is another with a slip of the hand, since that person would be in training and test.

    `spellings` has the names of each subject.
    """
    subject_of = {name: names[0] for names in spellings for name in names}
    by_spelling = {spelling(name): name for name in subject_of}
    by_numbers: dict[tuple[str, ...], list[str]] = {}
    for name in subject_of:
        if not re.search(r"([^\W\d])\1\1", name):  # a code, as TUSZ's aaaaaabc is
            by_numbers.setdefault(numbers_in(name), []).append(name)
    groups = (names for names in by_numbers.values() if len(names) <= _MOST_COMPARED)
    pairs = [pair for names in groups for pair in combinations(names, 2) if _is_slip(*pair)]
    mended = {name: spelling(with_zeros(name)) for name in subject_of}
    pairs += [(by_spelling[spelt], name) for name, spelt in mended.items() if spelt in by_spelling]
    for one, other in pairs:
        if subject_of[one] != subject_of[other]:
            remedy = "Spell them alike or, if they are two, give them names that differ more"
            refuse(f'the subject "{other}"', f'may be a misspelling of "{one}"', remedy)


def _is_slip(one: str, other: str) -> bool:
    """Return whether two subjects differ by a slip. Names with no number, as Maria and Marta, are often close."""
    shorter, longer = sorted((one.casefold(), other.casefold()), key=len)
    is_swap, is_gap = sorted(shorter) == sorted(longer), len(shorter) < len(longer) and not longer.startswith(shorter)
    return (is_swap or is_gap or bool(numbers_in(one))) and misspells(one, other)


def only(recordings: Sequence[Recording], patients: Sequence[str]) -> list[Recording]:
    """Return the recordings of these subjects. A name also finds its other spellings."""
    known, wanted = list(dict.fromkeys(recording.subject for recording in recordings if recording.subject)), set()
    for patient in patients:
        matching = [patient] if patient in known else [name for name in known if spelling(name) == spelling(patient)]
        if not matching:
            remedy = (
                f"Give some of {some_of(known)}." if known else "Give each patient a folder, or data.subject_pattern."
            )
            raise UserError(f"data.patients has {patient}, who has no recordings. {remedy}")
        wanted.update(matching)
    return [recording for recording in recordings if recording.subject in wanted]
