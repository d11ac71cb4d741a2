"""Work is reused or resumed only if its inputs are the same, wherever they lie now."""

import importlib
import shutil
import sys

import pytest
from command_fixtures import ON_SIDES, SIDES_MODELS
from corpora import SIDES, eeg_uv, write_edf

from hwtrain.commands import ablate
from hwtrain.config.compose import compose, for_hydra
from hwtrain.runs.folder import StartedOtherwise, check_inputs, holds_results_of, working_in
from hwtrain.runs.inputs import code_digests
from hwtrain.runs.study import Study

BAYES = [*ON_SIDES, *SIDES_MODELS["bayes"]]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def change_a_recording(root):
    write_edf(root / "ictal/0-3.edf", eeg_uv(99, 4, 8, 128), 128, SIDES)


def rename_a_channel(root):
    for path in root.rglob("*.edf"):
        path.write_bytes(path.read_bytes().replace(b"C3  ", b"F3  ", 1))


@pytest.fixture
def job(trained_on_sides, tmp_path):
    """A finished job in sweep/0, and a copy of its data in `moved`."""
    run = trained_on_sides("bayes")
    shutil.copytree(run.parent / "data", tmp_path / "moved")
    return shutil.copytree(run, tmp_path / "sweep/0")


def test_a_sweep_reuses_a_job_whose_data_has_moved(job, hwtrain):
    before = contents(job)
    assert "already finished" in hwtrain("train", "-m", *BAYES, "data.root=moved", "out=sweep").out
    assert contents(job) == before


@pytest.mark.parametrize(
    ("change", "cause", "finished"),
    [
        (change_a_recording, "ictal/0-3.edf has changed", True),
        (change_a_recording, "ictal/0-3.edf has changed", False),
        pytest.param(
            lambda root: (root / "ictal/0-5.edf").unlink(), "0-5.edf is missing", True, marks=pytest.mark.slow
        ),
        (rename_a_channel, "the channels", False),
    ],
)
def test_work_on_other_data_is_refused_and_stays_as_it_was(job, hwtrain, tmp_path, change, cause, finished):
    if not finished:
        (job / "results.json").unlink()
    change(tmp_path / "moved")
    before, where = contents(job), ["-m", "out=sweep"] if finished else ["out=sweep/0"]
    assert cause in hwtrain("train", *BAYES, "data.root=moved", *where, status=2).err
    assert contents(job) == before


@pytest.mark.slow
def test_without_out_a_sweep_on_other_data_gets_a_new_folder(job, hwtrain, tmp_path):
    begun = shutil.copytree(job.parent, tmp_path / "runs/folder-sweep")
    (begun / "0/results.json").unlink()
    change_a_recording(tmp_path / "moved")
    before = contents(begun)
    assert "not resumed, since ictal/0-3.edf has changed" in hwtrain("train", "-m", *BAYES, "data.root=moved").out
    assert (tmp_path / "runs/folder-sweep-2/0/results.json").exists()
    assert contents(begun) == before


def test_a_sweep_notices_that_its_run_was_trained_again(job, hwtrain):
    sweep = "export", "-m", "format=csv", "out=exports"
    hwtrain(*sweep, f"run={job}")
    job = job.rename(job.with_name("renamed"))
    assert "already finished" in hwtrain(*sweep, f"run={job}").out
    shutil.copy(job / "weights/fold-0.pt", job / "weights/final.pt")
    assert "run has been trained again" in hwtrain(*sweep, f"run={job}", status=2).err


@pytest.mark.slow
def test_a_resumed_ablation_scores_again_what_it_scored_with_another_table(trained, hwtrain, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    measured, measure, counts = [], ablate.Job._measure, []
    monkeypatch.setattr(ablate.Job, "_measure", lambda *arguments: measured.append(1) or measure(*arguments))
    monkeypatch.setattr(ablate.Job, "_report", interrupt)
    axes = "ablation.axes={adc_bits:[4]}", "ablation.weights=[hardware]", "ablation.repairs=[none]"
    for row in (1, 1, 2):
        (tmp_path / "stuck.csv").write_text(f"row,column,state\n{row},1,on")
        hwtrain("ablate", f"run={trained}", "chips=1", "hardware.stuck_map=stuck.csv", *axes, "out=a", status=130)
        counts.append(len(measured))
    assert counts == [counts[0], counts[0], 2 * counts[0]]
    assert counts[0] > 0


@pytest.mark.parametrize(
    ("key", "file", "cause"),
    [("hardware.write_table", "", "has been edited"), ("transfer.run", "weights/final.pt", "has been trained again")],
)
def test_a_named_input_may_move_but_not_change(tmp_path, key, file, cause):
    def naming(name, content):
        (path := tmp_path / name / file).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
        group, _, own = key.partition(".")
        return {group: {own: str(tmp_path / name)}}

    with working_in(folder := tmp_path / "job", naming("first", "1")):
        (folder / "results.json").touch()
    moved = naming("second", "1")
    assert holds_results_of(folder, moved)
    check_inputs(folder, moved, {})
    with pytest.raises(StartedOtherwise, match=f"{key} {cause}"):
        check_inputs(folder, naming("second", "2"), {})


def test_a_transfer_knows_its_origins_recordings_under_other_labels(job, tmp_path):
    (tmp_path / "moved/postictal/0-0.edf").rename(tmp_path / "moved/ictal/relabelled.edf")
    change_a_recording(tmp_path / "moved")
    settings = *BAYES, f"data.root={tmp_path / 'moved'}", f"transfer.run={job}"
    assert Study(compose("train", [for_hydra(setting, False) for setting in settings])).seen_before == 11


def test_an_edited_sheet_matters_only_if_it_changes_the_data(tmp_path):
    (sheet := tmp_path / "seizures.csv").write_text("1")
    with working_in(tmp_path / "job", config := {"data": {"events": str(sheet)}}, {"the recordings": "a"}):
        sheet.write_text("2")
    check_inputs(tmp_path / "job", config, {"the recordings": "a"})
    with pytest.raises(StartedOtherwise, match=r"the recordings changed, and data\.events has been edited"):
        check_inputs(tmp_path / "job", config, {"the recordings": "b"})


def test_a_users_code_counts_with_what_it_imports_but_without_its_comments(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_model.py").write_text("import torch\nfrom own_parts import gain\ndef build(): return gain()")
    config = {"data": {}, "model": {"_target_": "own_model.build", "activation": {"_target_": "torch.nn.ReLU"}}}

    def digests(parts):
        (tmp_path / "own_parts.py").write_text(parts)
        importlib.invalidate_caches()
        found = code_digests(config, ["model"])
        del sys.modules["own_model"], sys.modules["own_parts"]
        return found

    first = digests("def gain(): return 1")
    assert list(first) == ["the code of model._target_"]
    assert digests("def gain():\n    return 1  # one") == first != digests("def gain(): return 2")
