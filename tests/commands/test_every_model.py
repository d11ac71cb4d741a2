"""What the commands do alike for every model, on each model's shared run."""

import pytest
from command_fixtures import MODELS
from manual import ROOT


@pytest.fixture(params=MODELS)
def run(request, trained_model):
    return trained_model(request.param)


def test_every_model_has_a_shared_run():
    assert set(MODELS) == {path.stem for path in ROOT.glob("conf/model/*.yaml")}


@pytest.mark.slow
def test_eval_repeats_the_scores_of_training(hwtrain, run, results, tmp_path):
    hwtrain("eval", f"run={run}", "trust=true", "out=again")
    assert results(tmp_path / "again")["summary"] == results(run)["summary"]
