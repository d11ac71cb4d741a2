"""Marks that would reach no recording stop the run, and the legitimate folders that look alike are still read."""

import json
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from corpora import write_edf, write_events
from sheets import write_rows, write_workbook

from hwtrain.errors import UserError
from hwtrain.recordings.layouts.folder import Layout, read_folder
from hwtrain.recordings.layouts.subjects import with_subjects
from hwtrain.recordings.refusals import tolerating
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns

HEADER, SEIZURE = ["file", "start", "end", "label"], [(10, 10, "sz")]


def recordings(root, *names, **header):
    for name in names:
        write_edf(root / f"{name}.edf", np.zeros((1, 800)), 4, ["C3"], **header)


def sheet(path, *names, label="sz"):
    return write_rows(path, [HEADER, *([name, 10, 20, label] for name in names)])


def events(root, **layout):
    return [recording.events for recording in read_folder(root, Hints(), Layout(**layout)).recordings]


@pytest.mark.parametrize("names", [("r22", "r1"), ("r1", "r2", "r22.edf"), ("r11", "r22"), ("p/r1", "q/r22")])
@pytest.mark.parametrize("file", ["seizures.csv", "tables/anna.xlsx"])
def test_a_row_that_names_no_recording_stops_the_run(tmp_path, names, file):
    recordings(tmp_path, "r1", "r2")
    sheet(tmp_path / file, *names)
    with pytest.raises(UserError, match=r"(r22|for no recording).*data\.partial=true"):
        events(tmp_path)


def test_a_sheet_of_a_whole_corpus_serves_a_part_of_it(tmp_path):
    recordings(tmp_path, "p1/r1", "p1/r2", "p2/r3")
    path = sheet(tmp_path / "seizures.csv", "r1", "r3")
    assert events(tmp_path, skip=[tmp_path / "p2/r3.edf"]) == [SEIZURE, []]
    assert events(tmp_path / "p1", events=path) == [SEIZURE, []]
    assert events(tmp_path / "p1/r1.edf") == [SEIZURE]
    (tmp_path / "p2/r3.edf").unlink()
    for root, layout in ((tmp_path, {}), (tmp_path / "p1", {"events": path}), (tmp_path / "p1/r1.edf", {})):
        with pytest.raises(UserError, match="names r3"):
            events(root, **layout)
        assert events(root, partial=True, **layout)[0] == SEIZURE
    with tolerating():
        assert events(tmp_path) == [SEIZURE, []]
    write_rows(path, [HEADER, ["r1", 10, 20, "sz"], ["r3", 1, 2, "artifact"], ["r4", "", "", ""]])
    assert events(tmp_path) == [SEIZURE, []]
    with pytest.raises(UserError, match="names r3"):
        events(tmp_path, positive="artifact")


def test_a_mistyped_worksheet_or_patient_stops_the_run(tmp_path):
    recordings(tmp_path, "p1/r1", "p2/r2")
    rows = [HEADER[1:], [10, 20, "sz"]]
    write_workbook(tmp_path / "marks.xlsx", r1=rows, r22=rows)
    with pytest.raises(UserError, match="names r22"):
        events(tmp_path)
    write_workbook(tmp_path / "marks.xlsx", r1=rows, r2=[["strat", "end", "label"], rows[1]])
    with pytest.raises(UserError, match=r"sheet r2.*no column named onset"):
        events(tmp_path)
    write_rows(tmp_path / "marks.xlsx", [["patient", *HEADER], ["p1", "r1", *rows[1]], ["p22", "r2", *rows[1]]])
    with pytest.raises(UserError, match=r"names r2 \(p22"):
        events(tmp_path)


@pytest.mark.parametrize("others", ["sheet", "annotations", "stimuli", "nothing"])
def test_an_events_file_that_matches_no_recording_stops_the_run(tmp_path, others):
    marks = {"stamps": range(200), "marks": [(1, 1, b"lights off")]} if others == "annotations" else {}
    recordings(tmp_path, "anna/r1", "ben/r2", **marks)
    write_events(stray := tmp_path / "ben/r22_seizures.tsv", [(10, 20)])
    if others == "sheet":
        sheet(tmp_path / "events.csv", "r1")
    elif others == "stimuli":
        write_events(tmp_path / "anna/r1_seizures.tsv", [(10, 20)])
        for name in ("anna/r1", "ben/r2"):
            write_events(tmp_path / f"{name}_events.tsv", [(1, 2)], "tone")
    with pytest.raises(UserError, match=r"r22_seizures\.tsv lists events for no recording, while ben/r2\.edf"):
        events(tmp_path)
    stray.rename(tmp_path / "ben/r2_seizures.tsv")
    assert SEIZURE[0] in events(tmp_path)[1]


