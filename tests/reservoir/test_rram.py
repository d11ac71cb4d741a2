import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from torch.testing import assert_close

from hwtrain.reservoir import Chip, RramDevice, RramHardware
from hwtrain.reservoir.rram import draw_cells, resistances_ohm
from hwtrain.scans import in_plain_torch

KINDS = ["exponential", "vteam"]


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_thresholded_bidirectional_and_non_volatile(kind):
    pulses_v = torch.tensor([2.95, -2.95, 0.5, *[3.3] * 5, *[0.5] * 5000, *[-3.3] * 20])
    r_ohm, _ = RramDevice(RramHardware(device=kind))(pulses_v)
    assert r_ohm[2] == 5250 < r_ohm[7] == r_ohm[-21]
    assert 4500 <= r_ohm[-1] < 5250
    assert torch.equal(RramDevice(RramHardware(device=kind, flipped=True))(-pulses_v)[0], r_ohm)


@given(st.floats(3.01, 3.39), st.sampled_from([1, -1]), st.floats(-5, -1))
def test_the_exponential_step_solves_its_equation(size_v, sign, log_width):
    hardware = RramHardware(pulse_s=10**log_width, pulse_rate_hz=1)
    boundary_ohm = 5250 + sign * 1862 * (size_v - 3)

    def slope(_, r_ohm):
        return sign * 79 * np.expm1(1.12 * size_v) * np.expm1(9.43e-3 * sign * (boundary_ohm - r_ohm))

    exact = solve_ivp(slope, (0, hardware.pulse_s), [5250.0], "LSODA", rtol=1e-11, atol=1e-9).y[0, -1]
    assert float(RramDevice(hardware)(torch.tensor([sign * size_v], dtype=torch.float64))[1]) == pytest.approx(
        exact, abs=1e-3
    )


def test_vteam_follows_its_power_law():
    hardware = RramHardware(device="vteam", vteam_fall_power=3, vteam_fall_per_s=100)
    r_ohm, _ = RramDevice(hardware)(torch.tensor([-4.5, -30.0]))
    assert r_ohm.tolist() == pytest.approx([5250 - 1500 * 100 * 0.5**3 * 4e-4, 4500])


@pytest.mark.parametrize("kind", KINDS)
def test_gradcheck_on_the_pulses_the_state_and_every_parameter(kind):
    hardware, pulses_v = RramHardware(device=kind), 7 * torch.rand(3, 16, dtype=torch.float64) - 3.5
    nominal = draw_cells(hardware, None, (), pulses_v)

    def kiloohms(pulses_v, start, factors):
        cells = type(nominal)(*(each * factor for each, factor in zip(nominal, factors, strict=True)))
        return resistances_ohm(hardware, cells, pulses_v, 1e3 * start)[0] / 1e3

    leaves = [each.double().requires_grad_() for each in (pulses_v, 5 + torch.rand(3), torch.ones(len(nominal)))]
    assert torch.autograd.gradcheck(kiloohms, leaves)
    assert torch.autograd.grad(kiloohms(*leaves).sum(), leaves[0])[0].any()


@pytest.mark.parametrize("kind", KINDS)
def test_chunks_equal_one_pass_and_the_reference_under_any_voltage(kind):
    device, pulses_v = (
        RramDevice(RramHardware(device=kind)),
        torch.randn(2, 5, 300) * torch.tensor([2, 100])[:, None, None],
    )
    whole, _ = device(pulses_v, chip=Chip(1))
    first, state = device(pulses_v[..., :99], chip=Chip(1))
    assert torch.equal(torch.cat([first, device(pulses_v[..., 99:], state, Chip(1))[0]], dim=-1), whole)
    assert 4499.9 < whole.min() < whole.max() < 6000.1
    with in_plain_torch():
        assert_close(device(pulses_v, chip=Chip(1))[0], whole, rtol=1e-5, atol=0)


def test_thresholds_vary_from_2_8_to_3_2_volts():
    ramp_v = torch.linspace(2.5, 3.5, 1001)
    r_ohm, _ = RramDevice()(ramp_v.expand(500, -1), chip=Chip())
    switching_v = ramp_v[(r_ohm > 5250).int().argmax(dim=1)]
    assert [float(switching_v.min()), float(switching_v.max())] == pytest.approx([2.8, 3.2], abs=0.01)
