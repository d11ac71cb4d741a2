"""HFO detection with the spiking network, through the commands."""

import csv
import json

import nir
import numpy as np
import pytest
from command_fixtures import ON_HFOS
from corpora import RIPPLES_S, hfos_uv, write_edf, write_hfos

from hwtrain.recordings import signal

QUICK = ["chips=2", "cv.folds=2", "logger=csv"]


def events_in(folder):
    with (folder / "events.tsv").open() as file:
        return [(row["channels"], float(row["onset"])) for row in csv.DictReader(file, delimiter="\t")]


@pytest.fixture
def run(trained_on_hfos):
    return trained_on_hfos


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
    minutes = (8 - 0.05) / 60  # the chip first measures its baseline
    assert patient["area"] == ["A1-2"]
    assert patient["rates_per_min"] == pytest.approx({"A1-2": 5 / minutes, "B1-2": 2 / minutes})

    write_edf(tmp_path / "slow.edf", hfos_uv(9, rate_hz=256), 256, list(RIPPLES_S))
    assert "256 Hz" in hwtrain("detect", f"run={run}", "input=slow.edf", "out=slow", status=2).err
    hwtrain("export", f"run={run}", "format=nir", "out=export")
    assert nir.read(tmp_path / "export/network.nir").nodes["linear"].weight.shape == (16, 4)
    assert len(json.loads((tmp_path / "export/manifest.json").read_text())["bands"]) == 2


@pytest.mark.slow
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
    assert remedy in hwtrain("train", *ON_HFOS, f"data.root={run.parent}/data", setting, status=2).err


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_band_beyond_the_rate_is_dropped_or_refused(hwtrain, tmp_path):
    slow = [*ON_HFOS, "model.network=paper", "model.neurons=4", f"data.root={write_hfos(tmp_path / 'data')}"]
    assert "250 to 500 Hz was dropped" in " ".join(hwtrain("train", *slow, "data.resample_hz=800").out.split())
    assert "too slow" in hwtrain("train", *slow, "data.resample_hz=400", status=2).err
