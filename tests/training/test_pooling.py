import math

import pytest
import torch
from torch.testing import assert_close

from hwtrain.training.pooling import live_channels, pool_channels, pool_features


def test_a_channel_of_zeros_is_not_live_unless_all_are():
    signals_v = torch.tensor([[[0, 1e-9], [0, 0]], [[0, 0], [0, 0]]])
    assert live_channels(signals_v).tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize("positive", [0, 1])
def test_log_odds_are_pooled_halfway_between_their_mean_and_the_log_of_the_mean_odds(positive):
    logits = torch.full((1, 3, 2), 5.0)
    logits[0, :, positive] += torch.tensor([1, 9, 1e6]).log()
    pooled = pool_channels(logits, torch.tensor([[True, True, False]]), positive)[0]
    assert float(pooled[positive] - pooled[1 - positive]) == pytest.approx((math.log(3) + math.log(5)) / 2)


def test_equal_channels_decide_as_one_does():
    logits = torch.randn(2, 5, 1, 3)  # chips, windows, channels and classes
    alone = pool_channels(logits, torch.ones(5, 1, dtype=torch.bool), 2)
    together = pool_channels(logits.expand(-1, -1, 4, -1), torch.ones(5, 4, dtype=torch.bool), 2)
    assert torch.equal(alone, logits[:, :, 0])
    assert_close(together.softmax(dim=-1), alone.softmax(dim=-1))


def test_features_are_pooled_halfway_between_the_live_channels_mean_and_maximum():
    features = torch.tensor([[-1.0, -5, 100], [2, 4, 12]])
    live = torch.tensor([[True, True, False], [True, True, True]])
    assert pool_features(features, live, dim=1).tolist() == [-2, 9]
