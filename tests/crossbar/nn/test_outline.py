"""A converted model is simulated as it is now, whatever has changed since `convert`."""

import copy
import gc
import weakref

import pytest
import torch
from crossbar.small_models import IDEAL, calibrated, network
from torch import nn
from torch.testing import assert_close

from hwtrain.cost.crossbars import crossbar_cost
from hwtrain.crossbar import (
    CellModel,
    CrossbarHardware,
    WriteTable,
    convert,
    digital_layers,
    finetune,
    layer_errors,
    run_on_chips,
    tiles,
    to_digital,
)
from hwtrain.errors import UserError

# It has no converters, so a fresh conversion of a changed model gives the same outputs.
FAULTY = CrossbarHardware.ideal(write_sigma=0.1, stuck_fraction=0.05, r_line_ohm=5.0, tile_rows=16, tile_columns=16)


def layers_on(model):
    return {block.layer for tile in tiles(model) for block in tile.blocks}


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.pop(5),
        lambda model: model.insert(0, nn.Identity()),
        lambda model: model.__setitem__(3, nn.Sequential(model[3], nn.ReLU())),
        lambda model: model.__setitem__(0, nn.Sequential(nn.Flatten(), nn.ZeroPad1d(2))),
        lambda model: setattr(model[5], "out_features", 2) or model[5].__setattr__("bias", None) or narrow(model[5]),
    ],
    ids=["removed", "renamed", "wrapped", "the first replaced", "resized"],
)
def test_a_changed_model_equals_a_fresh_conversion(change):
    analog, x = convert(network(), FAULTY).eval(), torch.randn(8, 2, 6)
    with torch.no_grad():
        analog(x)
        change(analog)
        fresh = convert(to_digital(analog), FAULTY).eval()
        assert torch.equal(analog(x), fresh(x))
    assert layers_on(analog) == layers_on(fresh) == set(layer_errors(analog, x))
    assert crossbar_cost(analog, x[:1]).summary() == crossbar_cost(fresh, x[:1]).summary()
    fresh.load_state_dict(analog.state_dict())


def narrow(layer):
    layer.weight = nn.Parameter(layer.weight[:2])


def test_a_new_layer_is_named_as_digital_until_it_is_converted():
    analog, x = convert(nn.Sequential(nn.Linear(3, 4), nn.LayerNorm(4), nn.Linear(4, 2)), FAULTY), torch.randn(8, 3)
    analog[2] = nn.Linear(4, 5)
    analog.insert(0, nn.Identity())
    with pytest.warns(UserWarning, match=r"stay digital: 3 \(it was added after convert"):
        analog(x)
    assert digital_layers(analog) == {"2": "LayerNorm has no crossbar form", "3": "it was added after convert"}
    assert layers_on(analog) == {"1"}
    assert layers_on(convert(analog, FAULTY)) == {"1", "3"}


@pytest.mark.parametrize("other", [copy.deepcopy, lambda layer: convert(layer, FAULTY)], ids=["copy", "conversion"])
def test_an_added_crossbar_layer_has_faults_of_its_own(other):
    class Both(nn.ModuleList):
        def forward(self, x):
            return [layer(x) for layer in self]

    analog, x = convert(Both([nn.Linear(8, 8)]), FAULTY), torch.randn(4, 8)
    first, second = analog.append(other(analog[0])).eval()(x)
    assert not torch.allclose(first, second)
    assert_close([each[0] for each in run_on_chips(analog, x, 1)], [first, second])
    assert not digital_layers(analog)


def test_a_layer_that_is_taken_out_runs_again_once_it_is_put_back():
    hardware, x = CrossbarHardware(stuck_fraction=0.1, repair="remap", column_scales=True), torch.randn(8, 2, 6)
    tuned = finetune(calibrated(network(), x, hardware), 4, [])
    before, keys, first, tuned[0] = tuned(x), list(tuned.state_dict()), tuned[0], nn.Identity()
    assert tuned(torch.randn(8, 4, 4)).shape == (8, 3)
    with pytest.raises(UserError, match="'0' was taken out"):
        first(x)
    tuned[0] = first
    assert torch.equal(tuned(x), before)
    assert list(tuned.state_dict()) == keys


def test_a_part_shares_the_chip_of_the_whole():
    analog, x = convert(network(), FAULTY).eval(), torch.randn(8, 2, 6)
    body = analog[:5]
    assert_close(analog[5](run_on_chips(body, x, 1)[0]), analog(x))
    with pytest.raises(UserError, match="shares its chip with layer '5'"):
        crossbar_cost(body, x[:1])
    del analog
    with pytest.raises(UserError, match="shares its chip with layer '5'"):
        crossbar_cost(body, x[:1])
    assert layers_on(convert(body, FAULTY)) == {"0", "3"}


@pytest.mark.parametrize(("name", "value"), [("stride", (2,)), ("digital", nn.Conv1d(2, 4, 3))])
def test_what_the_mapping_rests_on_cannot_be_replaced(name, value):
    with pytest.raises(UserError, match=f"the {name} of a converted layer"):
        setattr(convert(network(), IDEAL)[0], name, value)


@pytest.mark.parametrize("make", [network, lambda: nn.Conv1d(2, 2, 3), lambda: nn.GRU(6, 2, batch_first=True)])
def test_a_dropped_model_is_freed_without_the_cycle_collector(make):
    gc.disable()
    try:
        analog = calibrated(make(), x := torch.randn(8, 2, 6), layers="all")
        with torch.no_grad():
            run_on_chips(analog, x, 1)
        analog.train()(x)[0].sum().backward()
        array = next(module.array for module in analog.modules() if hasattr(module, "array"))
        references = [weakref.ref(each) for each in (analog, array, *analog.parameters())]
        del analog, array
        assert not any(reference() is not None for reference in references)
    finally:
        gc.enable()


@pytest.mark.parametrize("method", ["write", "age"])
@torch.no_grad()
def test_a_change_to_a_cell_model_takes_effect(method):
    gains = {"write": 1.0, "age": 1.0}  # outside the instance, where no comparison of attributes would see it

    class Scaled(CellModel):
        def write(self, target_s, chip):
            return gains["write"] * target_s

        def age(self, written_s, age_s, chip):
            return gains["age"] * written_s

    analog = convert(nn.Linear(4, 2, bias=False), CrossbarHardware.ideal(cell=Scaled(), age_s=1.0)).eval()
    before = analog(x := torch.randn(3, 4))
    gains[method] = 0.5
    assert_close(analog(x), before / 2)


def test_a_write_table_keeps_its_own_values():
    table = WriteTable(targets := torch.tensor([1.0, 2.0]), errors := [[0.0], [0.1]], in_siemens=False)
    targets[1], errors[1][0] = 3.0, 0.5
    assert table == WriteTable((1.0, 2.0), ((0.0,), (0.1,)), in_siemens=False)
