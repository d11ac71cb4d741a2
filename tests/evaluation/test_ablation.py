import numpy as np
import pytest
from made_up_scores import ablation, plan

from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError
from hwtrain.utils.files import write_csv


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


def test_an_axis_that_the_hardware_ignores_is_refused():
    with pytest.raises(UserError, match=r"age_s has no effect.*do not drift"):
        plan(axes={"age_s": [0, 1e6]})
    assert plan(CrossbarHardware(drift_nu=0.05), axes={"age_s": [0, 1e6]}).axes == {"age_s": [0, 1e6]}


def test_the_costliest_non_ideality():
    made = ablation({("adc_bits", 6): 0.02, ("r_line_ohm", 2): 0.01, ("stuck_fraction", 0.2): 0.3})
    assert made.costliest("hardware", at_own_values=True) == ("adc_bits", 6, pytest.approx(0.02))
    assert made.costliest("hardware", at_own_values=False) == ("stuck_fraction", 0.2, pytest.approx(0.3))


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
