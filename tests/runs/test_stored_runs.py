"""The folders that `stored_runs.py` made with each release. Every later release must open them whole."""

import json
import shutil
from pathlib import Path

import pytest
import stored_runs
import torch

from hwtrain import load
from hwtrain.config.compose import compose
from hwtrain.runs.folder import holds_results_of

pytestmark = pytest.mark.parametrize("stored", ["format-1-full", "format-2", "format-3"], indirect=True)


@pytest.fixture
def stored(request):
    return Path(__file__).parents[1] / request.param


def assert_repeats(again, saved):
    """Another processor rounds differently, which may turn a window, and so a chip's verdict."""
    assert again.keys() >= saved.keys()
    scores = [key for key in saved if "/yield" not in key and not key.startswith("cost/")]
    costs = [key for key in saved if key.startswith("cost/")]
    assert {key: again[key] for key in scores} == pytest.approx({key: saved[key] for key in scores}, abs=0.03, rel=0.03)
    assert {key: again[key] for key in costs} == pytest.approx({key: saved[key] for key in costs}, abs=0, rel=1e-3)


@pytest.mark.parametrize("model", [*stored_runs.MODELS, "torch"])
def test_a_run_opens_with_all_its_results_and_weights(stored, results, model):
    run, saved = load(stored / model, trust=True), results(stored / model)
    assert {key: run.results[key] for key in saved.keys() - {"format", "config"}} == {
        key: saved[key] for key in saved.keys() - {"format", "config"}
    }
    assert len(run.tables["chips"]) > 4
    assert run.summary["hardware/score"] > 0.6
    weights = torch.load(stored / model / "weights/final.pt", weights_only=True)
    opened = run.model.detector.state_dict()
    added = {key: opened.pop(key) for key in opened.keys() - weights.keys()}
    assert all(key.endswith(".has_bias_row") and value for key, value in added.items())
    torch.testing.assert_close(opened, weights, atol=0, rtol=0, equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize("model", [*stored_runs.MODELS, "torch"])
def test_a_run_repeats_its_scores(hwtrain, stored, results, tmp_path, model):
    hwtrain("eval", f"run={stored / model}", "trust=true", "out=eval")
    assert_repeats(results(tmp_path / "eval")["summary"], results(stored / model)["summary"])


def test_a_per_patient_job_is_compared_scored_and_resumed(hwtrain, stored, results, tmp_path):
    job, data = stored / "patients", f"data.root={stored_runs.write_patients(tmp_path / 'data')}"
    assert [row["patient"] for row in load(job).tables["patients"]] == ["p0", "p1"]
    hwtrain("compare", job, "out=compared")
    assert [run["summary"] for run in results(tmp_path / "compared")["runs"]] == [
        results(job / patient)["summary"] for patient in ("p0", "p1")
    ]
    hwtrain("eval", f"run={job / 'p0'}", data, "out=eval")
    assert_repeats(results(tmp_path / "eval")["summary"], results(job / "p0")["summary"])

    unfinished = shutil.copytree(job, tmp_path / "job")
    for name in ("results.json", "p1/results.json"):
        (unfinished / name).unlink()
    hwtrain("train", *stored_runs.PATIENTS, data, "out=job")
    assert (unfinished / "p0/results.json").read_bytes() == (job / "p0/results.json").read_bytes()
    assert_repeats(results(unfinished)["summary"], results(job)["summary"])


def test_a_search_opens_and_counts_as_done(stored, results):
    search = stored / "search"
    assert load(search).tables["candidates"] == results(search)["candidates"]
    settings = [setting if "." not in setting.partition("=")[0] else f"++{setting}" for setting in stored_runs.SEARCH]
    assert holds_results_of(search, compose("search", settings))
    assert not holds_results_of(search, compose("search", [*settings, "seed=1"]))


@pytest.mark.slow
def test_an_unfinished_search_resumes(hwtrain, stored, results, tmp_path):
    shutil.copytree(stored / "search", tmp_path / "search", ignore=shutil.ignore_patterns("results.json"))
    hwtrain("search", *stored_runs.SEARCH, "out=search")
    again, saved = (results(folder / "search")["candidates"] for folder in (tmp_path, stored))
    assert [row["design"] for row in again] == [row["design"] for row in saved]


def test_an_ablation_opens(stored, results):
    assert load(stored / "ablation").tables["points"] == results(stored / "ablation")["points"]


@pytest.mark.slow
def test_an_unfinished_ablation_resumes(hwtrain, stored, results, tmp_path):
    saved = results(stored / "ablation")
    shutil.copytree(stored / "ablation", tmp_path / "ablation", ignore=shutil.ignore_patterns("results.json"))
    hwtrain("ablate", f"run={stored / 'parallel_cnn'}", *stored_runs.ABLATION, "out=ablation")
    again = results(tmp_path / "ablation")
    assert_repeats(again["summary"], saved["summary"])
    assert [row["score"] for row in again["points"]] == pytest.approx(
        [row["score"] for row in saved["points"]], abs=0.03
    )


@pytest.mark.parametrize("name", ["results.json", "data.json", "config.yaml"])
def test_a_file_of_a_later_format_is_refused(hwtrain, stored, tmp_path, name):
    path = shutil.copytree(stored / "bayes", tmp_path / "run") / name
    if name == "config.yaml":
        path.write_text(f"# hwtrain run format 4\n{path.read_text()}")
    else:
        path.write_text(json.dumps({"format": 4, "laid_out": "otherwise"}))
    assert f"{name} has format 4, from a later hwtrain" in hwtrain("eval", "run=run", status=2).err
    assert not (tmp_path / "run/eval").exists()
