"""Outputs come back from `run_on_chips` for every chip and batch, whatever holds them, or are refused."""

from collections import UserDict
from dataclasses import dataclass
from enum import Enum
from types import SimpleNamespace
from typing import NamedTuple

import pytest
import torch
from brevitas.quant_tensor import IntQuantTensor
from crossbar.small_models import Around
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, convert, run_on_chips
from hwtrain.errors import UserError

HARDWARE, Kind = CrossbarHardware.ideal(write_sigma=0.2), Enum("Kind", "LOGITS")


@dataclass(frozen=True, slots=True)
class Frozen:
    y: torch.Tensor
    kind: object = Kind.LOGITS


class Named(NamedTuple):
    y: torch.Tensor
    unit: str = "V"


class Plain:
    def __init__(self, y):
        self.y, self.is_set, self.dtype, self.nothing = y, True, y.dtype, None


class ByName(dict):
    pass


def results(function, batch_size, count=6):
    torch.manual_seed(0)
    analog, x = convert(Around(lambda _, y: function(y)), HARDWARE), torch.randn(count, 3)
    with torch.no_grad():
        return run_on_chips(analog, x, 3, batch_size=batch_size)


@pytest.mark.parametrize("batch_size", [None, 1, 3, 4])
@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (Frozen, lambda held: held.y),
        (lambda y: (y, Frozen(2 * y)), lambda held: held[1].y / 2),
        (Named, lambda held: held.y),
        (lambda y: {"a": [Plain(y)]}, lambda held: held["a"][0].y),
        (lambda y: SimpleNamespace(inner=Frozen(y)), lambda held: held.inner.y),
        (lambda y: ByName(y=y), lambda held: held["y"]),
        (lambda y: UserDict(y=y), lambda held: held["y"]),
        (lambda y: Frozen(IntQuantTensor(y, 1.0, 0.0, 8.0, True, False)), lambda held: held.y),
        (torch.Tensor.numpy, torch.from_numpy),
        (torch.Tensor.flatten, lambda held: held.view(3, 6, 3)),
    ],
)
def test_a_tensor_comes_back_for_every_chip_and_batch(pack, unpack, batch_size):
    assert_close(unpack(results(pack, batch_size)), results(lambda y: y, None))


def test_numbers_are_stacked_and_other_values_are_kept():
    frozen, plain = results(lambda y: (Frozen(float(y.sum())), Plain(y)), None)
    assert_close(frozen.y, plain.y.sum(dim=(1, 2)))
    assert (frozen.kind, plain.is_set, plain.dtype, plain.nothing) == (Kind.LOGITS, True, torch.float32, None)


@pytest.mark.parametrize(
    ("function", "batch_size", "message"),
    [
        (lambda y: (y, Frozen(y.mean())), 3, "scalar"),
        (lambda y: (y, torch.ones(3, 2)), 3, "not the first axis"),
        (lambda y: (y, torch.ones(3, 2)), 1, "not the first axis"),
        (lambda y: y.T, 3, "not the first axis"),
        (lambda y: y @ y.T, 3, "not the first axis"),
        (lambda y: y.T, 4, "not the first axis"),
        (lambda y: list(y), 4, "structure"),
        (lambda y: (y, f"{y.sum()}"), None, "str that differs between chips"),
        (lambda y: (y, lambda: y), None, "function that differs"),
        (lambda y: (y, {y}), None, "set"),
        (lambda y: (y, torch.distributions.Normal(y, 1.0)), None, "Normal"),
        (lambda y: y.new_ones(int(1e4 * y.abs().sum())), None, "on one chip"),
        (lambda y: "done", None, "returns none"),
    ],
)
def test_what_cannot_be_joined_is_refused(function, batch_size, message):
    with pytest.raises(UserError, match=message):
        results(function, batch_size)


@pytest.mark.parametrize("batch_size", [None, 4])
def test_an_empty_batch(batch_size):
    assert results(Frozen, batch_size, count=0).y.shape == (3, 0, 3)
