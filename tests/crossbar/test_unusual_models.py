from collections import deque
from types import SimpleNamespace

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, digital_layers, run_on_chips, to_digital
from hwtrain.errors import UserError

IDEAL = CrossbarHardware.ideal()


class Around(nn.Module):
    def __init__(self, function, state=None):
        super().__init__()
        self.layer, self.function, self.state = nn.Linear(3, 3), function, state

    def forward(self, x):
        return self.function(self, self.layer(x))


@pytest.mark.parametrize(
    ("state", "function"),
    [
        ({"v": [torch.zeros(4, 3)]}, lambda self, y: self.state["v"][0].add_(y.detach()).clone()),
        (SimpleNamespace(v=torch.zeros(4, 3)), lambda self, y: self.state.v.add_(y.detach()).clone()),
        (deque(maxlen=5), lambda self, y: (self.state.append(y), sum(self.state))[1]),
    ],
)
def test_state_in_containers_does_not_pass_from_chip_to_chip(state, function):
    model, x = Around(function, state), torch.randn(4, 3)
    assert_close(run_on_chips(convert(model, IDEAL), x, 3), model.layer(x).expand(3, -1, -1))


def test_a_python_number_is_given_for_each_chip():
    analog, x = convert(Around(lambda _, y: (y, y.sum().item())), CrossbarHardware()), torch.randn(4, 3)
    calibrate(analog, x)
    outputs, sums = run_on_chips(analog, x, 3)
    assert_close(sums, outputs.sum(dim=(1, 2)))


def test_an_output_whose_first_axis_is_not_the_batch_is_not_joined():
    analog = convert(nn.GRU(3, 4, batch_first=True), IDEAL, layers="all")
    with pytest.raises(UserError, match="not the first axis"):
        run_on_chips(analog, torch.randn(8, 5, 3), 2, batch_size=4)
    with pytest.raises(UserError, match="hidden state"):
        analog(torch.randn(2, 5, 3), torch.zeros(1, 6, 4))


@pytest.mark.parametrize("derive", [nn.functional.normalize, lambda weight: 2 * weight.double().float().T])
def test_a_digital_product_with_a_derived_weight_is_reported(derive):
    analog = convert(Around(lambda self, y: y @ derive(self.layer.weight)), IDEAL)
    with pytest.warns(UserWarning, match="digital in part"):
        calibrate(analog, torch.randn(4, 3))
    assert list(digital_layers(analog)) == ["layer"]


def test_a_shared_layer_is_chosen_by_any_of_its_names():
    shared = nn.Linear(3, 3)
    analog = convert(nn.Sequential(shared, nn.Linear(3, 3), shared), IDEAL, digital=["2"])
    assert type(analog[0]) is type(analog[2]) is nn.Linear


def test_a_part_of_an_attention_cannot_be_chosen():
    with pytest.raises(UserError, match="name 'self_attn'"):
        convert(nn.TransformerEncoderLayer(4, 2, 6), IDEAL, layers="all", digital=["*out_proj"])


def test_a_hook_on_a_converted_layer_goes_back_to_the_digital_one():
    analog, x = convert(nn.Sequential(nn.Linear(3, 3)), IDEAL), torch.randn(4, 3)
    analog[0].register_forward_hook(lambda _, __, output: 2 * output)
    assert_close(to_digital(analog)(x), analog(x))


def test_calibrating_on_zeros_alone_gets_a_warning():
    with pytest.warns(UserWarning, match="all zero"):
        calibrate(convert(nn.Linear(3, 3), CrossbarHardware()), torch.zeros(4, 3))
