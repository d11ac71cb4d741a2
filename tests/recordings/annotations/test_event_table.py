"""Tables of events beside one recording: what is read, what is noted and what is refused."""

import re
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from corpora import write_edf
from sheets import write_workbook

from hwtrain.errors import UserError
from hwtrain.recordings.layouts.folder import Layout, read_folder
from hwtrain.recordings.meanings import names_seizure
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns

SEIZURE, EVENT = [(5, 5, "seizure")], [(5, 5, "event")]


@pytest.fixture
def read(tmp_path):
    """The events and the notes of a table beside a recording that starts at 10:00."""

    def events_and_notes(text, seconds=60, start=datetime(2021, 3, 1, 10), positive=None, **columns):
        write_edf(tmp_path / "a.edf", np.zeros((1, 4 * seconds)), 4, ["C3"], start=start)
        if text is not None:
            (tmp_path / "a_events.csv").write_text(text.replace(" / ", "\n"))
        found = read_folder(tmp_path, Hints(columns=Columns.from_settings(columns)), Layout(positive=positive))
        return found.recordings[0].events, " ".join(found.notes)

    return events_and_notes


@pytest.mark.parametrize(
    ("text", "events", "noted"),
    [
        ("start,end,label / 00:05,00:10,seizure", SEIZURE, "minutes and seconds"),
        ("onset (msec),duration (msec),label / 5000,5000,seizure", SEIZURE, ""),
        ("onset (samples),duration (samples),label / 20,20,seizure", SEIZURE, ""),
        ("Seizure Start Time,Seizure End Time / 5,10", EVENT, ""),
        ("onset,duration,description / 2021-03-01 10:00:05.000000,5.0,seizure", SEIZURE, "dates and clock"),
        ("onset,duration,description / 1970-01-01 00:00:05,5.0,seizure", SEIZURE, "1970"),
        ("onset,duration,label / 1614592805,5,seizure", SEIZURE, "Unix"),
        ("start,end / 2021-03-01T11:00:05+01:00,2021-03-01T11:00:10+01:00", EVENT, "UTC"),
        ("start,end,label / 10:00:05,10:00:10,seizure", SEIZURE, "clock times"),
        ("start,duration,label / 00:00:05,00:00:05,seizure / 00:00:15,,note", [*SEIZURE, (15, 0, "note")], "start"),
        ("start,end / ms,ms / 5000,10000", EVENT, ""),
        ("Times are in minutes / start,end / 0.25,0.5", [(15, 15, "event")], "minutes"),
        ("start,end,unit / 0.25,0.5,min", [(15, 15, "event")], "every row"),
        ("start,end / 0.25,0.5 / All times are in minutes", [(15, 15, "event")], "minutes in line 3"),
        ("start (min),end / 0.25,0.5", [(15, 15, "event")], "read in min"),
        ("onset (ms),duration,label / 5000,400,seizure", [(5, 0.4, "seizure")], "past the recording's end"),
        ("onset (ms),duration / 5000,40", None, "data.columns.times=s or data.columns.times=ms"),
        ("onset (frames),duration / 5,5", None, "'frames' is no unit"),
        ("start,end,duration / 5,10,5 / 20,,2", [*EVENT, (20, 2, "event")], ""),
        ("start,end,duration / 5,10,30", None, "30 s by duration, and 5 s by end"),
        ("EEG onset,Clinical onset,end / 5,7,10", None, "EEG onset and Clinical onset.*data.columns.onset"),
        ("onset,onset zone,duration / 5,temporal,5", EVENT, "not read: onset zone"),
        ("start,Schluss,label / 5,10,spike", None, "Schluss could be one.*data.columns.end"),
        ("start,end / 11:00:05,11:00:10", None, "lies outside a.edf"),
        ("start,end / 5,10 / 2O,30", None, "line 3: start '2O'"),
        ("start,end / 5,10 / 20,", None, "line 3: end '' gives no end"),
        ("start,end,label / 5,10,seizure / ,30,seizure", None, "line 3: start ''"),
        ("start,duration / 5,5 / Total,5", EVENT, "without line 3"),
        ("Rat 7 / start,end / 5,10 / # 20,30", EVENT, "'Rat 7'.*line 4, which is a comment"),
        ("seizure,start,end / # 1,5,10 / # 2,20,30", [*EVENT, (20, 10, "event")], "not read: seizure"),
        ('start,end,label,note / 1,2,sleep,"loose / 5,10,seizure,ok', [(1, 1, "sleep"), *SEIZURE], "line 2"),
        ('start,end,label,note / 1,2,sleep," / 5,10,seizure,"', [(1, 1, "sleep"), *SEIZURE], "line 2, 3"),
        ('start,end,note,label / 5,10,"two / lines, here",seizure', SEIZURE, "not read: note"),
        ("onset,duration,value / 1,1,artifact / 5,5,seizure", [(1, 1, "artifact"), *SEIZURE], "column value"),
        ("onset,duration,value / 1,1,1 / 5,5,2", [(1, 1, "1"), (5, 5, "2")], "column value"),
        ("start,end,Comment / 1,2,artifact / 5,10,seizure", [(1, 1, "artifact"), *SEIZURE], "column Comment"),
        ("onset,duration,trial_type,value / 5,5,n/a,seizure", SEIZURE, "column value"),
        ("start,end,type,description / 5,10,Comment,seizure", SEIZURE, "in description, not type"),
        ("start,end,type,class / 5,10,artifact,seizure", None, "either could be the label"),
        ("start,end,label,note / 5,10,artifact,seizure?", [(5, 5, "artifact")], "not read: note"),
        ("start,end,notes / 5,10,clear onset", EVENT, "every row is an event"),
        ("start,end,notes / 5,10, / 20,30,artifact", None, "data.columns.label=notes or data.columns.label=none"),
        ("start,end,Seizure type / 5,10,rearing", [(5, 5, "seizure (rearing)")], "Seizure type"),
        ("Seizure start,Seizure end,State / 5,10,sleep", EVENT, "not read: State"),
        ("start,end,notes / 5,10,first seizure / 20,30,rearing", None, "could have labels in notes"),
        ("start,end,notes / 5,10,during sleep", EVENT, "every row is an event"),
        ("# onset duration / 5 5", EVENT, ""),
        ("date,time,duration / 2021-03-01,10:00:05,5 / 2021-03-02,10:00:20,5", [*EVENT, (86_420, 5, "event")], "dates"),
        ("time,label / 5,seizure started / 10,seizure stopped", SEIZURE, ""),
        ("start (mm.ss),end (mm.ss) / 0.05,0.10", None, "'mm.ss' is no unit"),
        ("start,end,start2,end2 / 5,10,20,30", None, "several events in a row"),
        ("Seizures / start,end / 5,10 / Artifacts / start,end / 20,30", None, "title 'Artifacts' in line 4"),
        ("start,end,seizure / 5,10,yes / 20,30,no / 40,50,maybe", None, "'maybe' in line 4"),
        ("start,end,artifact / 5,10,no / 20,30,yes", EVENT, "line 3"),
        ("seizure,start,end / 0,5,10 / 1,20,30", [*EVENT, (20, 10, "event")], "not read: seizure"),
        ("start,end,is_seizure / 5,10,yes / 20,30,no", EVENT, "line 3, which its yes/no column"),
        ("start,end,label / 5,10,1 / 20,30,0", EVENT, "line 3"),
        ("start,end,label,confirmed / 5,10,seizure,yes / 20,30,seizure,no", None, "where confirmed says yes"),
    ],
)
def test_a_table_is_read_or_its_ambiguity_is_named(read, text, events, noted):
    if events is None:
        with pytest.raises(UserError, match=noted):
            read(text)
        return
    found, notes = read(text)
    assert found == events
    assert re.search(noted, notes) if noted else not notes


