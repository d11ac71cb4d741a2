"""Event detection through the commands, above all in cases where a score could flatter."""

import csv

import numpy as np
import pytest
from command_fixtures import CLINICAL
from corpora import eeg_uv, write_chbmit, write_edf, write_events, write_tusz

from hwtrain.evaluation import predictors
from hwtrain.evaluation.trigger import Trigger

pytestmark = pytest.mark.slow  # tests/commands/test_detect.py trains a detector by default

QUICK = ["data=folder", "chips=2", "cv.folds=2", "logger=csv"]
RESERVOIR = ["model=ctm_reservoir", "model.epochs={float:2,hardware:1}"]
CNN = ["model.filters=8", "model.epochs={float:10,qat:1,hardware:1}"]


def write(path, signal_uv, marks, label="sz"):
    write_edf(path, signal_uv, 128, ["C3"])
    write_events(path.with_name(f"{path.stem}_events.tsv"), marks, label)


def write_rare_seizures(root):
    for k in range(3):
        write(root / f"{k}.edf", eeg_uv(k, 1, 1200, 128, [(500, 512)]), [(500, 512)])


@pytest.fixture
def rare(shared_run):
    """A run on three recordings, in which seizures fill 1 % of the time."""
    return shared_run("rare", *QUICK, *RESERVOIR, "data.balanced_batches=4", data=write_rare_seizures)


def test_the_references_find_rare_events(rare, results):
    run = results(rare)
    assert (run["score"], run["summary"]["hardware/score"], run["summary"]["hardware/yield"]) == ("event_f1", 1, 1)
    for reference in ("baseline", "linear"):
        assert run["summary"][f"{reference}/auroc"] > 0.99
        assert run["summary"][f"{reference}/score"] == run["summary"][f"{reference}_events/f1"] == 1
    assert run["summary"]["events/time_in_alarm"] == pytest.approx(0.01, abs=0.003)
    assert "do not differ significantly from the linear model" in (rare / "report.html").read_text()


@pytest.mark.parametrize("score", ["null", "accuracy", "auroc"])
def test_an_adc_that_reads_nothing_has_no_yield(hwtrain, rare, results, tmp_path, score):
    hwtrain("eval", f"run={rare}", "hardware.adc_full_scale_a=1", f"score={score}", "out=dead")
    run = results(tmp_path / "dead")
    assert run["score"] == score.replace("null", "event_f1")
    assert run["summary"]["hardware/yield"] == run["summary"]["events/yield"] == 0


@pytest.mark.usefixtures("_drawn_figures")
def test_ablations_and_comparisons_go_by_the_score(hwtrain, rare, results, tmp_path):
    axis = "ablation.axes.adc_full_scale_a=[null,1]"
    hwtrain("ablate", f"run={rare}", axis, "ablation.weights=hardware", "chips=1", "out=sweep")
    (dead,) = (point for point in results(tmp_path / "sweep")["points"] if point["value"] == 1)
    assert (dead["score"], dead["yield"], dead["meets_target"]) == (0, 0, False)
    hwtrain("eval", f"run={rare}", "score=auroc", "out=other")
    hwtrain("compare", rare, "other", "out=both")
    assert "differ in score" in (tmp_path / "both/report.html").read_text()


def test_an_unknown_score_is_refused_with_the_choices(hwtrain, rare):
    assert "event_f1" in hwtrain("eval", f"run={rare}", "score=skill", status=2).err
    for command in ("train", "search"):
        assert "balanced_accuracy" in hwtrain(command, "score=event_f1", status=2).err


@pytest.mark.usefixtures("_drawn_figures")
def test_an_always_on_online_detector_is_at_chance_and_that_is_said_first(hwtrain, results, tmp_path, monkeypatch):
    monkeypatch.setattr(predictors.Trigger, "of", lambda alarms: Trigger(1, 0, 0, 0))
    hwtrain("train", "experiment=ctm_online", "data.subjects=3", "cv.folds=2", "chips=1", "logger=csv", "out=run")
    run = results(tmp_path / "run")
    assert run["summary"]["events/time_in_alarm"] == 1
    assert run["summary"]["hardware/score"] <= min(0.5, run["summary"]["chance/score"])
    assert run["summary"]["hardware/yield"] == 0
    assert run["verdict"][0].startswith("The software model is at chance")


def test_tolerances_that_are_set_do_not_let_a_constant_alarm_win(hwtrain, results, tmp_path):
    hwtrain("train", "experiment=rram_tones", "trainer.max_epochs=1", *QUICK[1:], "out=run")
    summary = results(tmp_path / "run")["summary"]
    assert summary["chance/score"] < 0.7 < summary["software/score"]


