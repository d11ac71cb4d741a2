import pytest
import torch
from crossbar.small_models import IDEAL
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, convert
from hwtrain.crossbar.convert_model import array_of
from hwtrain.errors import UserError

ideal_hardware = st.builds(
    CrossbarHardware.ideal,
    tile_rows=st.integers(3, 70),
    tile_columns=st.integers(2, 70),
    conv_mapping=st.sampled_from(["weight_stationary", "staggered"]),
    column_scales=st.booleans(),
)


def assert_same_function(model, hardware, x):
    model, x = model.double(), x.double().requires_grad_()
    converted = convert(model, hardware)
    expected, got = model(x), converted(x)
    assert_close(got, expected)
    direction = torch.randn_like(expected)
    assert_close(
        torch.autograd.grad(got, [x, *converted.parameters()], direction),
        torch.autograd.grad(expected, [x, *model.parameters()], direction),
    )


@given(st.integers(1, 150), st.integers(1, 50), st.booleans(), st.lists(st.integers(1, 3), max_size=3), ideal_hardware)
def test_ideal_linear_equals_torch(inputs, outputs, bias, leading, hardware):
    assert_same_function(nn.Linear(inputs, outputs, bias), hardware, torch.randn(*leading, inputs))


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("dimensions", [1, 2])
@given(data=st.data(), hardware=ideal_hardware)
def test_ideal_convolution_equals_torch(dimensions, data, hardware):
    def sizes(low, high):
        return data.draw(st.tuples(*[st.integers(low, high)] * dimensions))

    groups, inputs, outputs = (data.draw(st.integers(1, 3)) for _ in range(3))
    padding = data.draw(st.sampled_from([sizes(0, 2), "same", "valid"]))
    layer = (nn.Conv1d, nn.Conv2d)[dimensions - 1](
        groups * inputs,
        groups * outputs,
        sizes(1, 3),
        stride=1 if padding == "same" else sizes(1, 3),
        padding=padding,
        dilation=sizes(1, 2),
        groups=groups,
        bias=data.draw(st.booleans()),
        padding_mode=data.draw(st.sampled_from(["zeros", "reflect", "replicate", "circular"])),
    )
    batch = data.draw(st.sampled_from([(), (1,), (5,)]))
    assert_same_function(layer, hardware, torch.randn(*batch, groups * inputs, *sizes(5, 7)))


def test_shared_layers_and_tied_weights_stay_shared():
    twice, tied = nn.Linear(5, 5), nn.Linear(5, 5)
    tied.weight = twice.weight
    model = nn.Sequential(twice, nn.Tanh(), nn.Sequential(twice, tied))
    converted = convert(model, CrossbarHardware())
    assert converted[0] is converted[2][0]
    assert converted[0].weight is converted[2][1].weight
    assert_same_function(model, CrossbarHardware.ideal(), torch.randn(3, 5))


def test_staggered_mapping_has_a_row_for_each_input_and_a_pair_for_each_output():
    model = convert(nn.Conv1d(1, 32, 32), CrossbarHardware.ideal(conv_mapping="staggered", conv_bias="array"))
    model(torch.randn(1, 1, 64))
    (footprint,) = array_of(model).programmer.layout.footprints
    assert (footprint.rows, footprint.pairs) == (1 + 64, 32 * 33)
    with pytest.raises(UserError, match="mapped for inputs of size"):
        model(torch.randn(1, 1, 65))


@pytest.mark.parametrize("dtype", [torch.int16, torch.bool])
def test_whole_numbers_are_not_truncated(dtype):
    layer, x = nn.Linear(8, 3), torch.randint(2, (4, 8)).to(dtype)
    assert_close(convert(layer, IDEAL)(x), layer(x.float()))
