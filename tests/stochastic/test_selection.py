import math

import pytest
import torch

from hwtrain.stochastic.selection import choose


def test_the_search_finds_the_informative_candidates():
    labels, values = torch.rand(1, 3000) < 0.3, torch.randn(30, 3000)
    values[[3, 11, 17, 28]] += torch.tensor([[1.0], [2.0], [0.9], [1.4]]) * labels
    choices = choose(values, labels, 4, 12, 5)
    assert [each.members for each in choices] == [[11], [11, 28], [3, 11, 28], [3, 11, 17, 28]]
    assert choices[0].youden_j == pytest.approx(math.erf(1 / math.sqrt(2)), abs=0.04)
