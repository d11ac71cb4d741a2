"""`per_subject=true` on a user's folder."""

import csv
import shutil

import pytest
import torch
from corpora import SIDES, write_sides

QUICK = ["experiment=chbmit_seizures", "data.window_s=1", "cv.folds=2", "chips=2", "logger=csv"]
QUICK += ["trainer.max_epochs=1", "data.balanced_batches=2"]


def write_patients(root):
    """The second has other electrodes than the first, and the third has only one class."""
    write_sides(root / "01", 0, seizures=4, seconds=4)
    write_sides(root / "wandb", 1, ["Depth1", "Depth2", "Depth3"], seizures=4, seconds=4)
    shutil.rmtree(write_sides(root / "calm", 2, SIDES, seizures=2, seconds=4) / "ictal")


@pytest.fixture
def shared(shared_run):
    return shared_run("patients", *QUICK, "processes=1", data=write_patients)


@pytest.fixture
def patients(shared):
    return shared.parent / "data"


def test_each_patient_has_a_run_a_row_and_a_place_in_the_plot(shared, results):
    found = results(shared)
    assert found["subjects"] == ["01", "wandb_"]
    own = [results(shared / name) for name in found["subjects"]]
    assert [len(run["data"]["channels"]) for run in own] == [4, 3]
    scores = [run["summary"]["hardware/score"] for run in own]
    assert found["summary"]["hardware/score"] == pytest.approx(sum(scores) / 2)
    with (shared / "patients.csv").open() as file:
        assert {row["patient"]: float(row["hardware/score"]) for row in csv.DictReader(file)} == dict(
            zip(["01", "wandb"], scores, strict=True)
        )
    assert any(note.startswith("calm was left out") and "no ictal window" in note for note in found["data"]["notes"])
    assert "Each patient's score" in (shared / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("_others_do_the_work")
def test_another_process_gives_the_same_models_and_tables(hwtrain, patients, shared, results, tmp_path):
    hwtrain("train", *QUICK, f"data.root={patients}", "processes=2", "out=run")
    run = tmp_path / "run"
    assert results(run) | {"config": None} == results(shared) | {"config": None}
    assert (run / "patients.csv").read_text() == (shared / "patients.csv").read_text()
    for name in ("01", "wandb_"):
        ours, theirs = (torch.load(each / name / "weights/final.pt", weights_only=True) for each in (run, shared))
        torch.testing.assert_close(ours, theirs, rtol=0, atol=0)


@pytest.mark.slow
def test_a_patient_gets_the_same_model_alone_and_a_resumed_job_trains_only_the_rest(
    hwtrain, patients, shared, tmp_path
):
    folder = shutil.copytree(shared, tmp_path / "run")
    (folder / "results.json").unlink()
    shutil.rmtree(folder / "wandb_")
    out = hwtrain("train", *QUICK, f"data.root={patients}", "processes=1", "out=run").out
    assert ("recordings of wandb" in out, "recordings of 01" in out) == (True, False)
    ours, theirs = (torch.load(run / "wandb_/weights/final.pt", weights_only=True) for run in (folder, shared))
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)
    hwtrain("eval", "run=run/01", "out=again")


def test_a_folder_of_such_jobs_is_compared_by_their_means(hwtrain, shared, results, tmp_path):
    for name in ("first", "second"):
        shutil.copytree(shared, tmp_path / "jobs" / name)
    assert "runs differ" not in hwtrain("compare", "jobs", "out=means").out
    assert [run["summary"] for run in results(tmp_path / "means")["runs"]] == [results(shared)["summary"]] * 2
    hwtrain("compare", shared, "out=patients")
    assert [run["name"] for run in results(tmp_path / "patients")["runs"]] == ["01", "wandb_"]


@pytest.mark.slow
def test_one_patient_by_number_is_an_ordinary_run(hwtrain, patients, results, tmp_path):
    hwtrain("train", *QUICK, f"data.root={patients}", "data.patients=[1]", "out=run")
    assert results(tmp_path / "run")["data"]["recordings"] == 8


@pytest.mark.parametrize(
    ("below", "settings", "words"),
    [
        ("01", [], "per_subject needs subjects"),
        ("", ["data.patients=[02]"], "Give some of 01, calm, wandb"),
        ("", ["model.filters=0"], "hwtrain: model.filters=0"),
        ("", ["processes=0"], "processes=0"),
        ("01", ["per_subject=false", "processes=0"], "processes=0"),
    ],
)
def test_mistakes_are_named_before_any_work(hwtrain, patients, tmp_path, below, settings, words):
    assert words in hwtrain("train", *QUICK, f"data.root={patients / below}", *settings, "out=run", status=2).err
    assert not (tmp_path / "run").exists()
