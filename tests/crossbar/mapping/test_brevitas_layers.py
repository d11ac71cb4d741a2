import random
import warnings

import brevitas.nn as qnn
import numpy as np
import pytest
import torch
from brevitas import quant
from brevitas.quant import float as minifloat
from brevitas.quant import mx_quant_ocp, scaled_int, shifted_scaled_int
from brevitas.quant_tensor import IntQuantTensor
from in_numpy import multiplied
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import Chip, CrossbarHardware, calibrate, convert, tiles
from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.export import exported
from hwtrain.crossbar.nn.calling import plain
from hwtrain.errors import UserError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ideal, INT8 = CrossbarHardware.ideal, quant.Int8ActPerTensorFloat

LAYERS = [
    (lambda **options: qnn.QuantLinear(8, 6, **options), (12, 8)),
    (lambda **options: qnn.QuantLinear(32, 4, **options), (5, 3, 32)),
    (lambda **options: qnn.QuantConv1d(4, 4, 3, padding=1, groups=2, **options), (5, 4, 7)),
    (lambda **options: qnn.QuantConv1d(4, 3, 2, padding="same", stride=2, **options), (5, 4, 7)),
    (lambda **options: qnn.QuantConv2d(4, 3, 2, padding=1, padding_mode="circular", **options), (3, 4, 4, 5)),
]
WEIGHTS = [
    {"weight_quant": None},
    *({"weight_bit_width": bits} for bits in (2, 3, 8)),
    {"weight_bit_width": 1, "weight_narrow_range": False},
    {"weight_bit_width": 2, "weight_narrow_range": False},
    {"weight_bit_width": 4, "weight_signed": False},
    {"weight_quant": quant.SignedBinaryWeightPerTensorConst},
    {"weight_quant": quant.SignedTernaryWeightPerTensorConst},
    {"weight_quant": quant.Int8WeightPerChannelFloat, "weight_bit_width": 4},
    {"weight_quant": quant.Int8WeightPerTensorFixedPoint, "weight_bit_width": 3},
    {"weight_quant": quant.Int4WeightPerTensorFloatDecoupled},
    {"weight_quant": quant.ShiftedUint8WeightPerChannelFloat, "weight_bit_width": 3},
    {"weight_quant": shifted_scaled_int.ShiftedUint8WeightGroupQuantFloat, "weight_group_size": 2},
    {"weight_quant": scaled_int.Int8AccumulatorAwareWeightQuant, "weight_accumulator_bit_width": 14},
    {"weight_quant": minifloat.Fp8e4m3WeightPerTensorFloat},
    {"weight_quant": mx_quant_ocp.MXInt8Weight, "weight_group_size": 2},
]
ACTIVATIONS = [
    {"quant": INT8},
    {"quant": INT8, "bit_width": 2},
    {"quant": INT8, "scaling_impl_type": "parameter", "scaling_init": 2.0, "bit_width": 4},
    {"quant": INT8, "scaling_impl_type": "stats"},
    {"quant": quant.Uint8ActPerTensorFloat, "bit_width": 1},
    {"quant": quant.SignedBinaryActPerTensorConst},
    {"quant": quant.SignedTernaryActPerTensorConst},
    {"quant": quant.Int8ActPerTensorFixedPoint, "bit_width": 3},
    {"quant": quant.ShiftedUint8ActPerTensorFloat, "bit_width": 4},
    {"quant": minifloat.Fp8e4m3ActPerTensorFloat},
    {"quant": mx_quant_ocp.MXInt8Act, "group_size": 2, "group_dim": 1},
]
BIASES = [
    {"bias": False},
    {},
    *({"bias_quant": kind} for kind in (quant.Int8Bias, quant.Int16Bias, quant.Int32Bias, quant.IntBias)),
    {"bias_quant": quant.Int8Bias, "bias_bit_width": 2},
    {"bias_quant": quant.Int8BiasPerTensorFloatInternalScaling, "bias_bit_width": 3},
    {"bias_quant": quant.Int8BiasPerTensorFixedPointInternalScaling},
]


