"""Lists of seizures in keys and values, lists with no header, and tables that state where their times count from."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from corpora import write_edf

from hwtrain.errors import UserError
from hwtrain.recordings.layouts.folder import read_folder
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns

TEN = datetime(2021, 3, 1, 10)


def record(path, start=TEN, seconds=300):
    return write_edf(path, np.zeros((1, 4 * seconds)), 4, ["C3"], start=start)


def events(root, **columns):
    return [each.events for each in read_folder(root, Hints(columns=Columns.from_settings(columns))).recordings]


def spans(root, **columns):
    return [[event[:2] for event in each] for each in events(root, **columns)]


def block(file, began, ended, onset, end, number=1):
    lines = {"File name": file, "Registration start time": began, "Registration end time": ended}
    lines |= {"Seizure start time": onset, "Seizure end time": end}
    return f"Seizure n {number}\n" + "".join(f"{key}:{value}\n" for key, value in lines.items() if value) + "\n"


def test_a_list_with_the_slips_of_sienas(tmp_path):
    starts = {"PN06-1": (23, 58), "PN06-2.3": (0, 1), "PN06-4": (16, 49), "PN06-5": (8, 0)}
    for name, (hour, minute) in starts.items():
        record(tmp_path / f"PN06/{name}.edf", TEN.replace(hour=hour, minute=minute))
    (tmp_path / "PN06/Seizures-list-PN06.txt").write_text(
        "PN06\n\nData Sampling Rate: 4 Hz\n\nChannels in the EDF files:\nChannel 1: C3\n\n"
        + block("PNO6-1.edf", "23.58.00", "00.03.00", "23.59.50", "00:00.20 opure 00.00.10")
        + block(
            "PN06-2.3.edf", "00.01.00", "00.06.00", "00.02.05 (CLINICAL ONSET); 00.02.09 (ELECTRIC ONSET)", "00.02.15"
        )
        + block("PN06-2.3.edf", "", "", " 00.04.00", "00:04:30", 3)
        + block("PN06-4.edf", "1 6.49.00", "16.54.00", "16.50.00", "16.50.05", 4)
    )
    for patient, name in (("PN01", "PN01.edf"), ("PN11", "PN11-.edf")):
        record(tmp_path / f"{patient}/{patient}-1.edf")
        (tmp_path / f"{patient}/Seizures-list-{patient}.txt").write_text(
            f"File name: {name}\nRegistration start time: 10:00:00\n\nSeizure n 1\nStart time: 10:00:10\n"
            "End time: 10:00:20\n\nSeizure n 2\nStart time: 10:01:10\nEnd time: 10:01:15\n"
        )
    two = [(10, 10), (70, 5)]
    assert spans(tmp_path) == [two, [(110, 30)], [(65, 10), (180, 30)], [(60, 5)], [], two]
    assert spans(tmp_path / "PN11") == spans(tmp_path / "PN01/PN01-1.edf") == [two]


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        (("a.edf", "14.00.00", "14.05.00", "14.01.00", "14.01.10"), 60),  # the header is anonymised
        (("a.edf", "07.00.00", "10.05.00", "10.01.00", "10.01.10"), 60),
        (("a.edf", "09.58.00", "10.05.00", "10.01.00", "10.01.10"), 60),  # both starts fit, and the end decides
        (("a.edf", "09.58.00", "10.03.00", "10.01.00", "10.01.10"), 180),
        (("a.edf", "10.00.00", "", "60 seconds", "70 seconds"), 60),
        (("a.edf", "09.58.00", "", "10.01.00", "10.01.10"), "fit both"),
        (("a.edf", "10.00.00", "", "10.01.00", "10.00.10"), "line 4"),
        (("a.edf", "10.00.00", "", "10.01.00", ""), "line 4: a seizure lacks"),
        (("a.edf", "10.00.00", "", "10.01.00", "10.01.10\nSeizure n 2\nStrat: 10.02.00"), "numbers 2 seizures"),
        (("b.edf", "10.00.00", "", "10.01.00", "10.01.10"), "names b.edf"),
    ],
)
def test_a_list_that_disagrees_with_its_recording(tmp_path, fields, outcome):
    record(tmp_path / "a.edf")
    (tmp_path / "Seizures-list.txt").write_text(block(*fields))
    if isinstance(outcome, str):
        with pytest.raises(UserError, match=outcome):
            events(tmp_path)
    else:
        assert spans(tmp_path) == [[(outcome, 10)]]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "a.txt",
            "40.000000\t60.000000\tseizure\n\\\t2.0\t9.0\n70.0\t70.0\tnote\n",
            [(40, 20, "seizure"), (70, 0, "note")],
        ),
        ("a_labels.txt", "40,000000\t60,500000\t\r\n", [(40, 20.5, "event")]),
        ("a_events.txt", "# reviewed\n40 60 focal seizure\n", [(40, 20, "focal seizure")]),
        ("a.csv", "130,175,seizure onset\n", [(130, 45, "seizure onset")]),
        ("a_events.tsv", "10\t20\tsz\n130\t45\tsz\n", [(10, 20, "sz"), (130, 45, "sz")]),
        ("a_events.csv", "seizure;10:00:40;10:01:00\n", [(40, 20, "seizure")]),
        ("anna.csv", "a.edf,130,175,sz\n", [(130, 45, "sz")]),
        ("a_events.csv", "40,60,sz\n", "ends or durations"),
        ("a_events.tsv", "40\t60\tsz\n", "ends or durations"),
        ("a.txt", "40\t60\tsz\n130\t15\tsz\n", "or have a mistake"),
        ("a.txt", "40\t60\tsz\n13O\t150\tsz\n", "line 2"),
    ],
    ids=range(11),
)
def test_a_list_with_no_header(tmp_path, name, text, expected):
    record(tmp_path / "a.edf")
    (tmp_path / name).write_text(text)
    if isinstance(expected, list):
        assert events(tmp_path) == [expected]
        return
    with pytest.raises(UserError, match=expected):
        events(tmp_path)
    if expected == "ends or durations":
        assert (spans(tmp_path, end="end"), spans(tmp_path, duration="duration")) == ([[(40, 20)]], [[(40, 60)]])


@pytest.mark.parametrize(
    ("above", "label", "samples"), [("", ",calm", 640), ("", ",calm", 64), ("Seizure onset: 3 s\n", "", 64)]
)
def test_a_signal_that_looks_like_a_list_is_none(tmp_path, above, label, samples):
    (tmp_path / "a.csv").write_text(above + "".join(f"{k / 64},{500 + k % 7}{label}\n" for k in range(samples)))
    (found,) = read_folder(tmp_path, Hints(64)).recordings
    assert found.source.duration_s == samples / 64


@pytest.mark.parametrize(
    ("above", "onset", "outcome"),
    [
        ("# orig_time : 2021-03-01 09:59:35", 40, 15),
        ("Time zero: 10:00:20", 40, 60),
        ("Times relative to 09:59:00", 100, 40),
        ("Recording start,10:00:00", 40, 40),
        ("Recording start: 1.1.2019 14:00:00", 40, 40),
        ("Recording started at 09:50:00", 640, 40),
        ("Recording start: 14:00:00", "14:00:40", 40),
        ("Recording start: 09:59:35", 40, "may count its times from 09:59:35"),
        ("# orig_time : 2019-01-01 09:00:00", 40, "every event outside"),
        ("Time offset: 25 s", 40, "added or taken away"),
    ],
)
def test_a_table_that_states_its_origin(tmp_path, above, onset, outcome):
    record(tmp_path / "a.edf")
    (tmp_path / "a_events.csv").write_text(f"{above}\nonset,duration,label\n{onset},10,sz\n")
    if not isinstance(outcome, str):
        assert spans(tmp_path) == [[(outcome, 10)]]
        return
    with pytest.raises(UserError, match=outcome):
        events(tmp_path)
    assert spans(tmp_path, times="elapsed") == [[(40, 10)]]
    if "09:59:35" in above:
        assert spans(tmp_path, times="origin") == [[(15, 10)]]


def test_a_column_of_origins(tmp_path):
    for name in "ab":
        record(tmp_path / f"{name}.edf")
    (tmp_path / "events.csv").write_text("file,orig_time,onset,duration\na,09:59:35,40,10\nb,10:00:00,40,10\n")
    assert spans(tmp_path) == [[(15, 10)], [(40, 10)]]


@pytest.mark.parametrize("suffix", ["txt", "csv"])
@pytest.mark.parametrize("began", [datetime(2021, 3, 1, 10, 0, 0, 500_000, tzinfo=UTC), None])
def test_mnes_annotations_beside_a_cropped_file(tmp_path, suffix, began):
    raw = mne.io.RawArray(np.zeros((1, 10_000)), mne.create_info(["C3"], 100, "eeg"), verbose="error")
    raw.set_meas_date(began).set_annotations(mne.Annotations([5, 20, 40], 10, "seizure"))
    if suffix == "txt":  # saved before the crop, which cuts one seizure away and another short
        raw.annotations.save(tmp_path / "a_raw_annotations.txt")
    raw.crop(25, 90)
    if suffix == "csv":
        raw.annotations.save(tmp_path / "a_raw_annotations.csv")
    raw.set_annotations(None).save(tmp_path / "a_raw.fif", verbose="error")
    if began is None:
        with pytest.raises(UserError, match=r"25 s before the first sample.*times=origin"):
            events(tmp_path)
    assert spans(tmp_path, times=None if began else "origin") == [[(0, 5), (15, 10)]]
