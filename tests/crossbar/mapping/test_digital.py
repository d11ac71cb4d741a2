import pytest
import torch
from brevitas import nn as qnn
from brevitas.quant import Int8ActPerTensorFloat
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, on_chip, run_on_chips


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


def test_a_brevitas_chain_runs_on_numbered_chips():
    relu = qnn.QuantReLU(bit_width=4, return_quant_tensor=True)
    network = nn.Sequential(relu, qnn.QuantConv1d(1, 3, 2, return_quant_tensor=True))
    network(x := torch.randn(8, 1, 5))
    model = convert(network, CrossbarHardware()).eval()
    calibrate(model, x)
    with on_chip(model, 3):
        expected = model(x).value
    assert_close(run_on_chips(model, x, [3])[0], expected)
