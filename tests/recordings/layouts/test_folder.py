"""Every file of a folder is used or named, and each recording gets its own events."""

import edfio
import numpy as np
import pytest
from corpora import eeg_uv, write_edf
from sheets import write_rows, write_workbook

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.hfo_marks import marks_of
from hwtrain.recordings.annotations.hfo_tables import read_resected
from hwtrain.recordings.layouts.folder import Layout, read_folder
from hwtrain.recordings.layouts.subjects import with_subjects
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns
from hwtrain.utils.notes import collecting

SHEET = [["file", "start", "end", "label"], ["r1.edf", 10, 20, "seizure"], ["r2.edf", 35, 45, "seizure"]]
FIRST, SECOND = [(10, 10, "seizure")], [(35, 10, "seizure")]


def recordings(root, *names, **header):
    for name in names:
        write_edf(root / f"{name}.edf", np.zeros((1, 240)), 4, ["C3"], **header)


def events(root, **layout):
    found = read_folder(root, Hints(), Layout(**layout))
    return {recording.name: recording.events for recording in found.recordings}, " ".join(found.notes)


@pytest.mark.parametrize("name", ["events.csv", "seizure log.xlsx", "tables/scoring.tsv"])
def test_one_sheet_for_all_recordings(tmp_path, name):
    recordings(tmp_path, "p1/r1", "p1/r3", "p2/r2")
    write_rows(tmp_path / name, [*SHEET, ["r9.edf", 1, 2, "seizure"]])
    found, notes = events(tmp_path, partial=True)
    assert found == {"p1/r1.edf": FIRST, "p1/r3.edf": [], "p2/r2.edf": SECOND}
    assert "p1/r3.edf is not named" in notes
    assert "rows were not used: r9.edf" in notes


def test_a_sheet_that_was_copied_or_stands_beside_annotations(tmp_path):
    recordings(tmp_path / "copied", "r1", "r2", "r3")
    for name in ("r1", "r2", "r3"):
        write_rows(tmp_path / f"copied/{name}_events.csv", SHEET)
    assert events(tmp_path / "copied")[0] == {"r1.edf": FIRST, "r2.edf": SECOND, "r3.edf": []}
    assert events(tmp_path / "copied/r2.edf")[0] == {"r2.edf": SECOND}
    recordings(tmp_path / "plus", "r1", "r2", stamps=range(60), marks=[(1, 1, b"lights off")])
    write_rows(tmp_path / "plus/events.csv", SHEET)
    assert events(tmp_path / "plus")[0] == {"r1.edf": FIRST, "r2.edf": SECOND}


def test_files_of_one_name_are_told_apart_by_their_patient(tmp_path):
    recordings(tmp_path, "p1/night", "p2/night")
    rows = [["P1", "night", 10, 20, "seizure"], ["", "", 35, 45, "seizure"], ["P3", "night", 1, 2, "seizure"]]
    write_rows(tmp_path / "events.csv", [["patient", *SHEET[0]], *rows])
    assert events(tmp_path, partial=True)[0] == {"p1/night.edf": FIRST + SECOND, "p2/night.edf": []}
    write_rows(tmp_path / "events.csv", [SHEET[0], rows[0][1:]])
    with pytest.raises(UserError, match=r"could be p1/night\.edf or p2/night\.edf"):
        events(tmp_path)


def test_a_worksheet_for_each_recording(tmp_path):
    recordings(tmp_path, "r1", "r2")
    write_workbook(tmp_path / "marks.xlsx", **{f"R{k}": [SHEET[0][1:], SHEET[k][1:]] for k in (1, 2)})
    assert events(tmp_path)[0] == {"r1.edf": FIRST, "r2.edf": SECOND}


def test_two_sheets_that_differ_are_chosen_by_a_key(tmp_path):
    recordings(tmp_path, "r1", "r2")
    write_rows(tmp_path / "anna.csv", SHEET)
    other = write_rows(tmp_path / "ben.csv", [SHEET[0], ["r1", 35, 45, "seizure"]])
    with pytest.raises(UserError, match=r"anna\.csv and ben\.csv list different events.*data\.events"):
        events(tmp_path)
    found, notes = events(tmp_path, events=other)
    assert found == {"r1.edf": SECOND, "r2.edf": []}
    assert "data.events takes their place: anna.csv" in notes


@pytest.mark.parametrize("row", [["r1", 5, 55, "seizure"], ["r1", 2996, 3056, "seizure"], ["uncut", 10, 20, "seizure"]])
def test_a_sheet_does_not_outrank_folders_of_classes(tmp_path, row):
    recordings(tmp_path, "ictal/r1", "calm/r2")
    write_rows(tmp_path / "events.csv", [SHEET[0], row])
    found = read_folder(tmp_path, Hints())
    assert list(found.classes) == ["calm", "ictal"]
    assert "data.events" in found.left_out["events.csv"]


