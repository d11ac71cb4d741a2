import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import Chip, CrossbarHardware, convert, finetune, run_on_chips
from hwtrain.crossbar.inference import programmed


def errors(layer, chips=3, **settings):
    """Each weight's error on each chip."""
    model = convert(layer, CrossbarHardware.ideal(**settings))
    with torch.no_grad():
        return (run_on_chips(model, torch.eye(layer.in_features), chips) - layer.weight.T).abs()


def layer_of(weights):
    layer = nn.Linear(len(weights[0]), len(weights), bias=False)
    layer.weight.data = torch.tensor(weights)
    return layer


@given(st.integers(1, 100), st.integers(1, 40), st.floats(0.01, 1), st.floats(0, 1))
def test_offsetting_never_makes_a_weight_worse(inputs, outputs, stuck_fraction, stuck_on_share):
    layer, faults = nn.Linear(inputs, outputs, bias=False), {"stuck_fraction": stuck_fraction}
    faults["stuck_on_share"] = stuck_on_share
    assert (errors(layer, repair="offset", **faults) <= errors(layer, repair="none", **faults) + 1e-6).all()


@pytest.mark.parametrize(
    ("column", "on", "without", "with_offset"),
    [(0, True, 0.6, 0), (1, True, 1, 0.4), (0, False, 0.4, 0.4), (1, False, 0, 0)],
)
def test_the_four_cases_of_one_stuck_cell(column, on, without, with_offset):
    layer, stuck_map = layer_of([[0.4, 1.0]]), [(0, 0, column, on)]
    for repair, expected in (("none", without), ("offset", with_offset)):
        assert float(errors(layer, 1, stuck_map=stuck_map, repair=repair)[0, 0, 0]) == pytest.approx(expected, abs=1e-6)


@given(st.integers(1, 40), st.integers(1, 20), st.floats(0.01, 0.5), st.integers(2, 24), st.integers(2, 24))
def test_remapping_is_never_worse_than_offsetting(inputs, outputs, stuck_fraction, tile_rows, tile_columns):
    layer = nn.Linear(inputs, outputs, bias=False)
    settings = {"stuck_fraction": stuck_fraction, "tile_rows": tile_rows, "tile_columns": tile_columns}
    remapped, offset = (errors(layer, 1, repair=repair, **settings).square().sum() for repair in ("remap", "offset"))
    assert remapped <= offset + 1e-6
    cells = programmed(convert(layer, CrossbarHardware.ideal(repair="remap", **settings)), Chip()).cells
    assert len(cells.unique()) == cells.numel()


def test_remapping_halves_the_error_of_a_full_tile():
    layer = nn.Linear(64, 32, bias=False)
    remapped, offset = (errors(layer, stuck_fraction=0.1, repair=each).square().sum() for each in ("remap", "offset"))
    assert remapped < offset / 2


@pytest.mark.parametrize(
    ("weights", "tile", "stuck_map"),
    [
        pytest.param([[1.0]], (1, 2), [(0, 0, 0, False)], id="polarity"),
        pytest.param([[1.0, 0.0]], (2, 2), [(0, 0, 0, False), (0, 0, 1, False)], id="rows"),
        pytest.param([[1.0], [0.0]], (1, 4), [(0, 0, 0, False), (0, 0, 1, False)], id="pairs"),
        pytest.param([[1.0]], (2, 2), [(0, 0, 0, True), (0, 0, 1, True)], id="spare row"),
        pytest.param([[1.0]], (1, 4), [(0, 0, 0, True), (0, 0, 1, True)], id="spare pair"),
    ],
)
def test_each_move_of_remapping(weights, tile, stuck_map):
    settings = {"tile_rows": tile[0], "tile_columns": tile[1], "stuck_map": stuck_map}
    assert errors(layer_of(weights), 1, repair="offset", **settings).max() > 0.99
    assert errors(layer_of(weights), 1, repair="remap", **settings).max() < 1e-6


def test_finetuning_helps_its_own_chip_and_keeps_the_placement():
    layer, chip = nn.Linear(64, 32, bias=False).requires_grad_(False), Chip(4)
    x = torch.randn(128, 6) @ torch.randn(6, 64)  # redundant inputs, so that healthy cells can stand in
    model = convert(layer, CrossbarHardware.ideal(stuck_fraction=0.3, repair="finetune")).requires_grad_()
    tuned = finetune(model, chip, [(x, layer(x))] * 40, nn.functional.mse_loss, learning_rate=2e-3).eval()
    before, after = (run_on_chips(each, x, [chip])[0] for each in (model, tuned))
    assert (after - layer(x)).norm() < (before - layer(x)).norm() / 3
    assert_close(tuned(x), after)
    assert torch.equal(programmed(tuned, chip).cells, programmed(model, chip).cells)
    assert torch.equal(model.weight, layer.weight)
    model.load_state_dict(tuned.state_dict())
    assert_close(model.eval()(x), after)
