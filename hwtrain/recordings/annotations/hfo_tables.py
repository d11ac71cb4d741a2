"""The inputs of the clinical HFO analysis: tables of marks or detections, resected channels and outcomes."""

import json
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.event_files import events_of, only_table
from hwtrain.recordings.annotations.event_table import EventTable
from hwtrain.recordings.annotations.hfo_marks import Mark, marks_of
from hwtrain.recordings.meanings import is_plain_background
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.columns import is_given
from hwtrain.recordings.tables.named import Wanted, read_named, scale_in
from hwtrain.recordings.tables.units import SECONDS
from hwtrain.recordings.tables.values import ANSWERS
from hwtrain.recordings.text import read_text
from hwtrain.utils import limits
from hwtrain.utils.files import files_below
from hwtrain.utils.notes import note

ONLY_PATIENT = "patient"

_EVENTS = re.compile(r"(?i)(.*?)_?events\.([tc]sv|xlsx)")
_TABLE = re.compile(r"(?i).*\.([tc]sv|xlsx)")
_SUBJECT = Wanted(("subject", "participant", "patient", "case"), ("subject", "participant", "patient"))
_OUTCOMES = {
    "subject": _SUBJECT,
    "ilae": Wanted(("ilae", "ilae class", "outcome ilae"), ("ilae",), is_optional=True),
    "seizure_free": Wanted(("seizure_free",), ("free",), is_optional=True),
}
_RESECTIONS = {
    "resected": Wanted(("resected", "resected channels", "channels", "channel"), ("resected", "resection", "contacts")),
    "subject": _SUBJECT._replace(is_optional=True),
}
_NO_PATIENT = "has no patient. Name one on every line"
_RANGE = re.compile(r"(.*\D)([0-9]{1,3})(?:-|\.\.|:)(?:\1)?([0-9]{1,3})", re.IGNORECASE)


class Interval(NamedTuple):
    """The HFO marks or detections of one recorded interval of one patient, as read from one table."""

    name: str
    subject: str
    duration_s: float | None
    marks: list[Mark]
    scored_s: Mapping[str, float]  # the time analysed on each channel that is known, with or without marks
    other_labels: set[str]  # the labels of the events that are not HFOs


def patient_key(name: str) -> str:
    """Return a patient's name in one spelling, so that sub-01, Patient 1 and 1 are one patient."""
    return re.sub(r"^(sub(ject)?|patient)?[\s_-]*0*(?=\w)", "", name.strip().casefold())


def read_intervals(paths: Sequence[Path], subject_pattern: re.Pattern[str], choices: Columns) -> list[Interval]:
    """Read the intervals from tables, and from the tables named *events.tsv or *events.csv in folders and archives."""
    intervals, seen = [], set()
    for path in paths:
        with _opened(path) as root:
            files = list(files_below(root)) if root.is_dir() else []
            tables = [file for file in files if _EVENTS.fullmatch(file.name)] if root.is_dir() else [root]
            if not tables:
                raise UserError(f"{path} holds no file named *events.tsv. Give the tables themselves.")
            for file in files:
                if (
                    _TABLE.fullmatch(file.name)
                    and not _EVENTS.fullmatch(file.name)
                    and file.name not in ("participants.tsv", "unscored.tsv")
                ):
                    note(file.name, "is not named *events, so no marks were read from it")
            for table in (table for table in tables if table.resolve() not in seen):
                seen.add(table.resolve())
                intervals.append(
                    _interval(table, (path / table.relative_to(root)).as_posix(), subject_pattern, choices)
                )
    named = [interval for interval in intervals if interval.subject != ONLY_PATIENT]
    if named and (unnamed := next((interval for interval in intervals if interval.subject == ONLY_PATIENT), None)):
        raise UserError(f"{named[0].name} names its patient, but {unnamed.name} does not. Give subject_pattern.")
    return intervals


