import numpy as np
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

from hwtrain.chips import Chip
from hwtrain.frontend import Amplifiers, FrontEnd
from hwtrain.frontend.amplifier import with_random_amplifiers

RATE_HZ = 256


CHIPS = [Chip(index) for index in range(400)]


@pytest.fixture
def signals_v():
    return 1e-4 * torch.randn(40, 2, 256, generator=torch.Generator().manual_seed(0))


def amplified(signals_v, chips=CHIPS[:2], **faults):
    return Amplifiers(FrontEnd(**faults), chips, RATE_HZ)(signals_v, torch.arange(len(signals_v)))


def test_the_noise_is_white_normal_and_each_chips_and_channels_own(signals_v):
    alike_v = signals_v[:, :1].expand(-1, 2, -1)
    noise = ((amplified(alike_v, noise_v=3e-6) - alike_v) / 3e-6).transpose(1, 2).reshape(4, -1).numpy()
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    related = np.corrcoef([*noise, np.roll(noise[0], 1), np.roll(noise[0], 256), alike_v[:, 0].flatten()])
    assert abs(related - np.eye(7)).max() < 0.04


def test_a_window_has_the_same_noise_in_any_batch_and_among_any_chips(signals_v):
    assert torch.equal(amplified(signals_v[7:9], CHIPS[1:2], noise_v=1e-5), amplified(signals_v, noise_v=1e-5)[1:, 7:9])


def test_gains_and_offsets_have_their_spreads_and_stay_with_their_chip(signals_v):
    gains = amplified(signals_v[:2], CHIPS, gain_sigma=0.1) / signals_v[:2]
    offsets_v = amplified(signals_v[:2], CHIPS, offset_sigma_v=1e-5) - signals_v[:2]
    assert (gains.mean(), gains.std(), 1e4 * offsets_v.std()) == pytest.approx((1, 0.1, 0.1), abs=0.01)
    assert gains.std(dim=(1, 3)).max() < 1e-5 < (gains[..., 0, 0] - gains[..., 1, 0]).std()


def test_clipping_is_about_a_level_that_follows_a_drifting_electrode():
    times_s = torch.arange(200 * RATE_HZ) / RATE_HZ
    level_v, wave_v = 0.03 + 1e-6 * times_s, 1e-3 * (2 * torch.pi * 8 * times_s).sin()
    output_v = amplified((level_v + wave_v).view(200, 1, -1), clip_v=5e-4)[0].flatten()
    assert_close(output_v - level_v, wave_v.clamp(-5e-4, 5e-4), rtol=0, atol=5e-6)


def test_a_missing_channel_stays_missing_and_comes_back_at_its_own_level(signals_v):
    signals_v[:, 1] += 0.1
    signals_v[:5, 1] = 0
    output_v = amplified(signals_v, noise_v=1e-6, offset_sigma_v=1e-6, clip_v=3e-3)[0]
    assert not output_v[:5, 1].any()
    assert_close(output_v, signals_v, rtol=0, atol=1e-5)


def test_gradients_pass_where_the_signal_is_not_clipped(signals_v):
    signals_v.requires_grad_()
    with_random_amplifiers(FrontEnd(clip_v=1e-4), signals_v).sum().backward()
    assert torch.equal(signals_v.grad > 0, (signals_v - signals_v.mean(dim=-1, keepdim=True)).abs() < 1e-4)
