"""The front end, the protocol and the account, through the commands."""

import csv
import json
from pathlib import Path

import pytest
from corpora import eeg_uv, write_edf

from hwtrain.cost.account import amplifier_w

QUICK = ["chips=2", "cv.folds=2", "logger=csv", "trainer.max_epochs=1", "data.subjects=2"]
TOTALS = ("average_power_w", "decision_energy_j", "decision_latency_s")
RELEASED = Path(__file__).parents[1] / "format-1"


@pytest.fixture
def account(hwtrain, results, tmp_path):
    def account(*settings):
        hwtrain("cost", *settings, "logger=csv", f"out={(out := tmp_path / str(len(list(tmp_path.iterdir()))))}")
        content = results(out)
        totals = {key.removeprefix("cost/"): value for key, value in content["summary"].items()}
        return totals | {"rows": {row["name"].split(",")[0]: row for row in content["cost"]["account"]}}

    return account


def test_the_efficiency_factor_gives_harrison_and_charles_amplifier():
    assert amplifier_w(2.2e-6, 7200, nef=4, supply_v=5, temperature_k=300) == pytest.approx(80e-6, rel=0.01)


def test_the_charge_trap_banks_average_power_by_hand(account):
    bank = account("model=ctm_reservoir", "data=chbmit", "data.window_s=2")  # 18 channels at 256 Hz, 16 devices on each
    amplifier_a = 4**2 * 3.1416 * 0.026714 * (4 * 4.28e-21) * 128 / (2 * 2.2e-6**2)  # NEF^2 pi kT/q 4kT B / 2 v^2
    devices_w = 16 * (1.02134e-9 + 1.126e-9)  # gate drivers, and 11.26 nA at 0.1 V
    adc_w = 16 * 15 / 2 * 4096 * 61e-15
    operations = 18 * 16 * (15**2 // 2 + 44 + 16) + 2 * 17  # sorting, a feature and a trim for each; the dense layer
    leakage_w = 1e-6 * (0.15 + 16 * 5.1e-5)
    expected_w = 18 * (1.2 * amplifier_a + 16 * 0.9e-6 + devices_w + adc_w + leakage_w) + operations * 9.6e-12 / 2
    assert [bank[key] for key in TOTALS] == pytest.approx([expected_w, 2 * expected_w, 2 + 1e-7 * operations], rel=1e-4)


@pytest.mark.parametrize("experiment", ["bonn", "snn_bonn", "ctm_bonn", "rram_bonn", "bayes_bonn"])
def test_every_account_has_every_group_and_pays_for_low_noise(account, experiment):
    usual, quiet = (account(f"experiment={experiment}", f"hardware.frontend.noise_v={v}") for v in (2.2e-6, 1.1e-6))
    groups = {"Amplifiers", "Converters", "Array or neurons", "Read-out", "Leakage"} | (
        {"Filters"} if experiment != "bonn" else set()
    )
    assert {row["group"] for row in usual["rows"].values()} == groups
    assert {row["origin"] for row in usual["rows"].values()} <= {"paper", "derived", "assumed"}
    assert sum(row["average_power_w"] for row in usual["rows"].values()) == pytest.approx(usual["average_power_w"])
    more_w = quiet["average_power_w"] - usual["average_power_w"]
    assert more_w == pytest.approx(3 * usual["rows"]["Amplifier"]["average_power_w"])
    assert usual["decision_latency_s"] > usual["decision_energy_j"] / usual["average_power_w"]  # which is the window
    assert quiet["power_w"] == usual["power_w"]


def test_the_cnn_pays_for_every_read_of_every_channel(account):
    large, small = (account("experiment=bonn", f"model.filters={filters}") for filters in (32, 8))
    assert large["decision_energy_j"] > 1.5 * small["decision_energy_j"]
    assert large["full_energy_j"] < large["decision_energy_j"] < 1.3 * large["full_energy_j"]
    assert account("data=chbmit", "data.window_samples=64")["rows"]["ADC"]["decision_energy_j"] == pytest.approx(
        18 * large["rows"]["ADC"]["decision_energy_j"]
    )


def test_a_figure_that_the_user_changes_counts_as_assumed(account):
    usual, changed = (account("experiment=snn_bonn", *more)["rows"] for more in ([], ["cost.chip.filter_w=1e-7"]))
    assert (usual["Band-pass"]["origin"], changed["Band-pass"]["origin"]) == ("paper", "assumed")
    assert changed["Band-pass"]["average_power_w"] == pytest.approx(4e-7)
    assert changed["Modulator"]["origin"] == "paper"


def test_a_read_out_on_a_crossbar_is_costed(account):
    digital, analog, frugal = (
        account("model=ctm_reservoir", *more)["average_power_w"]
        for more in ([], ["hardware.crossbar=true"], ["hardware.crossbar=true", "cost.crossbar.adc.power_w=1e-3"])
    )
    assert digital < frugal < analog


def test_a_chip_that_cannot_keep_up_says_so(hwtrain):
    assert "cannot keep up" in hwtrain("cost", "experiment=bonn", "cost.adc.latency_s=1e-3", "logger=csv").out


@pytest.mark.parametrize("model", ["parallel_cnn", "ctm_reservoir", "rram_sensor", "bayes"])
def test_a_released_run_can_be_given_a_front_end(hwtrain, results, tmp_path, model):
    out = hwtrain(
        "eval", f"run={RELEASED / model}", "hardware.frontend.noise_v=1", "score=balanced_accuracy", "out=loud"
    ).out
    summary = results(tmp_path / "loud")["summary"]
    assert summary["hardware/score"] < summary["chance/score"] + 0.06 < summary["software/score"]
    assert summary["hardware/yield"] == 0
    assert "noise of 1e+06 µV is large" in out


def test_every_output_marks_the_offline_protocol(hwtrain, results, tmp_path):
    bank = ["model=ctm_reservoir", "model.devices=4", *QUICK]
    assert "offline" not in hwtrain("train", *bank, "out=causal").out
    write_edf(tmp_path / "night.edf", eeg_uv(0, 1, 20, 128), 128, ["C3"])
    commands = {
        "train": [*bank, "model.protocol=offline"],
        "eval": ["run=causal", "model.protocol=offline"],
        "ablate": ["run=train", "ablation.axes.frontend.noise_v=[1e-5]", "chips=1"],
        **{"detect": ["run=train", "input=night.edf"], "cost": ["run=train"], "compare": ["train", "causal"]},
    }
    for command, settings in commands.items():
        assert "offline" in hwtrain(command, *settings, f"out={command}").out
        assert results(tmp_path / command)["data"]["offline"]
        assert "offline" in (tmp_path / command / "report.html").read_text().partition("<h2>")[0]
    assert "offline" in hwtrain("export", "run=train", "out=export").out
    assert json.loads((tmp_path / "export/manifest.json").read_text())["protocol"] == "offline"
    assert [sum(run["average_power_w"].values()) for run in results(tmp_path / "compare")["runs"]] == pytest.approx(
        [results(tmp_path / name)["summary"]["cost/average_power_w"] for name in ("train", "causal")]
    )


def test_nested_keys_are_axes(hwtrain, results, tmp_path):
    hwtrain("train", "model=ctm_reservoir", "model.devices=4", "hardware.crossbar=true", *QUICK, "out=run")
    axes = "ablation.axes.hardware.frontend.noise_v=[1,0]", "ablation.axes.crossbar.stuck_fraction=[0,1]"
    for alone in ("true", "false"):
        hwtrain("ablate", "run=run", *axes, f"ablation.alone={alone}", "ablation.weights=hardware", f"out={alone}")
        with (tmp_path / alone / "ablation.csv").open() as file:
            assert {row["parameter"] for row in csv.DictReader(file)} == {
                "",
                "frontend.noise_v",
                "crossbar.stuck_fraction",
            }
        scores = [point["score"] for point in results(tmp_path / alone)["points"] if point["parameter"]]
        assert min(scores[::2]) > 0.85 > 0.7 > max(scores[1::2])
    assert "hardware.crossbar=true" in hwtrain("ablate", "run=run", "hardware.crossbar=null", axes[1], status=2).err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["cost", "cost.chip.nf=3"], "cost.chip.nef"),
        (["cost", "model=ctm_reservoir", "cost.crossbar.adc.power_w=1"], "hardware.crossbar=true"),
        (["cost", "model=ctm_reservoir", "hardware.crossbar.frontend.noise_v=1"], "hardware.frontend"),
        (["cost", "model=rram_sensor", "model.protocol=online"], "causal, offline"),
    ],
)
def test_mistakes_are_named(hwtrain, settings, cause):
    assert cause in hwtrain(*settings, status=2).err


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


def test_noise_that_is_not_simulated_saves_no_power(account):
    usual, loud = (account("experiment=chbmit_predict", f"hardware.frontend.noise_v={v}") for v in (2.2e-6, 1))
    assert loud["average_power_w"] == usual["average_power_w"]


def test_a_released_bank_runs_on_todays_preset_and_is_trimmed(hwtrain, results, tmp_path):
    for trim in ("true", "false"):
        hwtrain("eval", f"run={RELEASED}/ctm_reservoir", "hardware=mos2", f"hardware.trim={trim}", f"out={trim}")
    trimmed, plain = (results(tmp_path / name)["summary"] for name in ("true", "false"))
    assert trimmed != plain
    assert trimmed["hardware/score"] > 0.9