def outcomes_beside(paths: Sequence[Path]) -> dict[str, bool]:
    """Return whether each patient is free of seizures, from the participants.tsv of BIDS folders and archives."""
    outcomes: dict[str, bool] = {}
    for path in paths:
        with _opened(path) as root:
            for file in files_below(root) if root.is_dir() else ():
                if file.name == "participants.tsv":
                    outcomes |= read_outcomes(file)
    return outcomes


def read_outcomes(path: Path) -> dict[str, bool]:
    """Return whether each patient is free of seizures, which is class 1 of the ILAE. Empty cells are skipped."""
    table, columns = read_named(path, _OUTCOMES)
    if (column := columns.get("ilae") or columns.get("seizure_free")) is None:
        raise UserError(f"{path} has no column named ilae or seizure_free. Add one, or give another table as outcomes.")
    outcomes: dict[str, bool] = {}
    for row, (name, cell) in enumerate(zip(columns["subject"].cells, column.cells, strict=True)):
        if not is_given(text := cell.casefold()):
            table.skip(column.lines[row], "gives no outcome")
            continue
        if not name:
            raise column.error(row, _NO_PATIENT)
        grade = re.fullmatch(r"(?:ilae ?)?(?:class ?)?([1-6])(?:a|(?:[.,]0+)?(?:e\+?0+)?)", text)
        free = (grade[1] == "1" if grade else None) if "ilae" in columns else ANSWERS.get(text)
        if free is None:
            raise column.error(row, f"is not {'a class from 1 to 6' if 'ilae' in columns else 'yes or no'}")
        if outcomes.setdefault(patient_key(name), free) != free:
            raise columns["subject"].error(row, "already has another outcome. Remove a line")
    table.account([columns["subject"], column])
    return outcomes


def read_resected(path: Path) -> dict[str, list[str]]:
    """Return each patient's resected channels or contacts. Several may share a cell, or each have a row.

    `AH1-4` is the contacts 1 to 4. A table with a row for every channel may say yes or no under `resected`.
    """
    table, columns = read_named(path, _RESECTIONS)
    listed, flags, resected = columns["resected"], None, dict[str, list[str]]()
    if listed.given() and all(cell.casefold() in ANSWERS for cell in listed.given()):
        names = (
            column for column in table.columns if {"channel", "name", "contact", "electrode"} & {*column.heading.words}
        )
        flags, listed = listed, next(names, listed)
    patients = columns["subject"].cells if "subject" in columns else [ONLY_PATIENT] * len(listed.cells)
    has_ranges = any(len(list(_contacts(cell, False))) > len(_names(cell)) for cell in listed.cells)
    for row, (patient, cell) in enumerate(zip(patients, listed.cells, strict=True)):
        if not patient:
            raise listed.error(row, _NO_PATIENT)
        if is_given(cell) and (flags in (None, listed) or ANSWERS.get(flags.cells[row].casefold() if flags else "")):
            resected.setdefault(patient_key(patient), []).extend(_contacts(cell, has_ranges))
    table.account([*columns.values(), listed])
    return resected


def _names(cell: str) -> list[str]:
    text = re.sub(r" ?(?:[-\u2013\u2014]|\bto\b|\bthrough\b) ?", "-", " ".join(cell.split()))
    return re.findall(r"[^\s,;&+]+", re.sub(r"(?<=[^\W\d]) (?=[0-9])", "", text.replace(" and ", ",")))


def _contacts(cell: str, has_ranges: bool) -> Iterator[str]:
    """Yield the contacts or pairs in a cell.

    `AH1-2` is a pair, unless the table `has_ranges` such as `AH1-4`. In `AH1, 3`, the bare number means `AH3`.
    """
    electrode = ""
    for name in _names(cell):
        name = electrode + name if name[0].isdigit() else name
        electrode = match[0] if (match := re.match(r"\D+(?=[0-9])", name)) else ""
        if (span := _RANGE.fullmatch(name)) and int(span[3]) - int(span[2]) > (0 if has_ranges else 1):
            digits = len(span[2]) if span[2].startswith("0") else 0
            yield from (f"{span[1]}{number:0{digits}d}" for number in range(int(span[2]), int(span[3]) + 1))
        else:
            yield name


