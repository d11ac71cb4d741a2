"""The front end, the protocol and the trim, through the commands."""

import csv
import json
from pathlib import Path

import pytest
from command_fixtures import MODELS
from corpora import eeg_uv, write_edf

STORED = Path(__file__).parents[1] / "format-1"


@pytest.mark.parametrize(
    "model",
    [
        "ctm_reservoir",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("parallel_cnn", "rram_sensor", "bayes")),
    ],
)
def test_a_stored_run_can_be_given_a_front_end(hwtrain, results, tmp_path, model):
    settings = "hardware.frontend.noise_v=1", "score=balanced_accuracy"
    out = hwtrain("eval", f"run={STORED / model}", *settings, "out=loud").out
    summary = results(tmp_path / "loud")["summary"]
    assert summary["hardware/score"] < summary["chance/score"] + 0.06 < summary["software/score"]
    assert summary["hardware/yield"] == 0
    assert "noise of 1e+06 µV is large" in out


def test_a_stored_bank_runs_on_the_preset_and_is_trimmed(hwtrain, results, tmp_path):
    for trim in ("true", "false"):
        hwtrain("eval", f"run={STORED}/ctm_reservoir", "hardware=mos2", f"hardware.trim={trim}", f"out={trim}")
    trimmed, plain = (results(tmp_path / name)["summary"] for name in ("true", "false"))
    assert trimmed != plain
    assert trimmed["hardware/score"] > 0.9


@pytest.mark.slow
def test_every_output_marks_the_offline_protocol(hwtrain, results, tmp_path):
    bank = MODELS["ctm_reservoir"]
    assert "offline" not in hwtrain("train", *bank, "out=causal").out
    write_edf(tmp_path / "night.edf", eeg_uv(0, 1, 20, 128), 128, ["C3"])
    commands = {
        "train": [*bank, "model.protocol=offline"],
        "eval": ["run=causal", "model.protocol=offline"],
        "ablate": ["run=train", "ablation.axes.frontend.noise_v=[1e-5]", "chips=1"],
        "detect": ["run=train", "input=night.edf"],
        "cost": ["run=train"],
        "compare": ["train", "causal"],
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
    run = f"run={STORED}/ctm_reservoir"
    axes = "ablation.axes.hardware.frontend.noise_v=[1,0]", "ablation.axes.crossbar.stuck_fraction=[0,1]"
    for alone in ("true", "false"):
        settings = "hardware.crossbar=true", f"ablation.alone={alone}", "ablation.weights=hardware"
        hwtrain("ablate", run, *axes, *settings, f"out={alone}")
        with (tmp_path / alone / "ablation.csv").open() as file:
            parameters = {row["parameter"] for row in csv.DictReader(file)}
        assert parameters == {"", "frontend.noise_v", "crossbar.stuck_fraction"}
        scores = [point["score"] for point in results(tmp_path / alone)["points"] if point["parameter"]]
        assert min(scores[::2]) > 0.85 > 0.7 > max(scores[1::2])
    assert "hardware.crossbar=true" in hwtrain("ablate", run, "hardware.crossbar=null", axes[1], status=2).err
