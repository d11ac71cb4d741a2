import numpy as np
import pytest
import torch

from hwtrain.chips import Chip
from hwtrain.frontend import FrontEnd
from hwtrain.frontend.spread import draw_bands

RATE_HZ = 256


def test_each_of_a_filters_spreads_moves_its_own_quantity_alone():
    low_hz, high_hz = torch.tensor([8.0], requires_grad=True), torch.tensor([12.0])
    for moved, name in enumerate(("centre_sigma", "width_sigma", "band_gain_sigma")):
        bands = draw_bands(FrontEnd(**{name: 0.05}), Chip(), low_hz, high_hz, RATE_HZ, [4000])
        shares = (bands.low_hz * bands.high_hz / 96).sqrt(), (bands.high_hz - bands.low_hz) / 4, bands.gain
        errors = [float((share.detach() - 1).square().mean().sqrt()) for share in shares]
        assert errors == pytest.approx(0.05 * np.eye(3)[moved], abs=0.002)
        assert torch.autograd.grad(bands.low_hz.mean(), low_hz)[0] == pytest.approx(1, abs=0.05)