def _interval(path: Path, name: str, subject_pattern: re.Pattern[str], choices: Columns) -> Interval:
    table = only_table(path, choices)
    duration_s = _duration_s(table)
    events, results = events_of(table, None), _json(path.with_name("results.json")) if path.name == "events.tsv" else {}
    marks = marks_of(events)
    if unplaced := next((mark for mark in marks if not mark.channel), None):
        raise UserError(
            f"the {unplaced.kind} at {unplaced.onset_s:g} s in {path} names no channel. "
            "Label it as in ripple_A1-2, or add a channels column."
        )
    # The results.json that `detect` wrote names the recording, and the channels that had no event.
    config, scored_s = results.get("config"), results.get("scored_s")
    recording = str(config.get("input", "")) if isinstance(config, dict) else ""
    scored_s = scored_s if isinstance(scored_s, dict) else {}
    scored_s = {name: float(seconds) for name, seconds in scored_s.items() if isinstance(seconds, int | float)}
    texts = Path(name).name, Path(recording).name, name, recording
    match = next((matches[-1] for text in texts if (matches := list(subject_pattern.finditer(text)))), None)
    subject = match[min(1, subject_pattern.groups)] if match else ONLY_PATIENT
    by_label = {event.label: event for event in events}
    others = {label for label, event in by_label.items() if not marks_of([event]) and not is_plain_background(label)}
    return Interval(name, subject, duration_s, marks, scored_s, others)


def _duration_s(table: EventTable) -> float | None:
    path = table.table.path
    for column in (column for column in table.free if column.heading.name(SECONDS) == ("recording", "duration")):
        table.also_used.append(column)
        if longest_s := max(column.numbers(SECONDS, scale_in(column, SECONDS), blank=0), default=0):
            return longest_s
    stem = match[1] if (match := _EVENTS.fullmatch(path.name)) else path.stem
    stated = (_json(path.with_name(f"{stem}_{kind}.json")).get("RecordingDuration") for kind in ("ieeg", "eeg"))
    return next((float(seconds) for seconds in stated if isinstance(seconds, int | float) and seconds > 0), None)


def _json(path: Path) -> dict[str, object]:
    try:
        content = json.loads(read_text(path)) if path.is_file() else {}
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is damaged: it is not JSON. Get it again, or remove it.") from error
    return content if isinstance(content, dict) else {}


@contextmanager
def _opened(path: Path) -> Iterator[Path]:
    """Yield the path itself or, for an archive, a temporary folder with its tables and JSON sidecars."""
    if not path.exists():
        raise UserError(f"{path} does not exist. Give tables of events, or folders that hold them.")
    if path.is_dir() or not re.search(r"(?i)\.(zip|tgz|tar(\.\w+)?)$", path.name):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for name, content in _members(path):
                target = Path(scratch, *(part for part in name.split("/") if part not in ("", "..")))
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(content)
        except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
            raise UserError(f"{path} is damaged or cut short. Get it again.") from error
        try:
            yield Path(scratch)
        except UserError as error:
            raise UserError(str(error).replace(scratch, str(path))) from error


def _members(path: Path) -> Iterator[tuple[str, bytes]]:
    wanted = re.compile(r"(?i)(events\.([tc]sv|xlsx)|participants\.tsv|eeg\.json|results\.json)$")
    total_bytes = 0

    def checked(name: str, size: int) -> str:
        nonlocal total_bytes
        total_bytes += size
        limits.check_limit(f"{name} in {path}", size, limits.TABLE_BYTES, "bytes of text")
        limits.check_limit(path, total_bytes, limits.ARCHIVE_BYTES, "bytes of tables", "Unpack it, and give the folder")
        return name

    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            names = [
                checked(part.filename, part.file_size) for part in zipped.infolist() if wanted.search(part.filename)
            ]
            yield from ((name, zipped.read(name)) for name in names)
        return
    with tarfile.open(path) as archive:
        for member in archive:
            if member.isfile() and wanted.search(member.name) and (file := archive.extractfile(member)):
                yield checked(member.name, member.size), file.read()
