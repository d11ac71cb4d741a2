import numpy as np
import pytest
from made_up_scores import ablation, plan

from hwtrain.crossbar import CrossbarHardware
from hwtrain.report.ablation_wording import cost_sentences, limit_table
from hwtrain.report.page import ablation_page
from hwtrain.report.plots.ablation import ablation_figures
from hwtrain.report.setting_labels import label_of
from hwtrain.reservoir import ChargeTrapHardware, RramHardware
from hwtrain.spiking import SpikingHardware
from hwtrain.stochastic import StochasticHardware

TITLES = {"float": "First", "hardware": "Last"}


def test_the_largest_loss_is_named_with_its_key_and_unit():
    made = ablation({("adc_bits", 6): 0.02, ("r_line_ohm", 2): 0.01, ("stuck_fraction", 0.2): 0.3})
    as_specified, _, swept = cost_sentences(made, TITLES)
    assert "the first weights comes from ADC resolution (adc_bits) at 6 bits: 2.00 points" in as_specified
    assert "the last weights comes from stuck cells (stuck_fraction) at 20 %: 30.00 points" in swept


def test_an_axis_is_not_charged_for_the_rest_of_the_hardware():
    made = ablation({("v_read_v", 0.3): 0.2, ("v_read_v", 0.1): 0.2}, axes={"v_read_v": [0.3, 0.1]})
    none_costs, inert = cost_sentences(made, TITLES)
    assert "no swept setting lowers" in none_costs
    assert "changes with v_read_v" in inert


def test_an_axis_without_the_hardwares_own_value_is_set_against_that():
    made = ablation({("adc_bits", 2): 0.3}, axes={"adc_bits": [2]})
    assert "(adc_bits) at 2 bits: 30.00 points" in cost_sentences(made, TITLES)[0]


def test_an_axis_that_starts_at_its_worst_is_not_misread():
    made = ablation({("r_on_ohm", 100): 0.3}, axes={"r_on_ohm": [100, 1000, 5000]})
    assert "(r_on_ohm) at 0.1 kΩ: 30.00 points" in cost_sentences(made, TITLES)[0]
    assert limit_table(made, TITLES).rows == [["On resistance (r_on_ohm)", "only 1 kΩ, 5 kΩ", "only 1 kΩ, 5 kΩ"]]


def test_a_loss_that_is_in_the_weights_themselves_is_stated():
    assert "8.00 points below software" in cost_sentences(ablation({None: 0.08}), TITLES)[-1]


def test_the_plot_marks_a_value_that_fails_by_its_yield_alone():
    losses = {("adc_bits", 5): np.array([0, 0, 0, 0.02]), ("adc_bits", 4): 0.1}
    made = ablation(losses, axes={"adc_bits": [6, 5, 4]}, weights=["hardware"])
    (axes,) = ablation_figures(made, TITLES, {})["axes"].axes
    assert [list(line.get_xdata()) for line in axes.lines if line.get_label() == "yield too low"] == [[1]]


def test_axes_and_limits_have_the_quantitys_name_its_unit_and_its_key():
    axes = {"frontend.noise_v": [2.2e-6, 1e-5], "stuck_fraction": [0.0005, 0.07], "column_scales": [True, False]}
    made = ablation({("frontend.noise_v", 1e-5): 0.1}, axes=axes, weights=["hardware"])
    figures = ablation_figures(made, TITLES, {})
    assert {
        each.get_xlabel(): [tick.get_text() for tick in each.get_xticklabels()] for each in figures["axes"].axes
    } == {
        "Amplifier noise (µV RMS)\nfrontend.noise_v": ["2.2", "10"],
        "Stuck cells (%)\nstuck_fraction": ["0.05", "7"],
        "column_scales": ["true", "false"],
    }
    rows = limit_table(made, TITLES).rows
    assert rows[:2] == [
        ["Amplifier noise (frontend.noise_v)", "2.2 µV RMS"],
        ["Stuck cells (stuck_fraction), repair=none", "7 % (all pass)"],
    ]
    assert ("frontend.noise_v", 2.2e-6) in [(row["parameter"], row["value"]) for row in made.point_rows()]
    data = {"title": "a", "windows": 2, "recordings": 2, "folds": 2, "split": "time", "positive": "b", "notes": []}
    data |= {"optimistic": False, "offline": False}
    page = ablation_page(made, TITLES, [], [], figures, data, {"name": "run", "chips": 4})
    assert "<td>2.2 µV RMS</td>" in page
    assert "Repairs compared: Stuck cells (stuck_fraction)" in page


def test_a_grid_has_units_on_both_axes_and_ticks_the_points_on_target():
    axes = {"adc_bits": [None, 4], "write_sigma": [0.01, 0.1]}
    made = ablation({("adc_bits", 4): 0.1}, axes=axes, grid=list(axes))
    (grid,) = ablation_figures(made, TITLES, {})["grid"].axes
    assert (grid.get_ylabel(), grid.get_xlabel()) == ("ADC resolution (bits)\nadc_bits", "Write error (%)\nwrite_sigma")
    assert [text.get_text() for text in grid.texts] == ["95.00 ✓", "95.00 ✓", "85.00", "85.00"]


@pytest.mark.parametrize(
    "hardware", [CrossbarHardware, ChargeTrapHardware, RramHardware, SpikingHardware, StochasticHardware]
)
def test_every_built_in_sweep_has_a_name(hardware):
    assert [key for key in plan(hardware()).sweeps if label_of(key).name == key] == []
