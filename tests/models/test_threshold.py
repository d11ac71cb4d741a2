from itertools import combinations_with_replacement
from types import SimpleNamespace

import pytest
import torch
from hwtrain.models.baselines.threshold import ThresholdBaseline

from hwtrain.training.corpus import Task


def accuracy(signals, labels, classes):
    baseline = ThresholdBaseline(Task(tuple("abc"[:classes]), 1, ("x",), 1.0, signals.shape[-1]))
    baseline.fit(SimpleNamespace(labels=labels, chunks=lambda: signals.split(7)))
    return (baseline.logits(signals).argmax(dim=1) == labels).float().mean().item(), baseline.describe()


@pytest.mark.parametrize("order", [[0, 1], [1, 0], [2, 0, 1]])
def test_it_finds_the_best_thresholds(order):
    ranks = torch.arange(60) % len(order)
    amplitudes = (ranks + 0.6 * torch.randn(60)).exp()
    cuts = combinations_with_replacement([0.0, *amplitudes.sort().values.tolist()], len(order) - 1)
    best = max((torch.bucketize(amplitudes, torch.tensor(each)) == ranks).float().mean().item() for each in cuts)
    signals = amplitudes.view(-1, 1, 1) * torch.tensor([1.0, -1.0])
    assert accuracy(signals, torch.tensor(order)[ranks], len(order))[0] == best


def test_it_takes_line_length_where_amplitudes_are_alike():
    signals = torch.tensor([[[1.0, 1, -1, -1]], [[1.0, -1, 1, -1]]])
    assert accuracy(signals, torch.tensor([0, 1]), 2) == (1, "line length")