def test_stray_marks_that_cannot_hide_a_seizure_are_only_named(tmp_path):
    recordings(tmp_path, "r1", "r2")
    write_events(tmp_path / "r1_events.tsv", [(10, 20)])
    write_events(tmp_path / "r2_events.tsv", [])
    write_events(tmp_path / "r9_events.tsv", [(10, 20)])
    (tmp_path / "r1_events.json").write_text("[[10, 20]]")
    assert events(tmp_path) == [SEIZURE, []]
    (tmp_path / "r2_events.tsv").unlink()
    sheet(tmp_path / "seizures.csv", "r1")
    write_events(tmp_path / "r9_events.tsv", [(10, 20)], "sleep")
    write_rows(tmp_path / "visits.csv", [["start", "end"], [0, 50]])
    (tmp_path / "seizures.xls").write_bytes(b"\xd0\xcf")
    assert events(tmp_path) == [SEIZURE, []]


def test_annotations_that_are_named_after_no_recording_stop_the_run(tmp_path):
    recordings(tmp_path, "r1", "r2")
    sheet(tmp_path / "events.csv", "r1")
    edfio.Edf([], annotations=[edfio.EdfAnnotation(10, 10, "seizure")]).write(tmp_path / "r22_annotations.edf")
    with pytest.raises(UserError, match=r"r22_annotations\.edf"):
        events(tmp_path)


@pytest.mark.parametrize("name", ["r22_events.json", "r2_siezures.csv", "r22.csv", "more seizures.xls"])
def test_a_sheet_does_not_vouch_for_other_files_of_marks(tmp_path, name):
    recordings(tmp_path, "r1", "r2")
    sheet(tmp_path / "seizures.csv", "r1")
    (tmp_path / "RECORDS-WITH-SEIZURES").write_text("r1.edf\n")
    assert events(tmp_path) == [SEIZURE, []]
    (tmp_path / name).write_text("start,end\n10,20\n" if name.endswith(".csv") else "[[10, 20]]")
    with pytest.raises(UserError, match=rf"{name}.*r2\.edf"):
        events(tmp_path)


@pytest.mark.parametrize(
    ("early_s", "onset_s", "expected"), [(25, 40, [15]), (25, 5, []), (900, 940, [40]), (900, 5, [5])]
)
def test_a_file_of_annotations_counts_from_its_own_start(tmp_path, early_s, onset_s, expected):
    recordings(tmp_path, "r1", start=(start := datetime(2021, 3, 1, 10)))
    began, marks = start - timedelta(seconds=early_s), [edfio.EdfAnnotation(onset_s, 10, "sz")]
    header = {"starttime": began.time(), "recording": edfio.Recording(startdate=began.date())}
    edfio.Edf([], annotations=marks, **header).write(tmp_path / "r1_annotations.edf")
    assert [event.onset_s for event in events(tmp_path)[0]] == expected


def test_a_copied_table_that_still_names_its_first_recording_stops_the_run(tmp_path):
    recordings(tmp_path, "r1", "r2")
    for name in ("r1", "r2"):
        sheet(tmp_path / f"{name}_events.csv", "r1.edf")
    with pytest.raises(UserError, match=r"r2_events\.csv is named after r2\.edf"):
        events(tmp_path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("ben/r2_events.json", '[{"onset": 10, "duration": 10}]'),
        ("ben/r2.json", '{"rate": 4, "seizures": [[10, 20]]}'),
        ("ben/r2.xml", '<scoring><Event start="10"/></scoring>'),
        ("ben/r2.edf.seizures", "\x01\x02"),
        ("ben/r2.evt", "\x01\x02"),
        ("ben/r2_labels.npy", "\x01\x02"),
        ("ben/r2-annot.fif", "\x01\x02"),
        ("ben/r2.txt", "She had a seizure at 10:05:00."),
        ("ben/r2_marks.csv", "10,20\n"),
        ("annotations.mat", "\x01\x02"),
        ("seizure times.xls", "\x01\x02"),
    ],
)
def test_marks_that_cannot_be_read_stop_the_run(tmp_path, name, content):
    recordings(tmp_path, "anna/r1", "ben/r2")
    (tmp_path / name).write_text(content)
    with pytest.raises(UserError, match=f"{name} seems to hold the marks"):
        events(tmp_path)
    assert list(read_folder(tmp_path, Hints(), Layout(skip=[tmp_path / name])).classes) == ["anna", "ben"]


def test_files_that_only_mention_marks_are_left_out(tmp_path):
    recordings(tmp_path, "a/r1", "b/r2")
    sidecar = {"onset": {"Description": "from sample 0"}, "StimulusPresentation": {"ScreenSize": [1, 2]}}
    (tmp_path / "a/r1_events.json").write_text(json.dumps(sidecar))
    (tmp_path / "a/r1.json").write_text('{"SamplingFrequency": 4, "StartTime": 0, "RecordingDuration": 200}')
    write_rows(tmp_path / "labels.csv", [["file", "class"], ["r1.edf", 0], ["r2.edf", 1]])
    for name in ("a/r1_seizure.mp4", "events.png", "read_events.py", "a/r1.txt", "a/r1_hypnogram.xml"):
        (tmp_path / name).write_text("Recorded on 2 May in room 7")
    assert list(read_folder(tmp_path, Hints()).classes) == ["a", "b"]


