"""What the clinical HFO analysis reads: tables of marks or detections, resected channels and outcomes."""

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
from hwtrain.files import files_below
from hwtrain.recordings.event_files import read_events
from hwtrain.recordings.events import is_plain_background
from hwtrain.recordings.hfo_marks import Mark, marks_of
from hwtrain.recordings.text import NOT_GIVEN, read_table, read_text

ONLY_PATIENT = "patient"

_EVENTS = re.compile(r"(?i)(.*?)_?events\.[tc]sv")
_SUBJECT = ("subject", "participant_id", "patient", "subject id", "patient id")
_ILAE, _FREE = ("ilae", "ilae class", "outcome ilae"), ("seizure_free",)
_NO_PATIENT = "has no patient. Name one on every line"
_ANSWERS = dict.fromkeys(("yes", "true", "1", "y"), True) | dict.fromkeys(("no", "false", "0", "n"), False)


class Interval(NamedTuple):
    """The HFO marks or detections of one recorded interval of one patient, as read from one table."""

    name: str
    subject: str
    duration_s: float | None
    marks: list[Mark]
    scored_s: Mapping[str, float]  # of the channels known to have been read, whether or not they have marks
    other_labels: set[str]  # of events that are no HFOs


def patient_key(name: str) -> str:
    """Return a patient's name in one spelling, so that sub-01, Patient 1 and 1 are one patient."""
    return re.sub(r"^(sub(ject)?|patient)?[\s_-]*0*(?=\w)", "", name.strip().casefold())


def read_intervals(paths: Sequence[Path], subject_pattern: re.Pattern[str]) -> list[Interval]:
    """Read the intervals from tables, and from the tables named *events.tsv or *events.csv in folders and archives."""
    intervals, seen = [], set()
    for path in paths:
        with _opened(path) as root:
            tables = [file for file in files_below(root) if _EVENTS.fullmatch(file.name)] if root.is_dir() else [root]
            if not tables:
                raise UserError(f"{path} holds no file named *events.tsv. Give the tables themselves.")
            for table in (table for table in tables if table.resolve() not in seen):
                seen.add(table.resolve())
                intervals.append(_interval(table, (path / table.relative_to(root)).as_posix(), subject_pattern))
    named = [interval for interval in intervals if interval.subject != ONLY_PATIENT]
    if named and (unnamed := next((interval for interval in intervals if interval.subject == ONLY_PATIENT), None)):
        raise UserError(f"{named[0].name} names its patient, but {unnamed.name} does not. Give subject_pattern.")
    return intervals


def outcomes_beside(paths: Sequence[Path]) -> dict[str, bool]:
    """Return whether each patient is free of seizures, from the participants.tsv of BIDS folders and archives."""
    outcomes: dict[str, bool] = {}
    for path in paths:
        with _opened(path) as root:
            for table in (
                file for file in (files_below(root) if root.is_dir() else ()) if file.name == "participants.tsv"
            ):
                outcomes |= read_outcomes(table)
    return outcomes


def read_outcomes(path: Path) -> dict[str, bool]:
    """Return whether each patient is free of seizures, which is class 1 of the ILAE. An empty cell says nothing."""
    columns = read_table(path, [_SUBJECT], [_ILAE, _FREE])
    if (column := columns.get("ilae") or columns.get("seizure_free")) is None:
        raise UserError(f"{path} has no column named ilae or seizure_free. Add one, or give another table as outcomes.")
    outcomes: dict[str, bool] = {}
    for (line, name), (_, cell) in zip(columns["subject"].cells, column.cells, strict=True):
        if (text := cell.casefold()) in NOT_GIVEN:
            continue
        if not name:
            raise column.error(line, cell, _NO_PATIENT)
        grade = re.fullmatch(r"(?:ilae ?)?([1-6])(?:a|(?:[.,]0+)?(?:e\+?0+)?)", text)
        free = (grade[1] == "1" if grade else None) if "ilae" in columns else _ANSWERS.get(text)
        if free is None:
            raise column.error(line, cell, f"is not {'a class from 1 to 6' if 'ilae' in columns else 'yes or no'}")
        if outcomes.setdefault(patient_key(name), free) != free:
            raise columns["subject"].error(line, name, "already has another outcome. Remove a line")
    return outcomes


