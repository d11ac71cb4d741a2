"""No seizure is trained as a negative for its label's spelling, or for being of a second kind."""

from dataclasses import replace

import numpy as np
import pytest
from corpora import eeg_uv, write_edf
from sheets import write_rows

from hwtrain.errors import UserError
from hwtrain.recordings.formats.bundles import write_bundle
from hwtrain.recordings.typos import misspells_seizure
from hwtrain.recordings.windowing.plan import Pinned


def labelled(root, *labels, end=None):
    write_edf(root / "a.edf", eeg_uv(0, 1, 60, 8), 8, ["C3"])
    rows = [[10 * k, end or 10 * k + 5, label] for k, label in enumerate(labels)]
    write_rows(root / "a_events.csv", [["start", "end", "label"], *rows])


def as_saved_run(corpus):
    corpus.recipe = replace(corpus.recipe, pinned=Pinned(("C3",), 8, 8, frozenset()))
    return corpus


def test_misspellings_of_seizure():
    assert all(map(misspells_seizure, ["siezure", "Seizur 2", "focal seisure", "sezuire", "icatl", "focalseizure"]))
    others = ["seizure", "no siezure", "leisure", "secure", "size", "octal", "preictal", "nonseizure", "seizurefree"]
    assert not any(map(misspells_seizure, others))


@pytest.mark.parametrize(
    ("labels", "positive", "remedy"),
    [
        (("seizure", "siezure"), None, "seizure+siezure"),
        (("siezure", "sz"), "seizure", "seizure+siezure"),
        (("seizure", "subclinical"), None, "seizure+subclinical"),
        (("seizure", ""), None, "seizure+event"),
        (("spindle", "spindel"), "spindle", "spindle+spindel"),
    ],
)
def test_a_label_that_may_be_meant_as_the_target_stops_the_run(tmp_path, corpus, labels, positive, remedy):
    labelled(tmp_path, *labels)
    settings = ["data=folder", *([f"data.positive={positive}"] if positive else [])]
    with pytest.raises(UserError, match="would count as background") as refusal:
        corpus(*settings).read()
    assert f"data.positive={remedy}" in str(refusal.value)
    assert len(corpus("data=folder", f"data.positive={remedy}").read()[0].events) == 2
    assert len(as_saved_run(corpus(*settings)).read()[0].events) == 1


def test_types_of_seizures_count_and_other_labels_do_not(tmp_path, corpus):
    labelled(tmp_path, "seizure", "FBTC", "status epilepticus", "focal slowing", "leisure")
    assert [event.onset_s for event in corpus("data=folder").read()[0].events] == [0, 10, 20]
    labelled(tmp_path, "seizure", "focal")
    assert len(corpus("data=folder", "data.positive=seizure").read()[0].events) == 1


def test_an_event_that_runs_far_past_the_end_stops_the_run(tmp_path, corpus):
    labelled(tmp_path, "seizure", end=3605)
    with pytest.raises(UserError, match="3,545 s past"):
        corpus("data=folder").read()
    labelled(tmp_path, "seizure", end=200)
    assert corpus("data=folder").read()[0].events == [(0, 200, "seizure")]


@pytest.mark.parametrize("form", ["folder", "arrays"])
@pytest.mark.parametrize(
    ("names", "positive", "classes", "labels", "detected"),
    [
        (("focal_sz", "rest", "tonic"), None, ("focal_sz+tonic", "rest"), [0, 1, 0], 0),
        (("bckg", "fnsz", "gnsz"), "seizure", ("bckg", "fnsz+gnsz"), [0, 1, 1], 1),
        (("bckg", "fnsz", "gnsz"), "gnsz", ("bckg", "fnsz", "gnsz"), [0, 1, 2], 2),
        (("a", "b", "c"), "c+a", ("a+c", "b"), [0, 1, 0], 0),
        (("fnsz", "gnsz"), None, ("fnsz", "gnsz"), [0, 1], 0),
        (("epileptic", "healthy"), None, ("healthy", "epileptic"), [1, 0], 1),
        (("siezure", "wake"), None, None, None, None),
        (("focal", "rest", "seizure"), None, None, None, None),
    ],
)
def test_all_classes_of_seizures_are_detected(tmp_path, corpus, form, names, positive, classes, labels, detected):
    settings = [f"data={form}", f"data.positive={positive or 'null'}"]
    if form == "arrays":
        write_bundle(tmp_path / "a.npz", (np.zeros((len(names), 1, 8)), names), 8)
        settings.append(f"data.root={tmp_path}/a.npz")
    for name in names if form == "folder" else ():
        write_edf(tmp_path / name / "a.edf", np.zeros((1, 8)), 8, ["C3"])
    found = corpus(*settings)
    if classes is None:
        with pytest.raises(UserError, match=f"{names[0]} may be one of seizures"):
            found.read()
        return
    assert [each.label for each in found.read()] == labels
    assert (found.classes, found.positive) == (classes, detected)
    if positive is None:  # a saved run gives its classes, where it has that setting
        saved = as_saved_run(corpus(*settings, *([f"data.classes=[{','.join(names)}]"] if form == "folder" else [])))
        assert ([each.label for each in saved.read()], saved.classes) == ([*range(len(names))], names)


def test_folders_that_are_the_subjects_are_no_classes(tmp_path, corpus):
    for name in ("anna", "ben"):
        write_edf(tmp_path / name / f"{name}_1.edf", np.zeros((1, 8)), 8, ["C3"])
    with pytest.raises(UserError, match="are subjects"):
        corpus("data=folder", "data.subject_pattern=^([a-z]+)_").read()