def test_tables_and_annotations_that_are_named_after_a_recording(tmp_path):
    recordings(tmp_path, "a", "b", "c", "d")
    write_rows(tmp_path / "a_annotations.csv", [row[1:] for row in SHEET[:2]])
    write_rows(tmp_path / "marks/b.xlsx", [row[1:] for row in SHEET[:2]])
    edfio.Edf([], annotations=[edfio.EdfAnnotation(10, 10, "seizure")]).write(tmp_path / "c_annotations.edf")
    write_rows(tmp_path / "d_seizures.csv", [["start", "end"], [10, 20]])
    write_rows(tmp_path / "d_artifacts.csv", [["start", "end"], [1, 2]])
    write_rows(tmp_path / "a_2_events.csv", [["start", "end"], [1, 2]])
    found, notes = events(tmp_path)
    assert found == {
        "a.edf": FIRST,
        "b.edf": FIRST,
        "c.edf": FIRST,
        "d.edf": [(1, 1, "artifacts"), (10, 10, "seizure")],
    }
    assert "a_2_events.csv" in notes


def test_every_file_is_used_or_named(tmp_path):
    recordings(tmp_path, "r1", "old")
    write_rows(tmp_path / "r1_events.csv", [row[1:] for row in SHEET[:2]])
    write_rows(tmp_path / "patients.csv", [["id", "age", "sex"], *([f"P{k}", 20 + k % 7, "F"] for k in range(50))])
    write_rows(tmp_path / "impedances.xlsx", [["a", "b"], *([k % 3, k % 5] for k in range(50))])
    for name in ("README.txt", "photo.png", "old.xls", "empty.csv"):
        (tmp_path / name).write_text("")
    found = read_folder(tmp_path, Hints(), Layout(skip=[tmp_path / "old.edf"]))
    assert [recording.name for recording in found.recordings] == ["r1.edf"]
    assert found.left_out.keys() == {path.name for path in tmp_path.iterdir()} - {"r1.edf", "r1_events.csv"}
    assert all(name in " ".join(found.notes) for name in found.left_out)


def test_a_damaged_text_recording_is_not_left_out(tmp_path):
    recordings(tmp_path, "r1")
    write_rows(tmp_path / "r2.csv", [["C3"], *zip(eeg_uv(0, 1, 1, 100)[0])])
    for name in ("r1", "r2"):
        write_rows(tmp_path / f"{name}_events.csv", [["start", "end"]])
    with pytest.raises(UserError, match=r"r2\.csv does not state its sampling rate"):
        events(tmp_path)


def test_subjects_in_several_spellings_are_one(tmp_path):
    recordings(tmp_path, "r1", "r2", "r3", "r4")
    rows = [["File", "Animal ID"], ["r1", "Rat B"], ["R2.edf", "rat_b"], ["r3", "Rat 01"], ["r4", "rat1"], ["r5", "x"]]
    found, notes = read_folder(tmp_path, Hints()).recordings, []
    with collecting(notes):
        found = with_subjects(found, None, write_rows(tmp_path / "subjects.xlsx", rows), Columns())
    assert [recording.subject for recording in found] == ["Rat B", "Rat B", "Rat 01", "Rat 01"]
    assert all(text in " ".join(notes) for text in ("r5", '"rat_b" counts as "Rat B"'))


def test_a_mark_with_its_channel_as_mne_writes_it(tmp_path):
    recordings(tmp_path, "a", stamps=range(60), marks=[(1, 0.05, b"ripple@@A1-A2")])
    assert marks_of(events(tmp_path)[0]["a.edf"]) == [(1, 0.05, "ripple", "A1-A2")]


@pytest.mark.parametrize("cell", ["AH1-3, PH1-2", "AH1 - AH3; PH1-2", "AH 1 to 3 and PH1\N{EN DASH}2", "AH1,2,3 PH1,2"])
def test_resected_ranges(tmp_path, cell):
    path = write_rows(tmp_path / "resected.csv", [["subject", "resected"], ["sub-01", cell]])
    assert read_resected(path) == {"1": ["AH1", "AH2", "AH3", "PH1", "PH2"]}


def test_a_patient_who_is_called_like_a_unit(tmp_path):
    path = write_rows(tmp_path / "resected.csv", [["subject", "resected"], ["A", "G1"], ["B", "G2-3"]])
    assert read_resected(path) == {"a": ["G1"], "b": ["G2-3"]}


@pytest.mark.parametrize(("name", "span"), [("log.csv", (0, 60)), ("exclude.csv", (1, 2))])
def test_a_list_of_other_spans_does_not_replace_the_seizures(tmp_path, name, span):
    recordings(tmp_path, "r1", stamps=range(60), marks=[(10, 10, b"seizure")])
    write_rows(tmp_path / name, [["file", "start", "end"], ["r1.edf", *span]])
    found, notes = events(tmp_path)
    assert found == {"r1.edf": FIRST}
    assert f"data.events can choose one: {name}" in notes
