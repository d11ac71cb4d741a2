import copy
import io

import pytest
import torch
from brevitas import nn as qnn
from brevitas.quant import Int8ActPerTensorFloat
from hypothesis import given
from hypothesis import strategies as st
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
)
from hwtrain.crossbar.convert_model import array_of
from hwtrain.errors import UserError

ideal_hardware = st.builds(
    CrossbarHardware.ideal,
    tile_rows=st.integers(3, 70),
    tile_columns=st.integers(2, 70),
    conv_mapping=st.sampled_from(["weight_stationary", "staggered"]),
    column_scales=st.booleans(),
)


def small_network():
    return nn.Sequential(nn.Conv1d(2, 4, 3), nn.ReLU(), nn.Flatten(), nn.Sequential(nn.Linear(32, 3)))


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


def test_the_original_is_left_alone():
    model = small_network()
    before = copy.deepcopy(model.state_dict())
    for weight in convert(model, CrossbarHardware()).parameters():
        weight.data.zero_()
    assert_close(model.state_dict(), before)
    assert type(model[0]) is nn.Conv1d


@pytest.mark.parametrize(
    ("make", "shape"),
    [
        (lambda **options: qnn.QuantLinear(70, 5, **options), (6, 70)),
        (lambda **options: qnn.QuantConv1d(2, 4, 3, padding=1, **options), (6, 2, 9)),
        (lambda **options: qnn.QuantConv2d(4, 4, 2, groups=2, stride=2, **options), (6, 4, 5, 5)),
    ],
)
@pytest.mark.parametrize(
    "options", [{}, {"input_quant": Int8ActPerTensorFloat}, {"weight_scaling_per_output_channel": True}]
)
@pytest.mark.parametrize("weight_bits", [None, 4])
def test_brevitas_layers_keep_their_integers(make, shape, options, weight_bits):
    layer, x = make(weight_bit_width=4, bias=weight_bits is None, **options), torch.randn(shape)
    layer(x)
    converted = convert(layer.eval(), CrossbarHardware.ideal(weight_bits=weight_bits))
    assert_close(converted(x), layer(x), rtol=1e-5, atol=1e-5)


def test_brevitas_weights_are_quantised_again_for_other_bits():
    layer = qnn.QuantLinear(40, 3, bias=False, weight_bit_width=6).eval()
    held = convert(layer, CrossbarHardware.ideal(weight_bits=3))(torch.eye(40)).T
    learned = layer.quant_weight().value
    step = learned.abs().max() / 3
    assert_close(held, (learned / step).round() * step)


def test_layers_left_digital_are_named():
    class Doubling(nn.Linear):
        def forward(self, x):
            return 2 * super().forward(x)

    model = nn.ModuleDict({"a": nn.Linear(2, 2), "rnn": nn.GRU(2, 2), "norm": nn.LayerNorm(2), "own": Doubling(2, 2)})
    with pytest.warns(UserWarning, match=r"rnn \(GRU.*own \(Doubling has its own forward"):
        converted = convert(model, CrossbarHardware())
    assert list(digital_layers(converted)) == ["rnn", "norm", "own"]
    with pytest.raises(UserError, match="nothing in this model"):
        convert(nn.ReLU(), CrossbarHardware())


@pytest.mark.filterwarnings("ignore:These layers stay digital")
def test_a_transformer_does_not_bypass_the_crossbar():
    model, x = nn.TransformerEncoderLayer(8, 2, 16, batch_first=True).eval(), torch.randn(2, 5, 8)
    with torch.no_grad():
        assert_close(convert(model, CrossbarHardware.ideal())(x), model(x), rtol=1e-4, atol=1e-5)
        assert (convert(model, CrossbarHardware.ideal(weight_bits=2))(x) - model(x)).abs().max() > 0.01


def test_layer_errors_compare_each_layer_on_its_true_input():
    model, x = small_network(), torch.randn(16, 2, 10)
    assert max(layer_errors(convert(model, CrossbarHardware.ideal()), x).values()) < 1e-6
    converted = convert(model, CrossbarHardware.ideal(weight_bits=3)).eval()
    hidden = model[:3](x)
    expected = (converted[3](hidden) - model[3](hidden)).norm() / model[3](hidden).norm()
    errors = layer_errors(converted, x)
    assert list(errors) == ["0", "3.0"]
    assert errors["3.0"] == pytest.approx(expected.item(), rel=1e-4)