@pytest.mark.parametrize(
    ("folders", "classes"),
    [
        (("patient1", "patient2"), []),
        (("P01", "P02", "extra"), []),
        (("ratA", "ratB"), []),
        (("session_am", "session_pm"), []),
        (("2021-03-01", "2021-03-02"), []),
        (("train", "test"), []),
        (("p1/early", "p2/late"), []),
        (("p1/a", "p1/b", "p2/a", "p2/b"), ["a", "b"]),
        (("0", "1"), ["0", "1"]),
        (("class1", "class2"), ["class1", "class2"]),
        (("control", "patient"), ["control", "patient"]),
        (("day", "night"), ["day", "night"]),
        (("S1", "S2", "wake"), ["S1", "S2", "wake"]),
    ],
)
def test_folders_of_patients_or_sessions_are_no_classes(tmp_path, folders, classes):
    recordings(tmp_path, *(f"{folder}/r" for folder in folders))
    assert list(read_folder(tmp_path, Hints()).classes) == classes
    chosen = [folder.partition("/")[0] for folder in (folders[0], folders[-1])]
    assert list(read_folder(tmp_path, Hints(), Layout(classes=chosen)).classes) == chosen


def test_marks_that_contradict_the_class_folders_stop_the_run(tmp_path):
    recordings(tmp_path, "seizure/r1", "calm/r2")
    for name, phrase in (("r1", "all of it"), ("r2", "none of it")):
        path = sheet(tmp_path / "events.csv", name)
        with pytest.raises(UserError, match=rf"10 s of its 200 s.*{phrase}.*data\.events"):
            events(tmp_path)
    assert events(tmp_path, events=path) == [SEIZURE, []]
    assert events(tmp_path, classes=["calm", "seizure"]) == [None, None]


def test_a_second_list_of_seizures_is_not_lost_beside_a_recordings_own_table(tmp_path):
    recordings(tmp_path, "r1")
    write_events(tmp_path / "r1_events.tsv", [(1, 2)], "tone")
    write_rows(tmp_path / "r1_seizures.csv", [["start", "end"], [10, 20]])
    write_rows(tmp_path / "r1_focal_seizures.csv", [["start", "end"], [30, 40]])
    assert events(tmp_path) == [[(1, 1, "tone"), (10, 10, "seizure"), (30, 10, "focal seizures")]]
    write_events(tmp_path / "r1_events.tsv", [(150, 160)])
    with pytest.raises(UserError, match=r"r1_seizures\.csv has seizures that r1_events\.tsv lacks"):
        events(tmp_path)


def test_a_seizure_that_only_the_signal_file_marks_stops_the_run(tmp_path):
    recordings(tmp_path, "r1", stamps=range(200), marks=[(5, 0, b"seizure"), (150, 10, b"siezure")])
    write_events(tmp_path / "r1_events.tsv", [(10, 20)])
    with pytest.raises(UserError, match=r"at 150 s itself.*data\.prefer_tables=true"):
        events(tmp_path)
    assert events(tmp_path, prefer_tables=True) == [SEIZURE]
    write_rows(tmp_path / "r1_events.tsv", [HEADER[1:], [10, 20, "sz"], [150, 160, "background"]])
    assert events(tmp_path) == [[*SEIZURE, (150, 10, "background")]]


@pytest.mark.parametrize(
    ("subjects", "is_slip"),
    [
        (("patient 2", "patinet 2"), True),
        (("Smiht", "Smith"), True),
        (("PN06", "PNO6"), True),
        (("Mose 01", "mouse1"), True),
        (("patient 1", "patient 11"), False),
        (("Maria", "Marta"), False),
        (("Daniel", "Daniela"), False),
        (("cohorta1", "cohortb1"), False),
        (("aaaaabcd", "aaaaabdc"), False),
    ],
)
def test_a_mistyped_subject_stops_the_run(tmp_path, subjects, is_slip):
    recordings(tmp_path, "r1", "r2")
    found = read_folder(tmp_path, Hints()).recordings
    table = write_rows(tmp_path / "who.csv", [["file", "subject"], *zip(("r1", "r2"), subjects, strict=True)])
    if is_slip:
        with pytest.raises(UserError, match="misspelling"):
            with_subjects(found, None, table, Columns())
    else:
        assert tuple(each.subject for each in with_subjects(found, None, table, Columns())) == subjects
