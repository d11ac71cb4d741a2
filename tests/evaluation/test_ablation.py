import numpy as np
import pytest
from ratings import rating

from hwtrain.crossbar import CrossbarHardware
from hwtrain.evaluation.ablation.findings import Ablation, Measured
from hwtrain.evaluation.ablation.plan import Plan
from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.population import Population, Standard
from hwtrain.report.ablation_wording import cost_sentences, limit_rows
from hwtrain.report.plots.ablation import ablation_figures
from hwtrain.utils.files import write_csv

TITLES = {"float": "First", "hardware": "Last"}
DEFAULTS = {"axes": {}, "target_yield": 0.9} | dict.fromkeys(["grid", "alone", "weights", "repairs", "target_accuracy"])


def plan(hardware=None, **settings):
    return Plan(DEFAULTS | settings, hardware or CrossbarHardware(), ["float", "hardware"])


def ablation(losses, **settings):
    """Two folds of unequal difficulty. `losses` gives a setting's loss on each of four chips."""
    made, software = plan(**settings), np.array([[0.99], [0.91]])
    results = {
        point: measured(software - np.ones(4) * losses.get(next(iter(point.settings), None), 0))
        for point in made.points
    }
    return Ablation(made, results, measured(software), Standard(rating(software), [1, 1]), 0.01)


def measured(scores):
    return Measured(rating(scores), Interval(*[scores.mean()] * 3), Population(scores, [1, 1]))


def test_built_in_axes_switch_everything_else_off():
    for point in plan().points:
        if point.sweep == "alone":
            assert point.hardware == CrossbarHardware.ideal(**dict(point.settings), repair=point.repair)


def test_the_hardwares_own_values_and_non_idealities_join_the_axes():
    axes = plan(CrossbarHardware(adc_bits=5, cell="pcm", read_noise=0.02)).axes
    assert (axes["adc_bits"], axes["cell"], axes["read_noise"]) == ([16, 12, 10, 8, 6, 5, 4], ["pcm"], [0.02])


def test_own_axes_keep_the_rest_and_run_from_tight_to_loose():
    made = plan(axes={"adc_bits": [4, None, 8], "tile_rows": [64, 32]})
    assert made.axes == {"adc_bits": [None, 8, 4], "tile_rows": [64, 32]}
    assert {point.hardware.write_sigma for point in made.points if point.settings} == {0.05}


def test_the_costliest_non_ideality():
    made = ablation({("adc_bits", 6): 0.02, ("r_line_ohm", 2): 0.01, ("stuck_fraction", 0.2): 0.3})
    assert made.costliest("hardware", at_own_values=True) == ("adc_bits", 6, pytest.approx(0.02))
    assert made.costliest("hardware", at_own_values=False) == ("stuck_fraction", 0.2, pytest.approx(0.3))
    assert "adc_bits costs the first weights most: 2.00 points at 6" in cost_sentences(made, TITLES)[0]


def test_an_axis_is_not_charged_for_the_rest_of_the_hardware():
    made = ablation({("v_read_v", 0.3): 0.2, ("v_read_v", 0.1): 0.2}, axes={"v_read_v": [0.3, 0.1]})
    none_costs, inert = cost_sentences(made, TITLES)
    assert "no axis costs" in none_costs
    assert "moves with v_read_v" in inert


def test_an_axis_without_the_hardwares_own_value_is_set_against_that():
    made = ablation({("adc_bits", 2): 0.3}, axes={"adc_bits": [2]})
    assert "30.00 points at 2" in cost_sentences(made, TITLES)[0]


def test_an_axis_that_starts_at_its_worst_is_not_misread():
    made = ablation({("r_on_ohm", 100): 0.3}, axes={"r_on_ohm": [100, 1000, 5000]})
    assert "30.00 points at 100" in cost_sentences(made, TITLES)[0]
    assert limit_rows(made) == [["r_on_ohm", "only 1000, 5000", "only 1000, 5000"]]


def test_a_loss_that_is_in_the_weights_themselves_is_stated():
    assert "8.00 points below software" in cost_sentences(ablation({None: 0.08}), TITLES)[-1]


def test_repairs_that_are_asked_for_are_compared_along_any_axis():
    assert ablation({}, axes={"adc_bits": [8]}, repairs=["none"]).repairs("adc_bits") == ["none", "offset"]


def test_the_loosest_value_needs_score_and_yield_and_all_tighter_values():
    losses = {("adc_bits", 8): 0.05, ("write_sigma", 0.1): np.array([0, 0, 0, 0.02]), ("dac_bits", 16): 0.05}
    assert ablation(losses).limit("adc_bits", "hardware") == (True, 10, False)
    assert not ablation(losses).limit("dac_bits", "hardware").met
    assert ablation(losses).limit("write_sigma", "hardware") == (True, 0.05, False)
    assert ablation(losses, target_yield=0.75).limit("write_sigma", "hardware") == (True, 0.15, True)
    assert ablation(losses, target_score=0.9).limit("adc_bits", "hardware") == (True, 4, True)


def test_no_target_is_so_low_that_chips_at_chance_meet_it():
    made = ablation({("adc_bits", 4): np.array([[0.49], [0.41]])}, target_score=0.1)
    assert made.limit("adc_bits", "hardware") == (True, 6, False)


def test_a_spreadsheet_gets_no_formulas(tmp_path):
    write_csv(tmp_path / "table.csv", [{"text": "=1+1", "number": -2, "nothing": None}])
    assert (tmp_path / "table.csv").read_text() == "text,number,nothing\n'=1+1,-2,\n"


def test_the_plot_marks_a_value_that_fails_by_its_yield_alone():
    losses = {("adc_bits", 5): np.array([0, 0, 0, 0.02]), ("adc_bits", 4): 0.1}
    made = ablation(losses, axes={"adc_bits": [6, 5, 4]}, weights=["hardware"])
    (axes,) = ablation_figures(made, TITLES, {"synthetic": False, "optimistic": False})["axes"].axes
    assert [list(line.get_xdata()) for line in axes.lines if line.get_label() == "yield too low"] == [[1]]
