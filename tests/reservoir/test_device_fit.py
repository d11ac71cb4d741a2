"""Known parameters come back from noisy, synthetic pulses."""

import numpy as np
import pytest
import torch

from hwtrain.reservoir import RramDevice, RramHardware, fit_device


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fixed", "true"),
    [
        ({}, {"rise_threshold_v": 1.2, "fall_threshold_v": 1.5, "rise_ohm_per_v": 9000, "fall_ohm_per_v": 7000}),
        (
            {"device": "vteam", "flipped": True},
            {"rise_threshold_v": 1.2, "fall_threshold_v": 1.5, "vteam_rise_power": 1.5},
        ),
    ],
)
def test_an_rram_device_far_from_the_default(fixed, true):
    speeds = {
        "rise_ohm_per_s": 9e3,
        "fall_ohm_per_s": 2e4,
        "speedup_per_ohm": 1e-3,
        "vteam_rise_per_s": 300,
        "vteam_fall_per_s": 900,
    }
    hardware = RramHardware(**fixed, **true, **speeds, r_rest_ohm=14e3, r_min_ohm=10e3, r_max_ohm=19e3)
    pulses_v = torch.tensor(np.repeat([1, 1.4, -1.7, 1.6, -1.9, 1.7, -1.6, 1.9, -2.2, 1.3, -1.8, 1.5], 40))
    r_ohm = RramDevice(hardware)(pulses_v)[0] * (1 + 0.002 * torch.randn(480))
    # Each pulse has a row with no current, and then a read.
    time_s = (2e-3 * torch.arange(480.0).double()[:, None] + torch.tensor([0, 4e-4])).ravel()
    voltage_v = torch.stack([pulses_v, torch.full_like(pulses_v, 0.5)], dim=1).ravel()
    current_a = torch.stack([torch.full_like(r_ohm, torch.nan), 0.5 / r_ohm], dim=1).ravel()
    fit = fit_device(RramHardware(device=hardware.device), time_s, voltage_v, current_a)
    assert {name: getattr(fit.hardware, name) for name in true} == pytest.approx(true, rel=0.1)
    assert (fit.hardware.flipped, fit.error < 0.0022) == (hardware.flipped, True)
    assert fit.uncertainty["nonlinearity_per_v"] > fit.hardware.nonlinearity_per_v  # reads at one voltage cannot tell
