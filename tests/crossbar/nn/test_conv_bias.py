import warnings

import brevitas.nn as qnn
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, finetune
from hwtrain.crossbar.mapping.qat import quantised_like


def relative_error(got, wanted):
    return float(((got - wanted).norm() / wanted.norm()).detach())


@pytest.mark.parametrize(
    ("make", "shape", "mapping"),
    [
        (lambda: nn.Conv1d(8, 16, 5), (8, 30), "weight_stationary"),
        (lambda: nn.Conv1d(4, 4, 3), (4, 6), "staggered"),
        (lambda: nn.Conv2d(4, 8, 3, groups=2), (4, 8, 8), "weight_stationary"),
        (lambda: nn.Conv3d(2, 4, 2), (2, 4, 4, 4), "weight_stationary"),
        (lambda: nn.ConvTranspose1d(4, 6, 4, stride=2), (4, 12), "weight_stationary"),
        (lambda: qnn.QuantConv1d(8, 16, 5), (8, 30), "weight_stationary"),
        (lambda: nn.Linear(32, 16), (32,), "weight_stationary"),
        (lambda: nn.RNNCell(32, 16), (32,), "weight_stationary"),
    ],
)
def test_small_inputs_survive_a_bias_on_the_default_chip(make, shape, mapping):
    layer, x = make().eval(), 1e-3 * torch.randn(32, *shape)
    analog = convert(layer, CrossbarHardware(r_line_ohm=0, r_source_ohm=0, conv_mapping=mapping), layers="all").eval()
    calibrate(analog, x)
    got, wanted = (y - y.mean(dim=0) for y in (analog(x), layer(x)))
    assert relative_error(got, wanted) < 0.25


def test_a_bias_that_was_trained_for_the_array_keeps_its_steps_when_it_is_added_digitally():
    hardware, x = CrossbarHardware.ideal(weight_bits=3, conv_bias="array"), torch.randn(4, 2, 9)
    layer = quantised_like(nn.Conv1d(2, 4, 3), hardware, signed_input=True).eval()
    assert_close(convert(layer, CrossbarHardware.ideal(weight_bits=3))(x), layer(x))


@pytest.mark.parametrize("mapping", ["weight_stationary", "staggered"])
def test_a_state_dict_brings_the_place_of_its_bias(mapping):
    model, x = nn.Sequential(nn.Conv1d(2, 4, 3), nn.ConvTranspose1d(4, 2, 2)), torch.randn(16, 2, 8)

    def converted(conv_bias):
        hardware = CrossbarHardware(conv_bias=conv_bias, conv_mapping=mapping, repair="remap", stuck_fraction=0.05)
        calibrate(analog := convert(model, hardware, layers="all").eval(), x)
        return analog

    in_array, digital = (finetune(converted(place), 3, []) for place in ("array", "digital"))
    unmarked = {key: value for key, value in in_array.state_dict().items() if not key.endswith("has_bias_row")}
    with warnings.catch_warnings(action="error"):
        (loaded := converted("digital")).load_state_dict(unmarked)
    assert torch.equal(loaded(x), in_array(x))
    with pytest.warns(UserWarning, match="saved with conv_bias=digital"):
        loaded.load_state_dict(digital.state_dict())
    assert torch.equal(loaded(x), digital(x))

    loaded.load_state_dict(model.state_dict())  # that of the digital model has no ranges, and moves no bias
    assert not loaded[0].has_bias_row


@pytest.mark.parametrize("mapping", ["weight_stationary", "staggered"])
def test_a_bias_row_follows_a_bias_that_is_removed_or_added(mapping):
    layer, x = nn.Conv1d(2, 4, 3, groups=2), torch.randn(4, 2, 8)
    analog = convert(layer, CrossbarHardware.ideal(conv_bias="array", conv_mapping=mapping)).eval()
    for bias in (layer.bias, None, nn.Parameter(torch.ones(4))):
        analog.bias = layer.bias = bias
        assert_close(analog(x), layer(x))
        assert analog.has_bias_row == (bias is not None)
