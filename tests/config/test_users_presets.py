"""Config groups that a user adds."""

import pytest
import yaml

from hwtrain.config.compose import compose


def test_users_can_add_config_groups(hwtrain, tmp_path):
    (tmp_path / "mine/hardware").mkdir(parents=True)
    (tmp_path / "mine/hardware/chip.yaml").write_text("defaults: [rram, _self_]\nadc_bits: 9")
    config = yaml.safe_load(hwtrain("train", "--config-dir", "mine", "hardware=chip", "--cfg").out)
    assert (config["hardware"]["adc_bits"], config["hardware"]["dac_bits"]) == (9, 6)


@pytest.mark.parametrize("line", ["adc_bits:\N{NO-BREAK SPACE}8", "\tadc_bits: 8", "adc_bits: [8", "defaults: []"])
def test_an_error_in_a_preset_names_its_file_and_line(hwtrain, tmp_path, line):
    (tmp_path / "hardware").mkdir()
    (tmp_path / "hardware/mine.yaml").write_text(f"defaults: [rram, _self_]\n{line}\nstuck_fraction: 0.05\n", "utf-8")
    assert "hardware/mine.yaml, line 2" in hwtrain("train", "--config-dir", ".", "hardware=mine", "--cfg", status=2).err


def test_only_a_models_usual_window_is_shortened(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("# @package _global_\ndata: {window_s: 4}")

    def fits(*settings):
        presets = f"hydra.searchpath=[file://{tmp_path}]"
        return compose("train", ["data=folder", "model=bayes", presets, *settings])["data"]["fit_window"]

    assert fits()
    assert not any(map(fits, ["data.window_s=5", "data.window_samples=99", "experiment=mine", "data.fit_window=false"]))
    assert fits("data.window_s=9", "data.fit_window=true")
