import pytest
import torch

from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.crossbar import CrossbarHardware, calibrate, convert

KEYS = ("area_mm2", "power_w", "latency_s", "energy_j")


@pytest.fixture
def cost(hwtrain, results, tmp_path):
    def cost(*settings):
        hwtrain("cost", *settings, "logger=csv", f"out={(out := tmp_path / str(len(list(tmp_path.iterdir()))))}")
        found = results(out)
        return {key.removeprefix("cost/"): value for key, value in found["summary"].items()} | found["cost"]

    return cost


@pytest.mark.parametrize(
    ("settings", "published"),
    [
        ([], (31.26, 2.79, 445e-6, 1.24e-3)),
        (["hardware.readout=parallel"], (322.3, 7.21, 1.13e-6, 8.12e-6)),
        (["cost.cell_ohm=10000"], (31.3, 2.79, 329e-6, 919e-6)),
        (["cost.cell_ohm=10000", "hardware.readout=parallel"], (322, 7.21, 0.870e-6, 6.27e-6)),
    ],
)
def test_table_vi_of_the_cnn_paper_without_data(cost, settings, published):
    found = cost("experiment=bonn", "data.url=none", *settings)
    assert [found[key] for key in KEYS] == pytest.approx(published, rel=0.005)


def test_table_ii_and_counts_that_follow_the_hardware(cost):
    usual, staggered = cost("experiment=bonn"), cost("experiment=bonn", "hardware.conv_mapping=staggered")
    assert [usual["cells"][f"branches.{k}"]["taken"] for k in (0, 1)] == [2112, 1984]
    assert [tuple(staggered["cells"][f"branches.{k}"].values()) for k in (0, 1)] == [
        (137_280, 69_696),
        (145_600, 69_440),
    ]
    assert cost("experiment=bonn", "hardware.slices=2")["tiles"] > usual["tiles"] == 7
    assert cost("experiment=bonn", "hardware.tile_rows=128", "hardware.tile_columns=128")["tiles"] < 7
    adc, finer = (each["components"][1] for each in (usual, cost("experiment=bonn", "hardware.adc_bits=8")))
    assert (finer["area_mm2"] / adc["area_mm2"], finer["latency_s"] / adc["latency_s"]) == pytest.approx((4, 8 / 6))
    # 68 positions of 64 columns, 17 blocks of 16, and 4 more, at 6 cycles of 100 ns and 10 mW each
    assert adc["full_energy_j"] == pytest.approx((68 * 64 + 17 * 16 + 4) * 6 * 1e-7 * 1e-2)


def test_the_published_pair_takes_two_nanowatts_a_channel(cost):
    pair = cost("model=ctm_reservoir", "model.front_end=published", "data=chbmit")
    assert pair["device_power_per_channel_w"] == pytest.approx(2e-9, abs=0)
    drain, gate = pair["components"][:2]
    assert (drain["pieces"], 1e15 * gate["power_w"] / 36) == pytest.approx((36, 3.83), rel=0.005)
    assert 1e9 * pair["power_w"] / 18 == pytest.approx(2 + 1 + 0.0212 + 0.00014, rel=1e-4)
    assert 1e9 * cost("experiment=ctm_online", "model.alternate=true")["device_power_per_channel_w"] == pytest.approx(1)


def test_the_sensors_power_is_its_reads_and_pulses(cost):
    assert cost("experiment=rram_bonn")["power_w"] == pytest.approx((0.5**2 * 0.75 + 1 * 0.2) / 5250)


def test_a_runs_cost_is_that_in_its_report(cost, hwtrain, results, trained):
    own = {key: value for key, value in results(trained)["summary"].items() if key.startswith("cost/")}
    found = cost(f"run={trained}")
    assert own == {key: found[key.removeprefix("cost/")] for key in own} != {}
    assert "Sample and hold" in (trained / "report.html").read_text()
    assert cost(f"run={trained}", "hardware.readout=parallel")["latency_s"] < found["latency_s"] / 100
    for setting, cause in (("model.filters=9", "cannot change"), ("cost.adc.power_w=-1", "cost.adc.power_w")):
        assert cause in hwtrain("cost", f"run={trained}", setting, status=2).err


def test_the_spiking_papers_breakdown(cost):
    found = cost("experiment=hfo_paper")
    assert [1e6 * each["power_w"] for each in found["components"]] == pytest.approx(
        [7.3, 109.17, 497.82, 2e-4], rel=1e-4
    )
    assert 1e6 * found["power_w"] == pytest.approx(614.3, abs=0.05)


def test_the_bayesian_papers_power_and_battery_life(cost):
    found = cost("experiment=bayes_bonn")
    assert (
        1e6 * found["power_w"] / 4 == pytest.approx(1e6 * found["paper_pair_power_w"]) == pytest.approx(6.19, abs=0.005)
    )
    assert [round(1e6 * found[f"{each}stimulation_j"]) for each in ("", "strong_")] == [138, 691]
    assert [int(found[f"paper_{each}battery_years"]) for each in ("", "strong_")] == [14, 10]
    assert cost("experiment=bayes_bonn", "cost.battery_wh=6.6")["paper_battery_years"] > 28


def test_the_cost_of_a_users_own_model():
    analog = convert(torch.nn.Linear(200, 10), CrossbarHardware())
    calibrate(analog, x := torch.randn(64, 200))
    usual, frugal = (crossbar_cost(analog, x[:1], each).summary() for each in (None, {"adc": {"power_w": 2e-3}}))
    assert usual["cost/tiles"] == 2  # four blocks of 20 columns, and three fit a tile
    assert usual["cost/power_w"] - frugal["cost/power_w"] == pytest.approx(2 * (10e-3 - 2e-3))
    assert usual["cost/area_mm2"] == frugal["cost/area_mm2"]


def test_the_lean_design_takes_a_twentieth_of_the_energy_in_less_area(hwtrain, results, tmp_path):
    for name in ("bonn", "bonn_lean"):
        hwtrain("cost", f"experiment={name}", "logger=csv", f"out={name}")
    usual, lean = (results(tmp_path / name) for name in ("bonn", "bonn_lean"))
    assert 20 * lean["summary"]["cost/full_energy_j"] < usual["summary"]["cost/full_energy_j"]
    assert lean["summary"]["cost/area_mm2"] < usual["summary"]["cost/area_mm2"]
    assert all(lean["config"][group] == usual["config"][group] for group in ("data", "cost"))
    changed = {key for key, value in lean["config"]["hardware"].items() if value != usual["config"]["hardware"][key]}
    assert changed <= {"tile_columns", "dac_bits", "column_scales"}