def write_spindles(folder):
    """Bursts of 13 Hz that last about a second, four a minute, among arousals. Returns their number."""
    rng, times_s = np.random.default_rng(0), np.arange(300 * 128) / 128
    for k in range(2):
        onsets_s = 15 * np.arange(20) + rng.uniform(1, 11, 20)
        spindles = np.c_[onsets_s, onsets_s + rng.uniform(0.6, 1.5, 20)].round(2)
        signal_uv = eeg_uv(k, 1, 300, 128, [(100, 103)])
        for onset_s, end_s in spindles:
            signal_uv += 45 * np.sin(2 * np.pi * 13 * times_s) * ((times_s >= onset_s) & (times_s < end_s))
        write(folder / f"{k}.edf", signal_uv, spindles, "spindle")
        with (folder / f"{k}_events.tsv").open("a") as file:
            file.write("100\t3\tarousal\n")
    return 40


@pytest.mark.parametrize("model", [CNN, ["model=bayes"]], ids=["default", "bayes"])
def test_short_and_frequent_events_are_scored_apart_given_only_their_label(hwtrain, results, tmp_path, model):
    count = write_spindles(tmp_path / "data")
    out = hwtrain("train", *QUICK, *model, "data.root=data", "data.positive=spindle", "out=run").out
    run = results(tmp_path / "run")
    assert "scaled to the events" in out
    assert (len(run["events"]), run["data"]["window_s"]) == (count, pytest.approx(0.5, abs=0.1))
    assert run["tolerances"]["after_s"] < 1
    assert run["summary"]["chance/score"] < 0.4
    assert run["summary"]["events/f1"] > 0.8
    hwtrain("eval", "run=run", "out=again")
    assert results(tmp_path / "again")["summary"] == pytest.approx(run["summary"])
    out = hwtrain("eval", "run=run", "scoring={before_s:30,after_s:60,merge_s:90}").out
    assert "even an alarm that never ends scores well" in out


def test_unmarked_seizures_are_listed_and_do_not_spoil_the_threshold(hwtrain, results, tmp_path):
    seizures = [(150 * k + 60, 150 * k + 80) for k in range(12)]

    def signal_uv(seed):
        gains = np.random.default_rng(seed).uniform(0.4, 1, len(seizures)).repeat(150 * 128)
        calm = eeg_uv(seed, 1, 1800, 128)
        return calm + gains * (eeg_uv(seed, 1, 1800, 128, seizures) - calm)

    def later_f1(name, marks):
        write(tmp_path / f"{name}-data/night.edf", signal_uv(0), marks)
        hwtrain("train", *QUICK, *CNN, f"data.root={name}-data", f"out={name}")
        hwtrain("detect", f"run={name}", "input=later.edf")
        with (tmp_path / name / "detect/events.tsv").open() as file:
            onsets_s = [float(row["onset"]) for row in csv.DictReader(file, delimiter="\t")]
        hits = sum(any(onset_s - 5 < alarm_s < end_s for alarm_s in onsets_s) for onset_s, end_s in seizures)
        return 2 * hits / (len(seizures) + len(onsets_s))

    write_edf(tmp_path / "later.edf", signal_uv(1), 128, ["C3"])
    unmarked = seizures[1::4]
    assert (with_all := later_f1("all", seizures)) > 0.9
    assert later_f1("most", [seizure for seizure in seizures if seizure not in unmarked]) >= with_all - 0.1
    strongest = sorted(alarm["onset_s"] for alarm in results(tmp_path / "most")["false_alarms"][:3])
    assert strongest == pytest.approx([onset_s for onset_s, _ in unmarked], abs=5)


def test_chbmit_detect(hwtrain, results, tmp_path):
    write_chbmit(tmp_path / "data", [(10, 20), (60, 70)], files=2, seconds=40)
    hwtrain("train", "experiment=chbmit_detect", "data.root=data", "out=run", *CLINICAL)
    run = results(tmp_path / "run")
    assert (run["summary"]["events/f1"], len(run["data"]["channels"])) == (1, 18)


def test_tusz_detect(hwtrain, results, tmp_path):
    hwtrain("train", "experiment=tusz_detect", f"data.root={write_tusz(tmp_path / 'data')}", "out=run", *CLINICAL)
    run = results(tmp_path / "run")
    assert (run["summary"]["events/f1"], run["data"]["split"], run["data"]["sample_rate_hz"]) == (1, "subject", 250)


def test_alarms_that_never_end_are_pointed_out(hwtrain, tmp_path, monkeypatch):
    monkeypatch.setattr(predictors, "fit_trigger", lambda *_: Trigger(1, 0, 0, 0))
    always = "data.continuous=true", "data.subjects=2", "cv.folds=2", "trainer.max_epochs=1"
    assert "in alarm for 100 % of the time" in hwtrain("train", *always, *CLINICAL).out
