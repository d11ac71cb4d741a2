"""`per_subject=true` on a user's folder."""

import csv
import shutil

import pytest
import torch
from corpora import SIDES, eeg_uv, write_edf, write_events, write_sides

from hwtrain.commands.train import job
from hwtrain.runs.compare.comparison import read_runs

QUICK = ["experiment=chbmit_seizures", "data.window_s=1", "cv.folds=2", "chips=2", "logger=csv"]
QUICK += ["trainer.max_epochs=1", "data.balanced_batches=2"]
FINAL_WEIGHTS = ("01/weights/final.pt", "wandb_/weights/final.pt")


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


@pytest.fixture
def stopped(shared, patients, tmp_path):
    """The command that resumes a job whose patients are all finished, on a copy of their data."""
    (shutil.copytree(shared, tmp_path / "run") / "results.json").unlink()
    shutil.copytree(patients, tmp_path / "data")
    return "train", *QUICK, "data.root=data", "processes=1", "out=run"


def test_every_finished_patient_whose_data_changed_is_named(stopped, hwtrain, tmp_path):
    write_edf(tmp_path / "data/01/ictal/0-2.edf", eeg_uv(7, 4, 4, 128), 128, SIDES)
    (tmp_path / "data/wandb/postictal/1-0.edf").unlink()
    settings = (tmp_path / "run/config.yaml").read_bytes()
    err = hwtrain(*stopped, status=2).err
    assert "01/ictal/0-2.edf has changed" in err
    assert str(tmp_path / "run/wandb_") in err
    assert (tmp_path / "run/config.yaml").read_bytes() == settings


@pytest.mark.slow
def test_a_changed_patient_is_trained_again_once_their_folder_is_gone(stopped, hwtrain, shared, tmp_path):
    write_edf(tmp_path / "data/01/ictal/0-2.edf", eeg_uv(7, 4, 4, 128), 128, SIDES)
    shutil.rmtree(tmp_path / "run/01")
    hwtrain(*stopped)
    same = [(tmp_path / "run" / name).read_bytes() == (shared / name).read_bytes() for name in FINAL_WEIGHTS]
    assert same == [False, True]


def test_a_patient_who_is_gone_is_in_no_mean_but_keeps_their_run(stopped, hwtrain, results, tmp_path):
    shutil.rmtree(tmp_path / "data/01")
    assert "no longer has 01" in hwtrain(*stopped).out
    found, own = results(tmp_path / "run"), results(tmp_path / "run/wandb_")["summary"]
    assert found["subjects"] == ["wandb_"]
    assert {
        key: found["summary"][key] for key in ("hardware/score", "hardware/accuracy", "cost/power_w")
    }.items() <= own.items()
    assert (tmp_path / "run/01/results.json").exists()
    assert [run.name for run in read_runs([tmp_path / "run"])] == ["wandb_"]


@pytest.mark.slow
def test_a_sweep_does_not_reuse_a_mean_that_lacks_a_new_patient(hwtrain, patients, shared, tmp_path):
    shutil.copytree(shared, tmp_path / "sweep/0")
    write_sides(shutil.copytree(patients, tmp_path / "data") / "new", 3, seizures=4, seconds=4)
    assert "other patients, by new" in hwtrain("train", "-m", *QUICK, "data.root=data", "out=sweep", status=2).err


def test_a_patient_with_one_seizure_is_left_out_before_any_training(hwtrain, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    for seed, (name, seizures) in enumerate([("a", 1), ("a", 1), ("z", 1), ("z", 0)]):
        spans = [(20, 30)] * seizures
        write_edf(tmp_path / f"data/{name}/{seed}.edf", eeg_uv(seed, 1, 60, 64, spans), 64, ["C3"])
        write_events(tmp_path / f"data/{name}/{seed}_events.tsv", spans)
    monkeypatch.setattr(job, "fit", interrupt)
    settings = "data=folder", "data.root=data", "per_subject=true", "logger=csv", "processes=1", "out=run"
    out = hwtrain("train", *settings, status=130).out
    assert "Training on 1 patient" in out
    assert out.count("z was left out") == 1
