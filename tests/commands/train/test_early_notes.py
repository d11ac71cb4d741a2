"""Notes are printed once, and before the work that they concern."""

import pytest
from command_fixtures import MODELS

from hwtrain.commands import ablate, eval
from hwtrain.commands.train import job
from hwtrain.runs.early_notes import merged
from hwtrain.search.rounds import Rounds

NOISY, NOTE = "hardware.frontend.noise_v=1e-3", "The amplifier's noise of 1e+03 µV is large"


def interrupt(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    "command",
    [
        "train",
        "eval",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("train -m seed=0,1", "search", "ablate")),
    ],
)
def test_notes_come_before_the_work(trained_model, hwtrain, monkeypatch, command):
    settings = [f"run={trained_model('bayes')}"] if command in ("eval", "ablate") else MODELS["bayes"]
    for owner, name in ((job, "fit"), (Rounds, "run"), (eval, "score_folds"), (ablate, "score_on_chips")):
        monkeypatch.setattr(owner, name, interrupt)
    assert hwtrain(*command.split(), *settings, NOISY, "out=out", status=130).out.count(NOTE) == 1


@pytest.mark.slow
def test_below_the_scores_the_notes_are_only_counted(trained_model, hwtrain, results, tmp_path):
    out = hwtrain("eval", f"run={trained_model('bayes')}", NOISY, "chips=1", "out=out").out
    notes = results(tmp_path / "out")["data"]["notes"]
    assert any(NOTE in note for note in notes)
    assert [out.count(note) for note in notes] == [1] * len(notes)
    assert f"See the {len(notes)} note" in out.splitlines()[-2]


def test_a_note_that_only_some_jobs_have_names_them():
    notes = {"a": ["All.", "Some."], "b": ["All."], "c": ["Some.", "All."]}
    assert merged(notes) == ["All.", "a, c: Some."]
