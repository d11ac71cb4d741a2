import math

import pytest
import torch
from torch.testing import assert_close

from hwtrain.stochastic import (
    analog_features,
    window_features,
)
from hwtrain.stochastic.features import last_features


def test_the_features_of_a_sine():
    rate_hz, size_v, offset_v = 2000, 1e-4, 2e-4
    signal_v = offset_v + size_v * torch.sin(2 * math.pi * 10 * torch.arange(20_000) / rate_hz)
    expected = [offset_v, offset_v, offset_v**2 + size_v**2 / 2, offset_v**2, 40 * size_v, 2 * math.pi * 10]
    analog, _ = analog_features(signal_v, 2.0, rate_hz)
    for found in (window_features(signal_v, rate_hz), analog[:, -1]):
        assert found.tolist() == pytest.approx(expected, rel=0.01, abs=0)
    assert_close(last_features(signal_v, torch.tensor(2.0), rate_hz, signal_v != 0), analog[:, -1], rtol=2e-3, atol=0)
    later, _ = analog_features(signal_v[777:], 2.0, rate_hz, analog_features(signal_v[:777], 2.0, rate_hz)[1])
    assert_close(later, analog[:, 777:], rtol=1e-4, atol=0)
