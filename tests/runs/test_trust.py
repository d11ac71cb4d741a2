"""A run folder from someone else runs no code, unless the user gives `trust=true`."""

import os
import shutil

import pytest
import torch
import yaml


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("ran",)


CALL = {"_target_": "os.mkdir", "path": "ran"}


@pytest.mark.parametrize(
    ("change", "status"),
    [
        *(({group: CALL, "trust": True}, 2) for group in ("model", "data", "hardware", "baseline")),
        ({"hydra": {"callbacks": {"mine": CALL}}}, 2),
        ({"logger": CALL, "trainer": {"callbacks": CALL}}, 0),
        ({}, 2),
    ],
)
def test_a_strangers_run_executes_nothing(hwtrain, trained, tmp_path, change, status):
    run = shutil.copytree(trained, tmp_path / "run")
    config = yaml.safe_load((run / "config.yaml").read_text())
    config |= {key: config[key] | each if key in config else each for key, each in change.items()}
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    if not change:
        torch.save({"weight": MakesAFolder()}, run / "weights/final.pt")
    for command in (["cost", "-m"], ["export"]):
        hwtrain(*command, "run=run", status=status)
    assert not list(tmp_path.rglob("ran"))


def test_foreign_classes_need_trust(hwtrain, trained, tmp_path):
    moved = shutil.copytree(trained, tmp_path / "moved")
    config = (moved / "config.yaml").read_text()
    (moved / "config.yaml").write_text(config.replace("models.simple_", "models.baselines.simple_"))
    assert "trust=true" in hwtrain("eval", "run=moved", status=2).err
    hwtrain("eval", "run=moved", "trust=true")
