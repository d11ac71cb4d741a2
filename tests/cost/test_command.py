"""What `hwtrain cost` writes, prints and refuses."""

from pathlib import Path

import pytest

STORED = Path(__file__).parents[1] / "format-1/parallel_cnn"


def test_a_stored_runs_cost_is_that_in_its_results(hwtrain, results, tmp_path):
    hwtrain("cost", f"run={STORED}", "out=own")
    hwtrain("cost", f"run={STORED}", "hardware.readout=parallel", "out=parallel")
    own, parallel = (results(tmp_path / name)["summary"] for name in ("own", "parallel"))
    stored = {key: value for key, value in results(STORED)["summary"].items() if key.startswith("cost/")}
    assert stored
    assert {key: own[key] for key in stored} == pytest.approx(stored, rel=1e-5, abs=0)
    assert "Sample and hold" in (tmp_path / "own/report.html").read_text()
    assert parallel["cost/latency_s"] < own["cost/latency_s"] / 100
    for setting, cause in (("model.filters=9", "cannot change"), ("cost.adc.power_w=-1", "cost.adc.power_w")):
        assert cause in hwtrain("cost", f"run={STORED}", setting, status=2).err


def test_a_new_runs_cost_is_that_in_its_report(hwtrain, results, trained, tmp_path):
    hwtrain("cost", f"run={trained}", "out=cost")
    own = {key: value for key, value in results(trained)["summary"].items() if key.startswith("cost/")}
    assert own == {key: results(tmp_path / "cost")["summary"][key] for key in own} != {}
    assert "Sample and hold" in (trained / "report.html").read_text()


def test_the_results_hold_both_accounts_and_a_chip_that_cannot_keep_up_says_so(hwtrain, results, account, tmp_path):
    settings = "experiment=bonn", "cost.adc.latency_s=1e-3"
    assert "cannot keep up" in hwtrain("cost", *settings, "logger=csv", "out=cost").out
    written, expected = results(tmp_path / "cost"), account(*settings)
    assert written["summary"] == expected.summary()
    assert written["cost"]["cells"] == expected.paper.cells
    keys = "name", "group", "origin", "average_power_w", "decision_energy_j"
    assert [tuple(row[key] for key in keys) for row in written["cost"]["account"]] == [
        (load.name, load.group, load.origin, load.power_w, load.energy_j) for load in expected.loads
    ]
    keys = "pieces", "power_w", "area_mm2", "latency_s", "full_energy_j"
    assert [tuple(row[key] for key in keys) for row in written["cost"]["components"]] == [
        (part.pieces, part.pieces * part.power_w, part.pieces * part.area_mm2, part.latency_s, part.full_energy_j)
        for part in expected.paper.components
    ]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["cost.chip.nf=3"], "cost.chip.nef"),
        (["model=ctm_reservoir", "cost.crossbar.adc.power_w=1"], "hardware.crossbar=true"),
        (["model=ctm_reservoir", "hardware.crossbar.frontend.noise_v=1"], "hardware.frontend"),
        (["model=rram_sensor", "model.protocol=online"], "causal, offline"),
    ],
)
def test_mistakes_are_named(hwtrain, settings, cause):
    assert cause in hwtrain("cost", *settings, status=2).err


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        (["hardware.frontend.centre_sigma=0.1"], "has no filters"),
        (["model=rram_sensor", "cost.amplifier_w=3e-6"], "cost.chip.nef"),
        (["model=hfo_snn", "cost.filter_w=1e-3"], "cost.chip.filter_w"),
    ],
)
def test_a_setting_without_effect_gets_a_note(hwtrain, settings, note):
    assert note in hwtrain("cost", *settings, "logger=csv").out
    assert note not in hwtrain("cost", *settings[:-1], "logger=csv").out
