import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from torch.testing import assert_close

from hwtrain.errors import UserError
from hwtrain.frontend import band_pass
from hwtrain.frontend.bandpass import fitted_band


def scipys(x, low_hz, high_hz, rate_hz):
    return torch.from_numpy(signal.sosfilt(signal.butter(2, [low_hz, high_hz], "band", fs=rate_hz, output="sos"), x))


@given(st.floats(0.05, 400), st.floats(1.05, 1000))
def test_it_is_scipys_butterworth(low_hz, ratio):
    x, high_hz = np.random.default_rng(0).standard_normal(500), min(low_hz * ratio, 490)
    assert_close(band_pass(torch.from_numpy(x), low_hz, high_hz, 1000)[0], scipys(x, low_hz, high_hz, 1000))


def test_float32_holds_far_below_the_rate():
    x = torch.randn(100_000)
    exact = scipys(x.double(), 0.1, 50, 20_000)
    assert (band_pass(x, 0.1, 50, 20_000)[0] - exact).abs().max() < 1e-3 * exact.std()


def test_chunks_equal_one_pass_and_the_edges_have_gradients():
    x, low, high = torch.randn(2, 1, 60, dtype=torch.float64), torch.tensor([1.0, 8]), torch.tensor([4.0, 30])
    first, state = band_pass(x[..., :25], low, high, 100)
    assert torch.equal(
        torch.cat([first, band_pass(x[..., 25:], low, high, 100, state)[0]], -1), band_pass(x, low, high, 100)[0]
    )
    leaves = [each.double().requires_grad_() for each in (x, low, high)]
    assert torch.autograd.gradcheck(lambda *each: band_pass(*each, 100)[0], leaves, fast_mode=True)


def test_bands_fit_the_rate():
    assert [fitted_band("b", [30, 100], rate) for rate in (500, 200, 40)] == [(30, 100), (30, 90), (9, 18)]
    with pytest.raises(UserError, match="below half"):
        band_pass(torch.zeros(9), 1, 60, 100)
    with pytest.raises(UserError, match="above 5"):
        fitted_band("b", [5, 2], 100)
