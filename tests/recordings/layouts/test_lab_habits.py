"""Lists, files of marks and channel names as labs write them."""

import numpy as np
import pytest
from corpora import write_edf

from hwtrain.errors import UserError
from hwtrain.recordings.channels import same_channel
from hwtrain.recordings.layouts.folder import read_folder
from hwtrain.recordings.meanings import may_be_seizure_type, names_seizure
from hwtrain.recordings.signal_names import other_signals
from hwtrain.recordings.source import Hints
from hwtrain.recordings.typos import misspells_seizure


def record(path):
    return write_edf(path, np.zeros((1, 1200)), 4, ["C3"])


def with_companions(root, ending, text):
    for name in ("anna/a", "ben/b"):
        record(root / f"{name}.edf")
        (root / f"{name}{ending}").write_text(text)
    return root


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        (".json", '{"sz": [[20, 30]]}'),
        (".json", '[{"start": 20, "stop": 30}]'),
        (".json", '{"rows": [{"start_s": 20, "end_s": 30}]}'),
        (".json", "[[20, 30], [50, 60]]"),
        (".xml", "<list><item start='20' end='30'/></list>"),
        (".yaml", "- begin: 20\n  duration: 10\n"),
        ("_ann.pkl", "binary"),
    ],
)
def test_unread_marks_do_not_make_named_patients_classes(tmp_path, ending, text):
    with pytest.raises(UserError, match=f"anna/a{ending} seems to hold the marks"):
        read_folder(with_companions(tmp_path, ending, text), Hints())


@pytest.mark.parametrize("text", ['{"start": 20, "end": 320, "source": "night"}', '{"channels": [{"gain": 2}]}'])
def test_a_segments_description_is_no_file_of_marks(tmp_path, text):
    assert read_folder(with_companions(tmp_path, ".json", text), Hints()).classes == ["anna", "ben"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [("10,20,sz\n35,45,sz\n", [(10, 10), (35, 10)]), ("10,40,sz\n35,45,sz\n", None), ("0,20,bckg\n20,45,sz\n", None)],
)
def test_second_times_that_lie_between_the_onsets_are_ends(tmp_path, text, expected):
    record(tmp_path / "a.edf")
    (tmp_path / "a_events.csv").write_text(text)
    if expected:
        assert [event[:2] for event in read_folder(tmp_path, Hints()).recordings[0].events] == expected
    else:
        with pytest.raises(UserError, match="ends or durations"):
            read_folder(tmp_path, Hints())


def test_currents_impedances_and_sensors_are_told_by_their_names():
    others = {"Stim current", "Iinj", "I_mon2", "Imp C3", "GND", "Light", "Movement", "ACC1", "ACC2", "ACC3"}
    assert other_signals(["C3", "Cz", *others]) == others
    assert not other_signals(["ACC1", "ACC2", "ACC3", "HIP1", "HIP2", "IMP1", "IM2", "Temp1"])


def test_the_labels_of_a_list_may_follow_an_empty_column(tmp_path):
    record(tmp_path / "a.edf")
    (tmp_path / "a_labels.txt").write_text("10\t20\t\tsz\n35\t45\t\tartifact\n")
    assert read_folder(tmp_path, Hints()).recordings[0].events == [(10, 10, "sz"), (35, 10, "artifact")]


def test_labcharts_sign_for_no_unit_is_no_part_of_a_name():
    assert same_channel("EEG1 (*)", "EEG1")
    assert not same_channel("EEG1 (*)", "EEG2 (*)")


def test_more_ways_to_write_a_seizure():
    assert names_seizure("Szr 2")
    assert misspells_seizure("sei zure")
    assert may_be_seizure_type("epileptic event")
    assert not any(map(may_be_seizure_type, ("event", "button event")))
