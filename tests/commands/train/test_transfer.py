"""`transfer.run`: a run that starts from another run's weights."""

import pytest
import torch
from command_fixtures import ON_SIDES, PREDICT, PREICTAL, SEIZURES
from corpora import SIDES, write_sides, write_swec

from hwtrain.runs.saved import SavedRun


def assert_only_dense_layers_changed(source, run, epochs):
    old, new = (torch.load(each / "weights/final.pt", weights_only=True) for each in (source, run))
    weights = [name for name in old if name.endswith(".weight")]
    changed = {name for name in weights if not torch.equal(old[name], new[name])}
    assert changed == {name for name in weights if epochs and "branches" not in name}


def test_transfer_keeps_the_convolutions(hwtrain, small, trained, tmp_path):
    hwtrain("train", *small, "data.seed=1", "chips=1", f"transfer.run={trained}", "transfer.epochs=1", "out=run")
    assert_only_dense_layers_changed(trained, tmp_path / "run", epochs=1)


@pytest.mark.slow
@pytest.mark.parametrize("epochs", [0, 1, 10])
def test_transfer_retrains_only_the_dense_layers(hwtrain, trained_to_predict, results, tmp_path, epochs):
    data = write_swec(tmp_path / "data", SEIZURES[:2], hours=4, rate_hz=4, louder=PREICTAL[:2], seed=1)
    transfer = f"transfer.run={trained_to_predict}", f"transfer.epochs={epochs}"
    hwtrain("train", *PREDICT, f"data.root={data}", *transfer, "data.balanced_batches=2", "out=run")
    assert_only_dense_layers_changed(trained_to_predict, tmp_path / "run", epochs)
    assert not results(tmp_path / "run")["data"]["optimistic"]


@pytest.mark.slow
def test_transfer_onto_the_same_recordings_is_called_optimistic(hwtrain, trained_to_predict, results, tmp_path):
    settings = [
        f"data.root={trained_to_predict.parent}/data",
        f"transfer.run={trained_to_predict}",
        "transfer.epochs=0",
    ]
    hwtrain("train", *PREDICT, *settings, "out=run")
    assert results(tmp_path / "run")["data"]["optimistic"]


@pytest.mark.slow
def test_a_transfer_takes_the_other_runs_kind_of_network(hwtrain, trained_on_sides, tmp_path):
    cnn = trained_on_sides("parallel_cnn")
    write_sides(tmp_path / "one", 1, SIDES[:2])
    settings = *ON_SIDES, "data.root=one", "trainer.max_epochs=1"
    hwtrain("train", *settings, f"transfer.run={cnn}", "out=fewer")
    old, new = (torch.load(folder / "weights/final.pt", weights_only=True) for folder in (cnn, tmp_path / "fewer"))
    assert torch.equal(old["float_network.branches.0.weight"], new["float_network.branches.0.weight"])
    hwtrain("train", *settings, "model.pooling=pairs", "model.filters=4", "out=paper")
    hwtrain("train", *settings, "model.filters=4", "transfer.run=paper", "out=after")
    assert not SavedRun(tmp_path / "after").detector(None).pools_window
