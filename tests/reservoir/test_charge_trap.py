"""The behaviours that Farronato et al. report, and the step against SciPy's stiff solver."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from torch.testing import assert_close

from hwtrain.errors import UserError
from hwtrain.reservoir import ChargeTrap, ChargeTrapHardware, Chip
from hwtrain.reservoir.bank import digitised_a
from hwtrain.reservoir.charge_trap import Filling, Traps, current_step, draw_traps
from hwtrain.scans import in_plain_torch, scan

DEVICE, DT_S, READ_V = ChargeTrap(), 1e-3, -7.0


def hold(gate_v, seconds, state=None):
    """The last current in nA, and the state."""
    current_a, state = DEVICE(torch.full((round(seconds / DT_S),), gate_v), DT_S, state)
    return 1e9 * float(current_a[-1]), state


def pulses(amplitude_v, count=50, width_s=0.05, state=None):
    """The read current after each, in nA."""
    reads = []
    for _ in range(count):
        read, state = hold(READ_V, 0.05, hold(READ_V + amplitude_v, width_s, state)[1])
        reads.append(read)
    return np.array(reads), state


@pytest.fixture(scope="module")
def rest():
    return hold(READ_V, 1)[0]


def test_the_hysteresis_is_clockwise():
    up = torch.arange(-12, 2, 1.05 * DT_S)
    rising, falling = DEVICE(torch.cat([up, up.flip(0)]), DT_S, hold(-12, 5)[1])[0].chunk(2)
    middle = (up > -8) & (up < -4)
    assert (rising > 1.5 * falling.flip(0))[middle].all()


def test_negative_pulses_potentiate_and_positive_ones_depress(rest):
    assert (np.diff(pulses(-3, 20)[0], prepend=rest) > 0).all()
    assert (np.diff(pulses(3, 20)[0], prepend=rest) < 0).all()


def test_a_step_grows_exponentially_with_amplitude(rest):
    amplitudes = np.arange(1.5, 4.1, 0.5)
    logs = np.log([pulses(-each, 1, 0.01)[0][0] - rest for each in amplitudes])
    assert np.corrcoef(amplitudes, logs)[0, 1] > 0.999
    assert logs[-1] - logs[0] > np.log(8)


def test_growth_slows_and_saturates_at_large_amplitudes():
    gentle, strong = pulses(-2)[0], pulses(-6)[0]
    assert gentle[-1] - gentle[-11] < (gentle[10] - gentle[0]) / 4
    assert strong[9] / strong[-1] > 0.95 > 0.8 > gentle[9] / gentle[-1]


def test_longer_pulses_potentiate_more():
    assert (np.diff([pulses(-3, 5, width_s)[0][-1] for width_s in (0.005, 0.02, 0.05, 0.2)]) > 0).all()


def test_a_high_state_potentiates_less_and_depresses_more(rest):
    reads, high = pulses(-4)
    for amplitude_v in (-3, 3):
        assert pulses(amplitude_v, 1, 0.01, high)[0][0] - reads[-1] < pulses(amplitude_v, 1, 0.01)[0][0] - rest


def test_it_forgets_within_seconds(rest):
    reads, state = pulses(-3)
    kept = [(hold(READ_V, seconds, state)[0] - rest) / (reads[-1] - rest) for seconds in (0.3, 20)]
    assert kept[0] > 0.5
    assert abs(kept[1]) < 0.02


def test_about_ten_nanoamperes_when_potentiated(rest):
    assert hold(READ_V, DT_S, hold(-14, 1)[1])[0] == pytest.approx(10, rel=0.15)
    assert rest < 0.3


def test_the_reset_erases_any_state():
    after = [hold(READ_V, DT_S, hold(10, 0.04, state)[1])[0] for state in (None, hold(-14, 1)[1])]
    assert after[0] == pytest.approx(after[1], rel=1e-3)
    assert after[0] < 0.01


@given(st.floats(-6, 3), st.integers(0, 99))
def test_any_step_under_any_voltage_is_stable(log_dt, seed):
    gate_v = 200 * torch.rand(4, 30, generator=torch.Generator().manual_seed(seed)) - 100
    current_a, state = DEVICE(gate_v.requires_grad_(), 10**log_dt)
    assert all((each.abs() <= 0.5 + 1e-6).all() for each in state)
    assert current_a.isfinite().all()
    assert torch.autograd.grad(current_a.sum(), gate_v)[0].isfinite().all()


def test_long_steps_do_not_ring():
    current_a = DEVICE(torch.full((20,), -9.0), 100.0)[0]
    assert_close(current_a[1:], current_a[-1].expand(19), rtol=1e-4, atol=0)


def test_the_rate_equations_against_a_stiff_solver():
    h = ChargeTrapHardware()
    shifts, rates = np.array([h.fast_shift_v, h.slow_shift_v]), np.array([h.fast_rate_per_s, h.slow_rate_per_s])

    def gate_v(t):
        return -8 + 4 * np.sin(2 * np.pi * 3 * t)

    def slope(t, f):
        drive = (gate_v(t) - h.threshold_v - shifts @ (f - 0.5) - h.balance_v) / [h.fast_slope_v, h.slow_slope_v]
        return rates * (np.exp(drive) * (1 - f) - np.exp(-drive) * f)

    exact = solve_ivp(slope, (0, 2), [0.5, 0.5], "Radau", rtol=1e-9, atol=1e-12).y[:, -1]
    _, state = DEVICE(torch.tensor(gate_v((np.arange(4000) + 0.5) / 2000)), 5e-4)
    np.testing.assert_allclose(np.array(state) + 0.5, exact, rtol=1e-3)


def test_gradcheck_on_the_gate_the_state_and_every_parameter():
    gate_v, nominal = (
        -8 + 3 * torch.randn(3, 12, dtype=torch.float64),
        draw_traps(DEVICE.hardware, None, (), torch.zeros(()).double()),
    )

    def currents_na(gate_v, filling, factors):
        traps = Traps(*(each * factor for each, factor in zip(nominal, factors, strict=True)))
        return 1e9 * scan(current_step, Filling(*filling), (gate_v, gate_v.new_full((12,), 0.02)), traps)[0]

    leaves = [each.double().requires_grad_() for each in (gate_v, 0.1 * torch.randn(2, 3), torch.ones(len(nominal)))]
    assert torch.autograd.gradcheck(currents_na, leaves)


def test_chunks_equal_one_pass_and_the_reference():
    gate_v, chip = -8 + 2 * torch.randn(2, 5, 300), Chip(3)
    whole, _ = DEVICE(gate_v, 4e-3, chip=chip)
    first, state = DEVICE(gate_v[..., :111], 4e-3, chip=chip)
    assert torch.equal(torch.cat([first, DEVICE(gate_v[..., 111:], 4e-3, state, chip)[0]], dim=-1), whole)
    with in_plain_torch():
        assert_close(DEVICE(gate_v, 4e-3, chip=chip)[0], whole, rtol=1e-4, atol=0)


def test_chips_have_the_stated_spread_and_a_finite_adc():
    hardware = ChargeTrapHardware(adc_bits=2, adc_full_scale_a=3e-9, read_noise=0.1)
    traps = draw_traps(hardware, Chip(), [20_000], torch.zeros(()))
    spreads = [float(each.std()) for each in (traps.threshold_v, traps.slow_shift_v.log(), traps.fast_rate_per_s.log())]
    assert spreads == pytest.approx([0.5, 0.1, 0.1], rel=0.03)
    reads_a = digitised_a(1e-9 * torch.tensor([0.4, 1.4, 1.4, 9]), torch.tensor([0, 0, 1, 0]), hardware)
    assert (1e9 * reads_a).tolist() == pytest.approx([0, 1, 2, 3])


def test_a_read_voltage_beyond_the_gates_limits_is_refused():
    with pytest.raises(UserError, match="outside the gate's limits"):
        ChargeTrapHardware(read_v=-20)
