import re

import pytest
import torch
import yaml
from filelock import FileLock
from torch.testing import assert_close


def weights(folder):
    return {path.name: torch.load(path, weights_only=True) for path in (folder / "weights").iterdir()}


def test_a_run_has_its_files_and_scores(trained, results):
    content = results(trained)
    summary = content["summary"]
    assert content["format"] == 3
    assert content["config"] == yaml.safe_load((trained / "config.yaml").read_text())
    assert sorted(weights(trained)) == ["final.pt", "fold-0.pt", "fold-1.pt"]
    assert all(0 <= value <= 1 for key, value in summary.items() if not re.match("cost/|hardware/over_", key))
    assert content["score"] == "balanced_accuracy"
    assert summary["chance/score"] == 0.5
    for key in ("baseline", "linear", "software", "hardware"):
        assert summary[f"{key}/score"] == pytest.approx(summary[f"{key}/balanced_accuracy"])
    assert summary["hardware/score_low"] < summary["hardware/score"] < summary["hardware/score_high"]
    assert summary["hardware/over_linear"] == pytest.approx(summary["hardware/score"] - summary["linear/score"])
    assert summary["software/accuracy"] > 0.8
    assert summary["hardware/yield_low"] <= summary["hardware/yield"] <= summary["hardware/yield_high"]
    right = sum(fold["test_windows"] * sum(fold["accuracy"]["hardware"]) / 3 for fold in content["folds"])
    assert summary["hardware/accuracy"] == pytest.approx(right / content["data"]["windows"])
    assert content["data"]["synthetic"]


def test_the_report_is_self_contained(trained):
    page = (trained / "report.html").read_text()
    assert "The data is synthetic" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 7
    assert 'base64,"' not in page  # no picture is empty


@pytest.mark.slow
def test_the_same_seed_repeats_and_another_differs(hwtrain, small, trained, results, tmp_path):
    assert "synthetic" in hwtrain("train", "-m", *small, "seed=0,1", "out=sweep").out
    assert_close(weights(tmp_path / "sweep/0"), weights(trained), rtol=0, atol=0)
    assert results(tmp_path / "sweep/0")["summary"] == results(trained)["summary"]
    assert results(tmp_path / "sweep/1")["summary"] != results(trained)["summary"]
    assert hwtrain("train", "-m", *small, "seed=0,1", "out=sweep").out.count("already finished") == 2


def test_ideal_hardware_scores_as_software_does(hwtrain, small, results, tmp_path):
    three_classes = "data.classes=[background,spikes,seizure]"
    out = hwtrain("train", *small, "hardware=ideal", "cv.split=window", three_classes, "trainer.max_epochs=2").out
    summary = results(tmp_path / "runs/synthetic")["summary"]
    assert summary["hardware/accuracy"] == summary["software/accuracy"]
    assert "optimistic" in out
    assert "not trained" in hwtrain("eval", "run=runs/synthetic", "hardware=rram").out
    assert "optimistic" in (tmp_path / "runs/synthetic/report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("_drawn_figures")
def test_text_stays_text_and_paths_hold_any_character(hwtrain, small, tmp_path):
    folder = tmp_path / "it's [run] 1, a=b (é)"
    hwtrain("train", *small, "trainer.max_epochs=1", r"name='<script>$\frac\${x}</script>'", f"out={folder}")
    hwtrain("eval", f"run={folder}")
    for page in (folder / "report.html", folder / "eval/report.html"):
        assert "<script>" not in page.read_text()
        assert r"&lt;script&gt;$\frac${x}&lt;/script&gt;" in page.read_text()


def test_nothing_is_overwritten(hwtrain, small, trained, tmp_path):
    assert "finished run" in hwtrain("train", *small, f"out={trained}", status=2).err
    for name in ("config.yaml", "report.html"):
        (tmp_path / name).write_text("mine")
        assert name in hwtrain("train", *small, "out=.", status=2).err
        assert (tmp_path / name).read_text() == "mine"
        (tmp_path / name).unlink()
    with FileLock(tmp_path / ".lock"):
        assert "another hwtrain command" in hwtrain("train", *small, "out=.", status=2).err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("hardware.adc_bits=0", "hardware.adc_bits=0"),
        ("hardware.stuck_fraction=2", "at most 1"),
        ("hardware.r_on_ohm=100000", "r_off_ohm"),
        ("hardware.adc_bit=4", "Did you mean hardware.adc_bits?"),
        ("experimnt=bonn", "Did you mean experiment?"),
        ("model.filter=3", "Did you mean model.filters?"),
        ("trainer.max_epoch=3", "Did you mean trainer.max_epochs?"),
        ("logger.settings=3", "logger.settings.KEY"),
        ("model._target_=spies.Subclass model.epoch=1", "Did you mean model.epochs?"),
        ("logger.colour=red", "logger.colour"),
        ("hardware=flash", "rram"),
        ("data=bonn data.root=nowhere", "nowhere does not exist"),
        ("data.root=.", "data=bonn"),
        ("data.positive=sleep", "seizure"),
        ("hardware.stuck_map=missing.csv", "missing.csv"),
        ("cv.folds=500", "too many"),
        ("cv.split=moon", "recording"),
        ("cv=3", "cv.KEY"),
        ("logger=null", "logger=csv"),
        ("experiment=null chips=-1", "chips=-1"),
        ("data.classes.a=3", "settings"),
        ("trainer.precision=64", "trainer.precision"),
        ("trainer.accumulate_grad_batches=0", "at least 1"),
        ("chips=0", "chips=0"),
        ("model.kernel_sizes=[64]", "window"),
        ("model.kernel_sizes=[3", "model.kernel_sizes"),
        ("trainer.accelerator=abacus", "abacus"),
        ("seed=1,2", "-m"),
        ("-m hardware.adc_bits=6,0", "hardware.adc_bits=0"),
        ("bonn", "KEY=VALUE"),
        ("--fast", "--fast"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(hwtrain, tmp_path, settings, message):
    assert message in hwtrain("train", *settings.split(), status=2).err
    assert not list(tmp_path.iterdir())


def test_a_diverging_loss_stops_with_its_remedy(hwtrain, small):
    err = hwtrain("train", *small, "model.learning_rate.float=1e30", "trainer.enable_progress_bar=false", status=2).err
    assert "learning rate" in err


@pytest.mark.parametrize(
    "settings",
    [
        "model.filters=1000000000",
        "data.batch_size=1000000000 data.balanced_batches=1",
        "model=hfo_snn model.neurons=10000000000",
        "model=ctm_reservoir model.devices=10000000000",
    ],
)
def test_what_cannot_fit_in_memory_is_refused_at_once(hwtrain, tmp_path, settings):
    assert "GB of memory, and the limit here is" in hwtrain("train", *settings.split(), status=2).err
    assert not list(tmp_path.iterdir())
