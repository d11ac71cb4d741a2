"""Sweeps through Hydra's launchers."""

import csv

import pytest

TINY = ["data.subjects=2", "data.duration_s=4", "cv.folds=2", "chips=2", "trainer.max_epochs=1", "data.batch_size=32"]


@pytest.mark.parametrize(
    "launcher", [["joblib", "n_jobs=2"], ["submitit_local", "timeout_min=5"]], ids=lambda each: each[0]
)
@pytest.mark.slow
def test_a_launcher_sweeps_and_a_failing_job_loses_no_other(hwtrain, trained, results, tmp_path, launcher):
    launched = "-m", f"hydra/launcher={launcher[0]}", f"hydra.launcher.{launcher[1]}", "logger=csv"
    rates = "model.learning_rate.float=1e30,0.01"
    err = hwtrain("train", *launched, *TINY, "model.filters=2", rates, "out=sweep", status=2).err
    assert "the loss became" in err
    assert "1 of 2 jobs failed" in err
    assert results(tmp_path / "sweep/1")["config"]["model"]["learning_rate"]["float"] == 0.01
    hwtrain("ablate", *launched, f"run={trained}", "chips=1", "ablation.axes={adc_bits:[3]}", "out=ablation")
    with (tmp_path / "ablation/0/ablation.csv").open() as file:
        assert "adc_bits" in {row["parameter"] for row in csv.DictReader(file)}
