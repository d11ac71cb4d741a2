"""The spiking detector and the clinical analysis, through their commands."""

import csv
import json

import nir
import numpy as np
import pytest
from corpora import RIPPLES_S, hfos_uv, write_edf, write_hfos

from hwtrain.cli import main
from hwtrain.recordings import signal

QUICK = ["chips=2", "cv.folds=2", "logger=csv"]
OWN_FILES = ["model=hfo_snn", "data=folder", "data.task=hfo", *QUICK]


def events_in(folder):
    with (folder / "events.tsv").open() as file:
        return [(row["channels"], float(row["onset"])) for row in csv.DictReader(file, delimiter="\t")]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hfos")
    short = ["model.neurons=16", "model.epochs={float:3,hardware:1}", "data.balanced_batches=10"]
    assert main(["train", *OWN_FILES, *short, f"data.root={write_hfos(folder / 'data')}", f"out={folder / 'run'}"]) == 0
    return folder / "run"


def test_a_trained_network_through_every_command(hwtrain, run, results, tmp_path, monkeypatch):
    summary = results(run)["summary"]
    assert summary["events/f1"] > 0.8
    assert "baseline_events/f1" in summary
    write_edf(tmp_path / "night.edf", hfos_uv(9), 2000, list(RIPPLES_S))
    hwtrain("detect", f"run={run}", "input=night.edf", "out=whole")
    for channel, onsets_s in RIPPLES_S.items():  # and so none at the sharp spikes
        found_s = [onset_s for name, onset_s in events_in(tmp_path / "whole") if name == channel]
        assert found_s == pytest.approx(onsets_s, abs=0.06)
    monkeypatch.setattr(signal, "VALUES_AT_ONCE", 24_000)
    hwtrain("detect", f"run={run}", "input=night.edf", "out=pieces")
    assert events_in(tmp_path / "pieces") == events_in(tmp_path / "whole")

    hwtrain("hfo-area", "whole", "pieces", "out=area")
    (patient,) = results(tmp_path / "area")["patients"]
    assert (patient["area"], patient["rates_per_min"]) == (["A1-2"], {"A1-2": 37.5, "B1-2": 15})

    write_edf(tmp_path / "slow.edf", hfos_uv(9, rate_hz=256), 256, list(RIPPLES_S))
    assert "256 Hz" in hwtrain("detect", f"run={run}", "input=slow.edf", "out=slow", status=2).err
    hwtrain("export", f"run={run}", "format=nir", "out=export")
    assert nir.read(tmp_path / "export/network.nir").nodes["linear"].weight.shape == (16, 4)
    assert len(json.loads((tmp_path / "export/manifest.json").read_text())["bands"]) == 2


def test_a_slow_modulator_shows_in_events_yield_and_power(hwtrain, run, results, tmp_path):
    hwtrain("eval", f"run={run}", "hardware.refractory_s=0.02", "out=slow")
    usual, slow = results(run)["summary"], results(tmp_path / "slow")["summary"]
    assert slow["cost/modulator_rate_hz"] <= 2 / 0.02 < usual["cost/modulator_rate_hz"]  # for two bands
    assert (slow["events/f1"] < 0.5, slow["events/yield"]) == (True, 0)
    printed = hwtrain("ablate", f"run={run}", "ablation.axes={refractory_s:[0.02]}", "out=ablation").out
    points = [each for each in results(tmp_path / "ablation")["points"] if each["weights"] == "hardware"]
    assert usual["events/f1"] in [each["event_f1"] for each in points]
    assert "at 0.02" in printed
    assert min(each["event_f1"] for each in points) < 0.5


