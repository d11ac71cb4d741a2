"""Training in stages and resuming, with a model that takes no time."""

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.chips import seeded
from hwtrain.config.compose import compose
from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError
from hwtrain.runs.study import Study
from hwtrain.training import fitting
from hwtrain.training.detector import Detector
from hwtrain.training.trainers import Trainers

EPOCHS = [(stage, epoch) for stage in ("float", "hardware") for epoch in range(3)]


class Noisy(Detector):
    """It draws random numbers in every hook, and its optimiser has state, so a resumed run could differ in any."""

    stages = {"float": "Float", "hardware": "Hardware-aware"}  # noqa: RUF012
    on_chips = cost = None

    def __init__(self, task, stop_at):
        super().__init__(task, CrossbarHardware())
        self.layers = nn.ModuleList(nn.Linear(task.window_samples, 2) for _ in self.stages)
        self.register_buffer("at_ends", torch.zeros(2))
        self.stop_at, self.begun = stop_at, []

    @property
    def layer(self):
        return self.layers[self.stage == "hardware"]

    def epochs(self, stage):
        return 3

    def begin_stage(self, stage, training):
        self.layer.weight.data = self.layers[0].weight.data + torch.randn(2, 1)

    def end_stage(self, stage, training):
        self.at_ends[int(stage == "hardware")] = torch.rand(())

    def logits(self, signals_v, stage):
        return self.layer(nn.functional.dropout(1e4 * signals_v[:, 0]))

    def configure_optimizers(self):
        return torch.optim.Adam(self.layer.parameters(), lr=0.1)

    def on_train_batch_start(self, batch, index):
        if index == 1:
            self.begun.append((self.stage, self.current_epoch))
            if self.begun[-1] == self.stop_at:
                raise KeyboardInterrupt


@pytest.fixture(scope="module")
def corpus():
    return Study(compose("train", ["data.subjects=1", "data.duration_s=2", "data.batch_size=12", "logger=csv"])).corpus


@pytest.fixture
def fit(corpus, tmp_path, monkeypatch):
    """Trains a new model, with checkpoints after every epoch in a folder of the given name."""
    monkeypatch.setattr(fitting, "_CHECKPOINT_PERIOD_S", 0)
    trainers = Trainers({"accelerator": "cpu", "devices": 1})

    def fit(name, stop_at=None, seed=0, **options):
        with seeded(0, torch.device("cpu")):
            detector = Noisy(corpus.task, stop_at)
        finished = fitting.fit(detector, corpus, trainers, seed=seed, checkpoints=tmp_path / name, **options)
        return detector, finished

    return fit


@pytest.mark.parametrize("stop_at", [("float", 0), ("float", 2), ("hardware", 0), ("hardware", 1)], ids=str)
def test_a_resumed_model_repeats_only_the_broken_epoch_and_gets_the_same_weights(fit, stop_at):
    with pytest.raises(KeyboardInterrupt):
        fit("broken", stop_at)
    (resumed, _), (whole, _) = fit("broken"), fit("whole")
    assert (whole.begun, resumed.begun) == (EPOCHS, EPOCHS[EPOCHS.index(stop_at) :])
    assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


def test_another_seed_gives_other_weights(fit):
    (first, _), (second, _) = fit("first"), fit("second", seed=1)
    assert not torch.equal(first.layer.weight, second.layer.weight)


@pytest.mark.parametrize(("goes_on", "epochs"), [(True, EPOCHS), (False, EPOCHS[:3])])
def test_the_caller_is_told_of_each_epoch_and_can_stop_between_stages(fit, goes_on, epochs):
    done = []
    _, finished = fit("run", on_epochs=lambda stage, count: done.append((stage, count - 1)), goes_on=lambda _: goes_on)
    assert (finished, done) == (goes_on, epochs)


def test_a_damaged_checkpoint_is_named(fit, tmp_path):
    fit("run")
    path = tmp_path / "run/hardware.ckpt"
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(UserError, match=r"hardware\.ckpt"):
        fit("run")