def random_network(rng):
    def activation(prefix):
        return {f"{prefix}_{key}": value for key, value in rng.choice(ACTIVATIONS).items()}

    (make, shape), before = rng.choice(LAYERS), nn.Identity()
    options = rng.choice(WEIGHTS) | rng.choice(BIASES) | {"return_quant_tensor": rng.random() < 0.3}
    if (way_in := rng.random()) < 0.6:
        options |= activation("input")
    elif way_in < 0.9:
        settings = dict(rng.choice(ACTIVATIONS))
        before = qnn.QuantIdentity(settings.pop("quant"), return_quant_tensor=True, **settings)
    if rng.random() < 0.3:
        options |= activation("output")
    return nn.Sequential(before, make(**options)), rng.choice([0.02, 1, 5]) * torch.randn(shape), options


def check_random_networks(seeds):
    compared = 0
    for seed in seeds:
        rng = random.Random(seed)
        torch.manual_seed(seed)
        try:
            network, x, options = random_network(rng)
            network(x)
            wanted = network.eval()(x)
        except Exception:  # Brevitas itself refuses many combinations
            continue
        if not plain(wanted).isfinite().all():
            continue
        mapping = {"conv_bias": ["digital", "array"], "conv_mapping": ["weight_stationary", "staggered"]}
        mapping |= {"column_scales": [False, True], "tile_rows": [5, 64]}
        hardware = {key: rng.choice(values) for key, values in mapping.items()}
        if network[1].weight_quant.requires_quant_input and "input_quant" not in options:
            with pytest.raises(UserError, match="depend on the bits of its input"):
                convert(network, ideal(**hardware))
            continue
        analog, about = convert(network, ideal(**hardware)), f"seed {seed}: {options}, {hardware}"
        calibrate(analog, x)
        got, compared = analog(x), compared + 1
        assert type(got) is type(wanted), about
        assert_close(plain(got), plain(wanted), rtol=0, atol=2e-5 * plain(wanted).abs().max().item(), msg=about)
        if isinstance(wanted, IntQuantTensor):
            for name in ("scale", "zero_point", "bit_width", "signed"):
                assert_close(getattr(got, name), getattr(wanted, name), msg=about)
    assert compared > len(seeds) / 3


def test_on_ideal_hardware_a_brevitas_layer_equals_itself():
    check_random_networks(range(40))


@pytest.mark.slow
def test_on_ideal_hardware_many_more_brevitas_layers_equal_themselves():
    check_random_networks(range(40, 240))


@pytest.mark.parametrize(
    ("make", "shapes", "is_converted"),
    [
        (lambda: qnn.QuantMultiheadAttention(8, 2, in_proj_bias_quant=quant.Int8Bias), [(5, 3, 8)], True),
        (lambda: qnn.QuantConv3d(2, 3, 2, weight_bit_width=2), [(2, 2, 3, 3, 3)], False),
        (lambda: qnn.QuantConvTranspose1d(2, 3, 2, weight_bit_width=2), [(2, 2, 4)], False),
        (lambda: qnn.QuantConvTranspose2d(2, 3, 2, weight_bit_width=2), [(2, 2, 4, 4)], False),
        (lambda: qnn.QuantRNN(4, 3), [(3, 2, 4)], False),
        (lambda: qnn.QuantLSTM(4, 3), [(3, 2, 4)], False),
    ],
)
def test_other_brevitas_layers_equal_themselves_or_are_named_as_digital(make, shapes, is_converted):
    def output(model):
        y = model["layer"](*[x] * (3 if is_converted else 1))
        return y[0] if isinstance(y, tuple) else y

    model, x = nn.ModuleDict({"layer": make(), "other": nn.Linear(2, 2)}), torch.randn(shapes[0])
    for name, weight in model.named_parameters():
        if name.endswith("bias"):
            nn.init.normal_(weight)
    with torch.no_grad():
        output(model)
    with warnings.catch_warnings(record=True, action="always") as caught:
        analog = convert(model.eval(), ideal(), layers="all")
    assert_close(output(analog), output(model))
    assert any("stay digital: layer" in str(warning.message) for warning in caught) != is_converted
    assert len(array_of(analog).layers) == (3 if is_converted else 1)