def test_dropouts_and_unread_channels_are_accounted_for(hwtrain, run, results, tmp_path):
    signal_uv = hfos_uv(9)
    signal_uv[0, 3 * 2000 :] = 0
    write_edf(tmp_path / "night.edf", signal_uv, 2000, list(RIPPLES_S))
    (tmp_path / "marks.csv").write_text("onset,duration,label\n1,0.1,ripple_A1-2\n2,0.1,ripple_Z1-2\n")
    assert (
        "Marks on Z1-2 were left out"
        in hwtrain("detect", f"run={run}", "input=night.edf", "marks=marks.csv", "out=out").out
    )
    hwtrain("hfo-area", "out", "out=area")
    assert results(tmp_path / "area")["patients"][0]["rates_per_min"] == pytest.approx({"A1-2": 40, "B1-2": 15}, abs=1)


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [("model=bayes", "model=hfo_snn"), ("data.task=detection", "data.task=hfo"), ("model.bands_hz=[80,250]", "[[80")],
)
def test_a_mistake_with_hfos_names_its_remedy(hwtrain, run, setting, remedy):
    assert remedy in hwtrain("train", *OWN_FILES, f"data.root={run.parent}/data", setting, status=2).err


def test_the_fixed_network_finds_its_authors_events(hwtrain, real_data, tmp_path):
    two = "data.channels=[HL2-3,HL3-4]"
    hwtrain("train", "experiment=hfo_fixed", f"data.root={real_data}/zurich/excerpt", two, "out=run", *QUICK)
    hwtrain("detect", "run=run", f"input={real_data}/zurich/channel/sub-01_run-01_AHR3-4.mat", "out=out")
    onsets_s = np.array([onset_s for _, onset_s in events_in(tmp_path / "out")])
    near = np.abs(onsets_s[:, None] - [3.50, 6.43, 10.59, 14.29, 17.42, 24.20]) < 0.09
    assert near.any(axis=0).sum() >= 5
    assert (~near.any(axis=1)).sum() <= 2
    assert onsets_s.min() > 1
    (excerpt,) = real_data.glob("zurich/excerpt/sub-01/ieeg/*.vhdr")
    hwtrain("detect", "run=run", f"input={excerpt}", "data.channels=[AHR6-7,HL3-4,PHR1-2,AR1-2]", "out=start")
    assert min(onset_s for _, onset_s in events_in(tmp_path / "start")) > 0.01


def test_a_band_beyond_the_rate_is_dropped_or_refused(hwtrain, tmp_path):
    slow = [*OWN_FILES, "model.network=paper", "model.neurons=4", f"data.root={write_hfos(tmp_path / 'data')}"]
    assert "250 to 500 Hz was dropped" in " ".join(hwtrain("train", *slow, "data.resample_hz=800").out.split())
    assert "too slow" in hwtrain("train", *slow, "data.resample_hz=400", status=2).err


def test_the_clinical_analysis_of_the_zurich_marks(hwtrain, real_data, results, tmp_path):
    (tmp_path / "resected.csv").write_text("subject,resected\n1,AR1 AR2 PHR1-2\nsub-04,AR1-2\n")
    (tmp_path / "outcomes.csv").write_text("patient;ILAE\n1;1\n4;5\n")
    marks = real_data / "zurich/markings/sub-01-to-09.tar.xz"
    hwtrain("hfo-area", marks, "resected=resected.csv", "outcomes=outcomes.csv", "out=out")
    patients = results(tmp_path / "out")["patients"]
    reliabilities = [each["test_retest"] and round(each["test_retest"], 3) for each in patients]
    assert reliabilities == [0.929, 0.950, 0.825, 0.910, 0.941, 0.910, None, 0.743, 0.889]
    assert [(each["area"], each["verdict"]) for each in patients[:4:3]] == [
        (["AR1-2", "PHR1-2"], "TN"),
        (["AR1-2", "AR2-3"], "TP"),
    ]


def test_the_clinical_analysis_names_what_it_cannot_use(hwtrain, results, tmp_path):
    (tmp_path / "a.csv").write_text("onset,duration,label\n1,0.1,ripple_A1-2\n2,0.1,riple_A1-2\n0,60,bckg\n")
    (tmp_path / "outcomes.csv").write_text("subject,ilae\n1,1E+00\n,2\n")
    hwtrain("hfo-area", "a.csv", "duration_s=60", "out=out")
    assert results(tmp_path / "out")["patients"][0]["rates_per_min"] == {"A1-2": 1}
    assert results(tmp_path / "out")["data"]["notes"] == ["These events are no HFOs, and were not counted: riple_A1-2."]
    assert "line 3: ilae '2' has no patient" in hwtrain("hfo-area", "a.csv", "outcomes=outcomes.csv", status=2).err
