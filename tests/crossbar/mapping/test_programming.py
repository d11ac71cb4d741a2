from contextlib import ExitStack
from unittest.mock import patch

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import Chip, CrossbarHardware, convert
from hwtrain.crossbar.convert_model import array_of
from hwtrain.crossbar.inference import programmed
from hwtrain.crossbar.mapping import levels, programming
from hwtrain.crossbar.mapping.digital import Weights
from hwtrain.crossbar.ops.quantise import converters


def with_and_without_kernels(function):
    results = [function()]
    with ExitStack() as stack:
        for module in (converters, levels, programming):
            stack.enter_context(patch.object(module, "has_kernels", lambda _: False))
        return *results, function()


def with_gradients(outputs, inputs, order):
    """The outputs, and that many derivatives of a curved function of them."""
    results = list(outputs)
    for left in reversed(range(order)):
        loss = sum((output * torch.arange(output.numel()).view(output.shape).cos()).sin().sum() for output in outputs)
        outputs = torch.autograd.grad(loss, inputs, create_graph=left > 0)
        results += outputs
    return results


@given(
    shape=st.tuples(st.integers(1, 35), st.integers(1, 35)),
    bits=st.integers(2, 8),
    column_scales=st.booleans(),
    step=st.sampled_from([None, "layer", "output"]),
    drives_bias=st.booleans(),
    order=st.integers(1, 2),
)
@settings(max_examples=80)
def test_rounding_equals_its_reference(shape, bits, column_scales, step, drives_bias, order):
    hardware = CrossbarHardware(weight_bits=bits, column_scales=column_scales)
    weight, bias = torch.randn(shape, dtype=torch.float64).clamp(-1, 1), torch.randn(shape[0], dtype=torch.float64)
    weight[1:2] = 0  # beside the ties at the largest magnitude
    steps = step and 0.05 + 0.1 * torch.rand(shape[0] if step == "output" else 1, dtype=torch.float64)
    inputs = [
        tensor.requires_grad_() for tensor in (weight, bias if drives_bias else None, steps) if tensor is not None
    ]

    def rounded():
        result = levels.to_levels(Weights(weight, bias, steps), hardware, torch.tensor(2.0) if drives_bias else None)
        return with_gradients((result.signed, result.scale), inputs, order)

    assert_close(*with_and_without_kernels(rounded))


@pytest.mark.parametrize("wild", [torch.nan, torch.inf])
def test_a_weight_that_is_no_number_gives_no_level(wild):
    weights = Weights(torch.tensor([[0.5, wild]]), None, torch.tensor(0.1))
    ours, plain = with_and_without_kernels(lambda: levels.to_levels(weights, CrossbarHardware(), None).signed)
    assert ours[0, 1].isnan()
    assert_close(ours, plain, equal_nan=True)


@given(
    repair=st.sampled_from(["none", "offset", "remap"]),
    stuck_fraction=st.sampled_from([0, 0.3]),
    write_sigma=st.sampled_from([0, 0.05, 0.8]),
    slices=st.integers(1, 2),
    tile=st.tuples(st.integers(1, 9), st.integers(2, 9)),
    order=st.integers(1, 2),
)
def test_writing_equals_its_reference(repair, stuck_fraction, write_sigma, slices, tile, order):
    faults = {"repair": repair, "stuck_fraction": stuck_fraction, "write_sigma": write_sigma, "slices": slices}
    hardware = CrossbarHardware(tile_rows=tile[0], tile_columns=tile[1], r_line_ohm=0, r_source_ohm=0, **faults)
    model = convert(nn.Sequential(nn.Linear(7, 5, bias=False), nn.Linear(5, 3, bias=False)).double(), hardware)

    def written():
        chip = array_of(model).load([Chip(3)])[0].programmed
        return with_gradients((1e4 * chip.conductance_s, *chip.pairs), list(model.parameters()), order)

    assert_close(*with_and_without_kernels(written))


@pytest.mark.parametrize("learns_step", [False, True])
def test_a_converter_equals_its_reference(learns_step):
    x, step = (3 * torch.randn(64, 1024)).requires_grad_(), torch.tensor(0.11, requires_grad=learns_step)
    inputs = [x, step] if learns_step else [x]
    results = with_and_without_kernels(lambda: with_gradients([converters.quantise(x, step, -31, 31)], inputs, 1))
    assert_close(*(result[:2] for result in results), rtol=0, atol=0)
    assert_close(*results)


def test_a_range_that_is_changed_in_place_takes_effect():
    dac = converters.Converter(2, False, torch.ones(())).eval()
    for full_scale in (3.0, 6.0):
        dac.full_scale.data.fill_(full_scale)
        assert dac(torch.tensor([100.0])).item() == full_scale


@pytest.mark.parametrize(
    ("chip", "released_us"),
    [
        (Chip(3), [9.7834, 9.7834, 33.8175, 11.042, 9.8274, 56.1459, 10.3068, 10.48]),  # the first two are stuck
        (Chip(3, 1, for_training=True), [103.7178, 9.2402, 32.8507, 8.8664, 9.7919, 62.5822, 9.8739, 9.6439]),
    ],
)
def test_a_chip_keeps_the_cells_that_the_first_release_gave_it(chip, released_us):
    layer = nn.Linear(2, 2, bias=False)
    layer.weight.data = torch.tensor([[1.0, -0.5], [0.25, 0.0]])
    model = convert(layer, CrossbarHardware(tile_rows=2, tile_columns=4, stuck_fraction=0.3))
    assert (1e6 * programmed(model, chip).conductance_s).flatten().tolist() == pytest.approx(released_us, abs=1e-4)
