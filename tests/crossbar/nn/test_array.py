import copy
import pickle

import pytest
import torch
from crossbar.small_models import CHIP, IDEAL, calibrated, network, small_network
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import (
    Chip,
    CrossbarHardware,
    calibrate,
    convert,
    digital_layers,
    layer_errors,
    on_chip,
    run_on_chips,
    tiles,
)
from hwtrain.crossbar.nn.parts import in_mode
from hwtrain.errors import UserError


def test_training_draws_fresh_chips_and_evaluation_keeps_one():
    model, x = convert(small_network(), CrossbarHardware.ideal(write_sigma=0.1)), torch.randn(4, 2, 10)
    assert not torch.equal(model(x), model(x))
    model.eval()
    assert torch.equal(model(x), model(x))
    with on_chip(model, Chip(0, for_training=True)):
        trained_on = model(x)
    assert not torch.equal(trained_on, model(x))


def test_evaluation_sees_a_change_of_weights():
    model, x = convert(nn.Linear(4, 2, bias=False), CrossbarHardware.ideal()).eval(), torch.randn(3, 4)
    with torch.no_grad():
        before = model(x)
        model.weight.data.mul_(-2)
        assert_close(model(x), -2 * before)


def test_a_frozen_first_part_leaves_the_rest_its_gradients():
    class Frozen(nn.Sequential):
        def forward(self, x):
            with torch.no_grad():
                x = self[0](x)
            return self[1](x)

    analog = convert(Frozen(nn.Linear(4, 4), nn.Linear(4, 2, bias=False)), CHIP)
    analog(torch.randn(3, 4)).sum().backward()
    assert analog[1].weight.grad.any()


@pytest.mark.parametrize("how", ["data", "in place", "no_grad"])
def test_weights_that_forward_changes(how):
    class Constrained(nn.Sequential):
        def forward(self, x):
            x, weight = self[0](x), self[1].weight
            if how == "data":
                weight.data = weight.data.clamp(-0.1, 0.1)
            with torch.no_grad():
                (weight.data if how == "in place" else weight).clamp_(-0.1, 0.1)
            return self[1](x)

    model, x = Constrained(nn.Linear(4, 4), nn.Linear(4, 2)), torch.randn(3, 4)
    analog, results = convert(model, IDEAL), []
    for each in (analog, model):
        results.append((y := each(x), torch.autograd.grad(y.sum(), list(each.parameters()))))
    assert_close(*results)


def test_parts_with_other_hardware_have_draws_of_their_own():
    first, x = nn.Linear(4, 4), torch.randn(8, 4)
    apart = nn.Sequential(convert(first, CHIP), nn.LayerNorm(4), convert(first, CHIP))
    calibrate(apart, x)
    one, other = tiles(apart, 3)
    assert not torch.equal(one.stuck_on, other.stuck_on)
    assert (list(layer_errors(apart, x)), list(digital_layers(apart))) == (["0", "2"], ["1"])
    with on_chip(apart.eval(), 1):
        assert_close(apart(x), run_on_chips(apart, x, 2)[1])


def test_modes_nest_and_are_restored_after_an_error():
    model, x = network(), torch.randn(8, 2, 6)
    analog = calibrated(model, x)
    default, third = run_on_chips(analog, x, [0, 3])
    with on_chip(analog, 3):
        with in_mode(analog, bypassed=True):
            assert_close(analog(x), model(x))
        with pytest.raises(UserError, match="channels"):
            run_on_chips(analog, x[:, :1], [5])
        assert_close(analog(x), third)
    assert_close(analog(x), default)


def test_a_model_is_copied_and_pickled_between_its_forward_and_backward_passes():
    analog = calibrated(network(), x := torch.randn(8, 2, 6))
    y = analog(x)
    for other in (copy.deepcopy(analog), pickle.loads(pickle.dumps(analog))):
        assert torch.equal(other(x), y)
        other(x).sum().backward()
        assert other[0].weight.grad.any()
    assert analog[0].weight.grad is None
