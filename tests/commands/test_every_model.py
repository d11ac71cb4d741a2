"""What the commands do alike for every model, on each model's shared run."""

import pytest
from command_fixtures import MODELS


@pytest.mark.parametrize("model", MODELS)
def test_eval_repeats_the_scores_of_training(hwtrain, trained_model, results, tmp_path, model):
    run = trained_model(model)
    hwtrain("eval", f"run={run}", "trust=true", "out=again")
    assert results(tmp_path / "again")["summary"] == results(run)["summary"]
