import pytest
import torch

from hwtrain.config.compose import compose
from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.crossbar import CrossbarHardware, calibrate, convert

KEYS = ("cost/area_mm2", "cost/power_w", "cost/latency_s", "cost/energy_j")


@pytest.mark.parametrize(
    ("settings", "published"),
    [
        ([], (31.26, 2.79, 445e-6, 1.24e-3)),
        (["hardware.readout=parallel"], (322.3, 7.21, 1.13e-6, 8.12e-6)),
        (["cost.cell_ohm=10000"], (31.3, 2.79, 329e-6, 919e-6)),
        (["cost.cell_ohm=10000", "hardware.readout=parallel"], (322, 7.21, 0.870e-6, 6.27e-6)),
    ],
)
def test_table_vi_of_the_cnn_paper_without_data(account, settings, published):
    summary = account("experiment=bonn", "data.url=none", "hardware.conv_bias=array", *settings).summary()
    assert [summary[key] for key in KEYS] == pytest.approx(published, rel=0.005)


def test_table_ii_and_counts_that_follow_the_hardware(account):
    def cost(*settings):
        return account("experiment=bonn", "hardware.conv_bias=array", *settings).paper

    usual, staggered = cost(), cost("hardware.conv_mapping=staggered")
    assert [usual.cells[f"branches.{k}"]["taken"] for k in (0, 1)] == [2112, 1984]
    assert [tuple(staggered.cells[f"branches.{k}"].values()) for k in (0, 1)] == [(137_280, 69_696), (145_600, 69_440)]
    assert cost("hardware.slices=2").details["tiles"] > usual.details["tiles"] == 7
    assert cost("hardware.tile_rows=128", "hardware.tile_columns=128").details["tiles"] < 7
    adc, finer = usual.components[1], cost("hardware.adc_bits=8").components[1]
    assert finer.pieces == adc.pieces
    assert (finer.area_mm2 / adc.area_mm2, finer.latency_s / adc.latency_s) == pytest.approx((4, 8 / 6))
    # 68 positions of 64 columns, 17 blocks of 16, and 4 more, at 6 cycles of 100 ns and 10 mW each
    assert adc.full_energy_j == pytest.approx((68 * 64 + 17 * 16 + 4) * 6 * 1e-7 * 1e-2)


def test_a_digital_bias_takes_an_adder_for_each_output_in_place_of_a_row():
    def cost(conv_bias, bias=True):
        analog = convert(torch.nn.Conv1d(2, 6, 5, groups=2, bias=bias), CrossbarHardware(conv_bias=conv_bias))
        calibrate(analog, x := torch.randn(8, 2, 20))
        cost = crossbar_cost(analog, x[:1])
        return cost.cells[""]["taken"], sum(part.pieces for part in cost.components if part.name == "Adder")

    assert [cost("array"), cost("digital"), cost("digital", bias=False)] == [(72, 0), (60, 6), (60, 0)]


def test_the_cost_of_a_users_own_model():
    analog = convert(torch.nn.Linear(200, 10), CrossbarHardware())
    calibrate(analog, x := torch.randn(64, 200))
    usual, frugal = (crossbar_cost(analog, x[:1], each).summary() for each in (None, {"adc": {"power_w": 2e-3}}))
    assert usual["cost/tiles"] == 2  # four blocks of 20 columns, and three fit a tile
    assert usual["cost/power_w"] - frugal["cost/power_w"] == pytest.approx(2 * (10e-3 - 2e-3))
    assert usual["cost/area_mm2"] == frugal["cost/area_mm2"]


def test_the_lean_design_takes_a_twentieth_of_the_energy_in_less_area(account):
    experiments = "experiment=bonn", "experiment=bonn_lean"
    usual, lean = (account(experiment).summary() for experiment in experiments)
    assert 20 * lean["cost/full_energy_j"] < usual["cost/full_energy_j"]
    assert lean["cost/area_mm2"] < usual["cost/area_mm2"]
    usual, lean = (compose("train", [experiment]) for experiment in experiments)
    assert all(lean[group] == usual[group] for group in ("data", "cost"))
    changed = {key for key, value in lean["hardware"].items() if value != usual["hardware"][key]}
    assert changed <= {"tile_columns", "dac_bits", "column_scales"}
