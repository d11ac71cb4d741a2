from types import SimpleNamespace

import pytest

from hwtrain.errors import UserError
from hwtrain.training.trainers import Trainers, on_any_machine

CPU = {"accelerator": "cpu", "devices": 1}
EPOCHS = {"fitted": 0, "float": 7, "hardware": 0}
DETECTOR = SimpleNamespace(
    stages={"fitted": "Fitted", "float": "Float", "hardware": "Hardware-aware"},
    fixed_stages=["fitted"],
    epochs=EPOCHS.get,
    transferred_epochs=None,
    notes=[],
)


@pytest.mark.parametrize(
    ("max_epochs", "expected"), [(None, [0, 7, 0]), (2, [0, 2, 0]), (9, [0, 9, 0]), (0, [0, 0, 0])]
)
def test_max_epochs_replaces_the_epochs_of_the_stages_that_train(max_epochs, expected):
    trainers = Trainers(CPU | {"max_epochs": max_epochs})
    assert [trainers.epochs(DETECTOR, stage) for stage in EPOCHS] == expected


def test_the_notes_name_a_skipped_stage_and_a_shortened_training():
    skipped, limited = Trainers(CPU | {"limit_train_batches": 2}).notes(DETECTOR)
    assert ("Hardware-aware" in skipped, "Fitted" in skipped, "Float" in skipped) == (True, False, False)
    assert "trainer.limit_train_batches" in limited


def test_a_stages_trainer_has_the_users_settings_and_writes_no_checkpoint_itself():
    trainer = Trainers(CPU | {"gradient_clip_val": 0.5, "max_epochs": 9}).make(3, None, [])
    assert (trainer.max_epochs, trainer.gradient_clip_val, trainer.checkpoint_callbacks) == (3, 0.5, [])


@pytest.mark.parametrize(
    "setting", [{"max_time": "00:00:01:00"}, {"overfit_batches": 1}, {"strategy": "fsdp"}, {"callbacks": []}], ids=str
)
def test_a_setting_that_hwtrain_cannot_honour_is_named(setting):
    with pytest.raises(UserError, match=rf"trainer\.{next(iter(setting))}"):
        Trainers(CPU | setting)


def test_a_job_for_a_cluster_can_be_checked_on_one_cpu():
    trainers = Trainers(on_any_machine({"accelerator": "gpu", "devices": 4, "num_nodes": 2, "precision": "16-mixed"}))
    assert (trainers.device.type, trainers.several) == ("cpu", False)