@pytest.mark.parametrize(
    "settings", [{}, {"conv_mapping": "staggered"}, {"learn_ranges": True, "slices": 2, "column_scales": True}]
)
@pytest.mark.parametrize("optimiser", [torch.optim.Adam, torch.optim.RMSprop])
def test_trains_in_a_plain_loop_and_its_state_loads_strictly(settings, optimiser):
    hardware, x = CrossbarHardware(stuck_fraction=0.02, **settings), torch.randn(64, 2, 10)
    labels = x.mean(dim=(1, 2)).gt(0).long()
    model = convert(small_network(), hardware)
    optimiser = optimiser(model.parameters(), lr=0.01)
    for _ in range(60):
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(x), labels).backward()
        optimiser.step()
    assert (model.eval()(x).argmax(dim=1) == labels).float().mean() > 0.9

    file = io.BytesIO()
    torch.save(model.state_dict(), file)
    file.seek(0)
    fresh = convert(small_network(), hardware).eval()
    fresh.load_state_dict(torch.load(file, weights_only=True), strict=True)
    assert torch.equal(fresh(x), model(x))


def test_training_draws_fresh_chips_and_evaluation_keeps_one():
    model, x = convert(small_network(), CrossbarHardware.ideal(write_sigma=0.1)), torch.randn(4, 2, 10)
    assert not torch.equal(model(x), model(x))
    model.eval()
    assert torch.equal(model(x), model(x))
    with on_chip(model, Chip(0, for_training=True)):
        trained_on = model(x)
    assert not torch.equal(trained_on, model(x))


def test_a_chip_is_the_same_whatever_the_count_or_batch_size():
    model, x = convert(small_network(), CrossbarHardware(stuck_fraction=0.05)), torch.randn(9, 2, 10)
    calibrate(model, x)
    many = run_on_chips(model, x, 70)
    assert_close(run_on_chips(model, x, 3, batch_size=2), many[:3])
    with on_chip(model, Chip(69)):
        assert_close(model.eval()(x), many[69])
    assert not torch.equal(many[0], many[1])


def test_evaluation_sees_a_change_of_weights():
    model, x = convert(nn.Linear(4, 2, bias=False), CrossbarHardware.ideal()).eval(), torch.randn(3, 4)
    with torch.no_grad():
        before = model(x)
        model.weight.data.mul_(-2)
        assert_close(model(x), -2 * before)


def test_wire_gradients_are_exact_unless_switched_off():
    hardware, layer = CrossbarHardware.ideal(r_line_ohm=200, r_source_ohm=200), nn.Linear(5, 3, bias=False).double()
    x = torch.randn(2, 5, dtype=torch.float64)

    def check(model):
        def output(weight):
            return torch.func.functional_call(model, {"digital.weight": weight}, x)

        return torch.autograd.gradcheck(output, layer.weight.clone(), raise_exception=False)

    assert check(convert(layer, hardware))
    assert not check(convert(layer, hardware, exact_wire_gradients=False))


def test_staggered_mapping_has_a_row_for_each_input_and_a_pair_for_each_output():
    model = convert(nn.Conv1d(1, 32, 32), CrossbarHardware.ideal(conv_mapping="staggered"))
    model(torch.randn(1, 1, 64))
    (footprint,) = array_of(model).programmer.layout.footprints
    assert (footprint.rows, footprint.pairs) == (1 + 64, 32 * 33)
    with pytest.raises(UserError, match="mapped for inputs of size"):
        model(torch.randn(1, 1, 65))


def test_ranges_for_other_bits_are_not_taken_over():
    coarse, fine = (convert(nn.Linear(4, 2), CrossbarHardware(adc_bits=bits)).eval() for bits in (2, 10))
    calibrate(coarse, x := torch.randn(8, 4))
    fine.load_state_dict(coarse.state_dict())
    with pytest.warns(UserWarning, match="calibrate"):
        fine(x)


def test_a_brevitas_chain_runs_on_numbered_chips():
    relu = qnn.QuantReLU(bit_width=4, return_quant_tensor=True)
    network = nn.Sequential(relu, qnn.QuantConv1d(1, 3, 2, return_quant_tensor=True))
    network(x := torch.randn(8, 1, 5))
    model = convert(network, CrossbarHardware()).eval()
    calibrate(model, x)
    with on_chip(model, 3):
        expected = model(x).value
    assert_close(run_on_chips(model, x, [3])[0], expected)


def test_uncalibrated_evaluation_warns():
    model = convert(nn.Linear(4, 2), CrossbarHardware()).eval()
    with pytest.warns(UserWarning, match="calibrate"):
        model(torch.randn(8, 4))


def test_converted_layers_work_under_torch_compile():
    plain = nn.Sequential(nn.Conv1d(1, 3, 5), nn.ReLU(), nn.Flatten(), nn.Linear(24, 2))
    model, x, results = convert(plain, CrossbarHardware()), torch.randn(8, 1, 12), []
    calibrate(model, x)
    for each in (model.eval(), torch.compile(model, backend="aot_eager")):
        results.append((y := each(x), torch.autograd.grad(y.square().sum(), list(model.parameters()))))
    assert_close(*results)
