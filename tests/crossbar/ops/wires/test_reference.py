"""The fast sweep in plain torch, against the sweep as it is defined."""

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

from hwtrain.crossbar.ops.wires import reference
from hwtrain.crossbar.ops.wires.dispatch import Wires, solve
from hwtrain.crossbar.ops.wires.reference import literal_sweep, torch_sweep

DEFAULT = Wires(2, 20, 2, 20)


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        self.seen.append((str(operation), getattr(result, "dtype", None)))
        return result


def tile(*shape):
    return 1e-5 + 9e-5 * torch.rand(*shape, dtype=torch.float64)


def both_ways(g, wires, sweep):
    g = g.clone().requires_grad_()
    effective = solve(g, wires, 1e-4, sweep)
    return effective, *torch.autograd.grad(effective, g, torch.arange(g.numel()).view(g.shape).cos().to(g))


def assert_within(results, expected, share):
    for result, exact in zip(results, expected, strict=True):
        assert_close(result.double(), exact, rtol=0, atol=share * exact.abs().max().item())


@pytest.mark.parametrize("shape", [(2, 9, 7), (1, 1, 1), (3, 1, 5), (1, 6, 1), (1, 4, 2), (1, 60, 33)])
@pytest.mark.parametrize("ohms", [(2, 20, 2, 20), (0, 50, 0, 0), (50, 0, 0, 3), (0, 0, 9, 0), (2000,) * 4])
def test_the_fast_sweep_equals_its_definition(shape, ohms):
    g = tile(*shape) * (torch.arange(shape[1] * shape[2]).view(shape[1:]) % 3 != 1)
    assert_within(both_ways(g, Wires(*ohms), torch_sweep), both_ways(g, Wires(*ohms), literal_sweep), 1e-8)


def test_a_long_resistive_row_neither_overflows_nor_underflows():
    g, wires = tile(1, 3, 512), Wires(2000, 2000, 2000, 2000)
    assert_within(both_ways(g, wires, torch_sweep), both_ways(g, wires, literal_sweep), 1e-9)
    start = torch.zeros(1, 512, 512)
    assert_within(torch_sweep(g.float(), start, 2000, 20, 2), literal_sweep(g, start.double(), 2000, 20, 2), 1e-5)


@pytest.mark.parametrize("wires", [DEFAULT, Wires(60, 20, 60, 20)])
def test_float32_keeps_about_five_digits(wires):
    g = tile(2, 64, 64)
    assert_within(both_ways(g.float(), wires, torch_sweep), both_ways(g, wires, literal_sweep), 5e-5)


def test_rows_may_go_a_few_at_a_time(monkeypatch):
    g = tile(2, 8, 5)
    expected = both_ways(g, DEFAULT, torch_sweep)
    monkeypatch.setattr(reference, "_VALUES_AT_ONCE", 3 * 2 * 5 * 5)
    assert_within(both_ways(g, DEFAULT, torch_sweep), expected, 1e-13)


@pytest.mark.parametrize("wires", [Wires(0.2, 0.5, 0.2, 0.5), Wires(30, 1, 30, 1)])  # the last goes in segments
def test_second_derivatives(wires):
    g = (0.1 + torch.rand(1, 4, 2, dtype=torch.float64)).requires_grad_()
    first = [
        torch.autograd.grad(solve(g, wires, 1.1, torch_sweep).sum(), g, create_graph=flag) for flag in (False, True)
    ]
    assert_close(*first)
    assert torch.autograd.gradgradcheck(lambda g: solve(g, wires, 1.1, torch_sweep), g)


def test_autocast_costs_no_digits():
    def run():
        g = torch.linspace(1e-5, 1e-4, 30).view(1, 6, 5).requires_grad_()
        drivers = torch_sweep(g, torch.zeros(1, 5, 5), 2, 20, 2)[2]
        return drivers, torch.autograd.grad(drivers.sum(), g)

    with torch.autocast("cpu"):
        under_autocast = run()
    assert_close(under_autocast, run(), rtol=0, atol=0)


def test_products_are_in_float64_while_tf32_is_allowed():
    g = tile(1, 6, 5)
    torch.set_float32_matmul_precision("high")
    try:
        with Operations() as operations:
            results = both_ways(g.float(), DEFAULT, torch_sweep)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert {dtype for name, dtype in operations.seen if "baddbmm" in name} == {torch.float64}
    assert_within(results, both_ways(g, DEFAULT, literal_sweep), 1e-6)


def test_operations_are_few_and_grow_with_the_tiles_only_to_save_memory():
    def count(tiles):
        g = torch.empty(tiles, 64, 64, device="meta", requires_grad=True)
        with Operations() as operations:
            torch.autograd.grad(solve(g, DEFAULT, 1e-4, torch_sweep), g, g)
        return len(operations.seen)

    assert count(2) == count(128) < count(512) <= 620