def read_resected(path: Path) -> dict[str, list[str]]:
    """Return each patient's resected channels or contacts. Several may share a cell, or each have a row."""
    columns = read_table(path, [("resected", "resected channels", "channels", "channel")], [_SUBJECT])
    cells, resected = columns["resected"].cells, dict[str, list[str]]()
    names = [name for _, name in columns["subject"].cells] if "subject" in columns else [ONLY_PATIENT] * len(cells)
    for name, (line, cell) in zip(names, cells, strict=True):
        if not name:
            raise columns["resected"].error(line, cell, _NO_PATIENT)
        if cell.casefold() not in NOT_GIVEN:
            resected.setdefault(patient_key(name), []).extend(re.findall(r"[^\s,;]+", cell))
    return resected


def _interval(path: Path, name: str, subject_pattern: re.Pattern[str]) -> Interval:
    events, results = read_events(path), _json(path.with_name("results.json")) if path.name == "events.tsv" else {}
    marks = marks_of(events)
    if unplaced := next((mark for mark in marks if not mark.channel), None):
        raise UserError(
            f"the {unplaced.kind} at {unplaced.onset_s:g} s in {path} names no channel. "
            "Label it as in ripple_A1-2, or add a channels column."
        )
    # The folder that `detect` wrote knows its recording, and the channels that had no event.
    config, scored_s = results.get("config"), results.get("scored_s")
    recording = str(config.get("input", "")) if isinstance(config, dict) else ""
    scored_s = scored_s if isinstance(scored_s, dict) else {}
    scored_s = {name: float(seconds) for name, seconds in scored_s.items() if isinstance(seconds, int | float)}
    texts = Path(name).name, Path(recording).name, name, recording
    match = next((matches[-1] for text in texts if (matches := list(subject_pattern.finditer(text)))), None)
    subject = match[min(1, subject_pattern.groups)] if match else ONLY_PATIENT
    by_label = {event.label: event for event in events}
    others = {label for label, event in by_label.items() if not marks_of([event]) and not is_plain_background(label)}
    return Interval(name, subject, _duration_s(path), marks, scored_s, others)


def _duration_s(path: Path) -> float | None:
    if "recordingduration" in read_text(path).casefold():
        column = read_table(path, ["recordingDuration"])["recordingDuration"]
        if column.cells and column.cells[0][1].casefold() not in NOT_GIVEN:
            return max(column.numbers()) or None
    stem = match[1] if (match := _EVENTS.fullmatch(path.name)) else path.stem
    stated = (_json(path.with_name(f"{stem}_{kind}.json")).get("RecordingDuration") for kind in ("ieeg", "eeg"))
    return next((float(seconds) for seconds in stated if isinstance(seconds, int | float) and seconds > 0), None)


def _json(path: Path) -> dict[str, object]:
    try:
        content = json.loads(read_text(path)) if path.is_file() else {}
    except ValueError as error:
        raise UserError(f"{path} is damaged: it is not JSON. Get it again, or remove it.") from error
    return content if isinstance(content, dict) else {}


@contextmanager
def _opened(path: Path) -> Iterator[Path]:
    """The path itself or, for an archive, a folder with its tables and sidecars."""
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
    wanted = re.compile(r"(?i)(events\.[tc]sv|participants\.tsv|eeg\.json|results\.json)$")
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            yield from ((name, zipped.read(name)) for name in zipped.namelist() if wanted.search(name))
        return
    with tarfile.open(path) as archive:
        for member in archive:
            if member.isfile() and wanted.search(member.name) and (file := archive.extractfile(member)):
                yield member.name, file.read()
