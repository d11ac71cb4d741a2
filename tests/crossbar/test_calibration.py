import copy

import pytest
import torch
from crossbar.small_models import CHIP, IDEAL, Around, calibrated, network
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, digital_layers
from hwtrain.errors import UserError


def test_ranges_depend_on_neither_order_nor_batches():
    model, x = network(), torch.cat([torch.randn(200, 2, 6), 10 * torch.randn(30, 2, 6)])
    whole = calibrated(model, x).state_dict()
    for batches in (x.split(7), x.flip(0).split(64), iter(x[torch.randperm(230)].split(100))):
        assert_close(calibrated(model, batches).state_dict(), whole, rtol=0.01, atol=0)


@pytest.mark.parametrize("odd", [float("nan"), float("inf")])
def test_non_finite_values_are_left_out_of_the_ranges(odd):
    layer, x = nn.Linear(8, 4), torch.randn(500, 8)
    with pytest.warns(UserWarning, match="NaN or infinite"):
        spoilt = calibrated(layer, [x, torch.full((1, 8), odd)])
    assert_close(spoilt.dac.state_dict(), calibrated(layer, x).dac.state_dict())
    assert_close(spoilt.adc.full_scale, calibrated(layer, x).adc.full_scale, rtol=0.1, atol=0)


def test_a_failed_calibration_keeps_the_ranges():
    analog = calibrated(network(), torch.randn(8, 2, 6))
    before = copy.deepcopy(analog.state_dict())
    with pytest.raises(UserError, match="inputs alone"):
        calibrate(analog, [(torch.randn(8, 2, 6), torch.zeros(8))])
    assert_close(analog.state_dict(), before)


@pytest.mark.parametrize("trains", [False, True])
def test_a_range_covers_every_call_of_a_layer(trains):
    class Often(nn.Module):
        def __init__(self):
            super().__init__()
            self.layer = nn.Linear(8, 4)

        def forward(self, x):
            return sum(self.layer(gain * x) for gain in [0.01] * 20 + [1, 0.01])

    analog, x = convert(Often(), CHIP), torch.randn(200, 8)
    for _ in range(3):
        analog(x) if trains else calibrate(analog, x)
    assert analog.layer.dac.full_scale > 2


def test_what_ran_digitally_is_reported():
    class Tied(nn.Sequential):
        def forward(self, x):
            return nn.functional.linear(self[0](x) @ self[0].weight, self[1].weight)

    with pytest.warns(UserWarning, match="stay digital"):
        analog = calibrated(Tied(nn.Linear(4, 3), nn.Linear(4, 2)), torch.randn(8, 4))
    assert ["also multiplies" in digital_layers(analog)["0"], "not called" in digital_layers(analog)["1"]] == [True] * 2


@pytest.mark.parametrize("derive", [nn.functional.normalize, lambda weight: 2 * weight.double().float().T])
def test_a_digital_product_with_a_derived_weight_is_reported(derive):
    analog = convert(Around(lambda self, y: y @ derive(self.layer.weight)), IDEAL)
    with pytest.warns(UserWarning, match="digital in part"):
        calibrate(analog, torch.randn(4, 3))
    assert list(digital_layers(analog)) == ["layer"]


def test_calibrating_on_zeros_alone_gets_a_warning_and_sets_no_range():
    with pytest.warns(UserWarning, match="all zero"):
        calibrate(analog := convert(nn.Linear(3, 3), CrossbarHardware()), torch.zeros(4, 3))
    assert (analog.dac.unset, analog.adc.unset) == (True, True)


def test_calibrating_a_part_keeps_the_ranges_of_the_rest():
    analog = calibrated(network(), x := torch.randn(8, 2, 6))
    before = copy.deepcopy(analog[-1].state_dict())
    calibrate(analog[0], 100 * x)
    assert analog[0].dac.full_scale > 100
    assert_close(analog[-1].state_dict(), before)


def test_ranges_for_other_bits_are_not_taken_over():
    coarse, fine = (convert(nn.Linear(4, 2), CrossbarHardware(adc_bits=bits)).eval() for bits in (2, 10))
    calibrate(coarse, x := torch.randn(8, 4))
    fine.load_state_dict(coarse.state_dict())
    with pytest.warns(UserWarning, match="calibrate"):
        fine(x)


def test_uncalibrated_evaluation_warns():
    model = convert(nn.Linear(4, 2), CrossbarHardware()).eval()
    with pytest.warns(UserWarning, match="calibrate"):
        model(torch.randn(8, 4))