def test_a_binary_layer_keeps_its_ties_and_can_drive_a_bias_row():
    binary = {
        "weight_quant": quant.SignedBinaryWeightPerTensorConst,
        "input_quant": quant.SignedBinaryActPerTensorConst,
    }
    tied = qnn.QuantConv1d(2, 8, 4, bias=False, output_quant=quant.SignedBinaryActPerTensorConst, **binary).eval()
    biased, x = qnn.QuantConv1d(2, 8, 4, **binary).eval(), torch.randn(16, 2, 9)
    for layer in (tied, biased):
        assert_close(convert(layer, ideal(conv_bias="array"))(x), layer(x))


def test_gradients_pass_through_a_bias_that_follows_the_input():
    layer, x = qnn.QuantLinear(8, 4, input_quant=INT8, bias_quant=quant.Int16Bias), torch.randn(16, 8)
    analog = convert(layer, ideal())
    for model in (layer, analog):
        model(x).square().sum().backward()
    assert_close(analog.bias.grad, layer.bias.grad)
    assert_close(analog.weight.grad, layer.weight.grad, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("conv_bias", ["digital", "array"])
def test_an_export_has_the_bias_that_follows_the_input(conv_bias):
    layer, x = qnn.QuantConv1d(1, 4, 8, input_quant=INT8, bias_quant=quant.Int8Bias), torch.randn(16, 1, 8)
    layer(x)
    analog = convert(layer.eval(), ideal(conv_bias=conv_bias))
    with pytest.raises(UserError, match="Call the model first"):
        exported(analog, Chip(), "csv")
    calibrate(analog, x)
    (about,) = exported(analog, Chip(), "csv")[1]["layers"]
    got = multiplied(about, [tile.effective_s.numpy() for tile in tiles(analog)], x[:, 0].numpy())
    assert np.allclose(got, layer(x)[..., 0].detach(), atol=1e-4)


@pytest.mark.parametrize("dac_bits", [8, 7])
@pytest.mark.parametrize(
    "make",
    [
        lambda: qnn.QuantLinear(16, 8, input_quant=INT8),
        lambda: qnn.QuantLinear(16, 8, input_quant=INT8, input_scaling_impl_type="stats"),
        lambda: qnn.QuantLinear(16, 8, input_quant=quant.ShiftedUint8ActPerTensorFloat, output_quant=INT8),
        lambda: nn.Sequential(qnn.QuantIdentity(return_quant_tensor=True), qnn.QuantLinear(16, 8)),
    ],
)
def test_calibrate_sets_quantisers_that_were_never_trained(make, dac_bits):
    model, x = make().eval(), 5 * torch.randn(64, 16)
    layer = next(module for module in model.modules() if isinstance(module, nn.Linear))
    analog, wanted = convert(model, ideal(dac_bits=dac_bits)).eval(), nn.functional.linear(x, layer.weight, layer.bias)
    calibrate(analog, 100 * x)  # which the next calibration discards
    calibrate(analog, [x, x / 100, torch.full((1, 16), torch.nan)])
    (loaded := convert(model, ideal(dac_bits=dac_bits))).load_state_dict(analog.state_dict())
    assert (analog(x) - wanted).norm() < 0.05 * wanted.norm()
    assert_close(loaded(x), analog(x))
    assert not any(module.training for module in analog.modules())


@pytest.mark.parametrize(("is_trained", "dac_bits"), [(True, 8), (False, None)])
def test_calibrate_leaves_a_trained_quantiser_and_any_on_perfect_hardware(is_trained, dac_bits):
    layer, x = qnn.QuantLinear(16, 8, input_quant=INT8), torch.randn(64, 16)
    layer.train(is_trained)(x)
    calibrate(analog := convert(layer.eval(), ideal(dac_bits=dac_bits)), 10 * x)
    assert_close(analog(x), layer(x))