def test_clock_times_that_fit_both_ways_are_chosen_by_a_key(read):
    text, night = "start,end / 00:07:05,00:07:45", {"seconds": 900, "start": datetime(2021, 3, 1, 0, 5)}
    with pytest.raises(UserError, match=r"425 s or at 125 s.*data\.columns\.times=clock"):
        read(text, **night)
    assert read(text, times="clock", **night)[0] == [(125, 40, "event")]
    assert read(text, times="elapsed", **night)[0] == [(425, 40, "event")]
    assert read("start,end / 23:59:58,00:00:03", start=datetime(2021, 3, 1, 23, 59, 53))[0] == EVENT


def test_a_clock_time_in_a_recording_of_days_needs_its_date(read):
    with pytest.raises(UserError, match="more than one day"):
        read("start,end / 10:00:05 am,10:00:10 am", seconds=90_000)
    assert read("date,start,end / 2.3.2021,10:00:05 am,10:00:10 am", seconds=90_000)[0] == [(86_405, 5, "event")]


def test_a_title_among_the_rows_is_settled_by_taking_every_row(read):
    text = "start,end / 5,10 / Artifacts / 20,30"
    with pytest.raises(UserError, match=r"title 'Artifacts' in line 3.*data\.columns\.label=none"):
        read(text)
    events, notes = read(text, label="none")
    assert events == [*EVENT, (20, 10, "event")]
    assert "without line 3" in notes


def test_the_keys_choose_columns(read):
    text = "Beginn,t1,t2,kind,Befund / 1,5,10,x,seizure"
    assert read(text, onset="t1", end="t2", label="befund")[0] == SEIZURE
    assert read(text, onset="t1", end="t2", label="none")[0] == EVENT
    assert read("start,end,label / 5,10,1 / 20,30,0", positive="0")[0] == [(5, 5, "1"), (20, 10, "0")]
    with pytest.raises(UserError, match=r"data\.columns\.label=typo is no column.*Befund"):
        read(text, onset="t1", end="t2", label="typo")


@pytest.mark.parametrize(
    "row",
    [
        (5, 10),
        (time(10, 0, 5), time(10, 0, 10)),
        (timedelta(seconds=5), timedelta(seconds=10)),
        (datetime(2021, 3, 1, 10, 0, 5), datetime(2021, 3, 1, 10, 0, 10)),
    ],
)
def test_a_workbook_with_excels_own_times(read, tmp_path, row):
    write_workbook(
        tmp_path / "a_events.xlsx", Cover=[["Study 7"]], Marks=[["start", "end", "label"], [*row, "seizure"]]
    )
    events, notes = read(None)
    assert events == SEIZURE
    assert "not read: Cover" in notes


def test_labels_that_deny_a_seizure():
    denials = ["seizure ruled out", "seizure-like artifact", "anti-seizure medication", "r/o seizure", "Seizure: no"]
    denials += [
        "pseudo-seizure",
        "seizure precautions",
        "sz not confirmed",
        "false seizure alarm",
        "seizure (artefact)",
    ]
    denials += ["history of seizures", "absence of seizure", "seizure excluded", "seizure meds given", "not a seizure"]
    assert not [label for label in denials if names_seizure(label)]
    seizures = ["absence seizure", "seizure with muscle artifact", "seizure no. 3", "seizure, medication given"]
    assert all(
        map(
            names_seizure,
            [
                *seizures,
                "Seizure (no video)",
                "sz_foc_ia_nm",
                "seizure during test",
                "drug-induced seizure",
                "FocalSz",
                "tonic-clonic",
            ],
        )
    )
