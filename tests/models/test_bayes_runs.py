"""The Bayesian detector through the commands, on synthetic data."""

import pytest
from corpora import eeg_uv, write_edf, write_events, write_tusz

pytestmark = pytest.mark.slow  # tests/commands/test_every_model.py runs this model by default

QUICK = ["chips=2", "cv.folds=2", "logger=csv", "trainer.max_epochs=1"]
SEIZURES = [(40, 80), (140, 180)]


@pytest.mark.parametrize("analog", ["true", "false"])
def test_users_recordings_through_every_command(hwtrain, results, tmp_path, analog):
    for seed, name in enumerate(("data/0", "data/1", "night")):
        write_edf(tmp_path / f"{name}.edf", eeg_uv(seed, 3, 240, 64, SEIZURES, rows=slice(2, 3)), 64, list("ABC"))
        write_events(tmp_path / f"{name}_events.tsv", SEIZURES)
    settings = "data=folder", "data.root=data", "data.balanced_batches=4", f"model.analog={analog}"
    hwtrain("train", "model=bayes", *settings, "out=run", *QUICK)
    run = results(tmp_path / "run")
    assert (
        run["summary"]["events/sensitivity"] == 1 >= run["summary"]["events/f1"] > 0.85
    )  # an offset can raise an alarm
    assert (run["summary"]["software_events/f1"], [each["pairs"] for each in run["variants"]]) == (1, [1, 2, 3, 4])
    assert run["summary"]["hardware/youden_j"] > 0.8
    assert "C" in [each["channel"] for each in run["design"]]
    assert run["summary"]["cost/detections_per_day"] == pytest.approx(2 * 86_400 / 240, rel=0.3)
    assert run["summary"]["cost/latency_s"] > 5.25
    hwtrain("eval", "run=run", "hardware.filter_tau_s=5", "out=slow")
    assert results(tmp_path / "slow")["summary"]["cost/settling_s"] == pytest.approx(5, abs=0.2)
    assert "own hardware" in hwtrain("cost", "run=run", "hardware.filter_tau_s=5").out
    hwtrain("detect", "run=run", "input=night.edf", "out=out")
    onsets_s = [float(line.split()[0]) for line in (tmp_path / "out/events.tsv").read_text().splitlines()[1:]]
    assert onsets_s == pytest.approx([40, 140], abs=6)
    hwtrain("ablate", "run=run", "ablation.axes={bit_rate_hz:[1000,0.2]}")
    fast, slow = (
        each
        for each in results(tmp_path / "run/ablation")["points"]
        if each["weights"] == "hardware" and each["sweep"] == "with the others"
    )
    assert slow["accuracy"] < fast["accuracy"]


@pytest.mark.usefixtures("_drawn_figures")
def test_three_classes(hwtrain, results, tmp_path):
    hwtrain("train", "model=bayes", "data.classes=[background,spikes,seizure]", "data.window_s=2", "out=run", *QUICK)
    assert results(tmp_path / "run")["summary"]["hardware/accuracy"] > 0.7


def test_the_papers_protocol_trains_each_patient_that_qualifies(hwtrain, results, tmp_path):
    paper = "experiment=bayes_tusz", f"data.root={write_tusz(tmp_path / 'data', 2)}", "data.window_s=2", *QUICK
    assert "min_seizure_s" in hwtrain("train", *paper, status=2).err
    hwtrain("train", *paper, "data.min_seizure_s=10", "data.min_background_s=40", "data.balanced_batches=2", "out=run")
    run = results(tmp_path / "run")
    each = [results(tmp_path / "run" / name)["summary"]["hardware/youden_j"] for name in run["subjects"]]
    assert (len(each), run["summary"]["hardware/youden_j"]) == (3, pytest.approx(sum(each) / 3))
    assert "Give one" in hwtrain("eval", "run=run", status=2).err


def test_the_band_passes_spread_is_not_called_idle(hwtrain):
    assert "has no filters" not in hwtrain("train", "model=bayes", "model.bands=2", "data.subjects=2", *QUICK).out
