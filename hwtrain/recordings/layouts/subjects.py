"""Subjects, or any groups that must stay together, from a pattern or a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from hwtrain.errors import UserError
from hwtrain.recordings.recording import Recording, some_of
from hwtrain.recordings.text import read_table

_FILE = ("file", "filename", "file name", "path", "recording", "name")
_SUBJECT = ("subject", "group", "patient", "participant_id", "subject id", "patient id", "animal")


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


def by_table(recordings: Sequence[Recording], table: Path) -> list[Recording]:
    """Return the recordings with subjects from a table.

    The table gives a file by its path below the root or by its name, with or without the suffix.
    """
    columns = read_table(table, [_FILE, _SUBJECT])
    subjects: dict[str, str] = {}
    for (line, file), (_, subject) in zip(columns["file"].cells, columns["subject"].cells, strict=True):
        if subjects.setdefault(file.replace("\\", "/").removeprefix("./").casefold(), subject) != subject:
            raise columns["file"].error(line, file, "already has another subject. Give its path, or remove a line")
    result = []
    for recording in recordings:
        path = PurePosixPath(recording.name.casefold())
        keys = (str(path), str(path.with_suffix("")), path.name, path.stem)
        if (its_subject := next((subjects[key] for key in keys if subjects.get(key)), None)) is None:
            raise UserError(f"{table} gives no subject for {recording.name}. Add a line for it.")
        result.append(replace(recording, subject=its_subject))
    return result


def only(recordings: Sequence[Recording], patients: Sequence[str]) -> list[Recording]:
    """Return the recordings of these subjects. A number also finds its spelling with leading zeros."""
    known, wanted = list(dict.fromkeys(recording.subject for recording in recordings if recording.subject)), set()
    for patient in patients:
        matching = (
            [patient] if patient in known else [name for name in known if name.lstrip("0") == patient.lstrip("0")]
        )
        if not matching:
            remedy = (
                f"Give some of {some_of(known)}." if known else "Give each patient a folder, or data.subject_pattern."
            )
            raise UserError(f"data.patients has {patient}, who has no recordings. {remedy}")
        wanted.update(matching)
    return [recording for recording in recordings if recording.subject in wanted]
