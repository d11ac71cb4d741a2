"""Constants beside a model's results, containers that cannot be rebuilt, and a strict export."""

from types import MappingProxyType

import pytest
import torch
from crossbar.small_models import IDEAL, Around
from torch import nn

from hwtrain.crossbar import convert, run_on_chips
from hwtrain.errors import UserError
from hwtrain.spiking import SpikingLayer


class Own(tuple):
    pass


def results(function, chips, batch_size):
    return run_on_chips(
        convert(Around(lambda _, y: (y, function(y))), IDEAL), torch.randn(6, 3), chips, batch_size=batch_size
    )


@pytest.mark.parametrize("batch_size", [None, 3, 4])
def test_a_constant_does_not_stop_batches_from_being_joined(batch_size):
    y, (classes, penalty) = results(lambda y: (y.shape[1], torch.tensor(0.5)), 2, batch_size)
    assert (y.shape, classes.tolist(), penalty.tolist()) == ((2, 6, 3), [3, 3], [0.5, 0.5])


@pytest.mark.parametrize("batch_size", [2, 3, 4])
def test_the_size_of_a_batch_is_no_constant(batch_size):
    with pytest.raises(UserError, match="scalar"):
        results(len, 2, batch_size)


@pytest.mark.parametrize("chips", [1, 2])
@pytest.mark.parametrize("pack", [lambda y: MappingProxyType({"y": y}), lambda y: Own([[y]])])
def test_tensors_in_what_cannot_be_rebuilt_are_refused(pack, chips):
    with pytest.raises(UserError, match="cannot be stacked"):
        results(pack, chips, None)


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda: convert(nn.Linear(3, 2), IDEAL), lambda: SpikingLayer(3, 2, 1e-3)])
def test_a_strict_export_is_refused_with_a_remedy(make):
    with pytest.raises(UserError, match="cannot be recorded"):
        torch.export.export(nn.Sequential(make()).eval(), (torch.ones(3, 3),), strict=True)
