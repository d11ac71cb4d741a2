import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from hwtrain.crossbar.ops.wires.division_cpu import WIDEST, compiled_divide


def needing_pivots(tiles, n, dtype=torch.float64):
    """Well-conditioned matrices with shuffled rows, and mostly zeros on the diagonal."""
    matrices = n * torch.eye(n, dtype=dtype) + torch.rand(tiles, n, n, dtype=dtype)
    matrices = matrices[:, torch.randperm(n)]
    return matrices.masked_fill(torch.eye(n, dtype=torch.bool) & (matrices < 1), 0).requires_grad_()


@given(
    tiles=st.integers(1, 3),
    rows=st.integers(1, 70),
    n=st.integers(1, WIDEST),
    dtype=st.sampled_from([torch.float32, torch.float64]),
)
@settings(max_examples=40)
def test_the_quotient_and_its_gradients_are_lapacks(tiles, rows, n, dtype):
    inputs = torch.randn(tiles, rows, n, dtype=dtype, requires_grad=True), needing_pivots(tiles, n, dtype)
    ours, lapacks = compiled_divide(*inputs), torch.linalg.solve(inputs[1], inputs[0], left=False)
    tolerances = {"rtol": 100 * torch.finfo(dtype).eps, "atol": 100 * torch.finfo(dtype).eps}
    assert_close(ours, lapacks, **tolerances)
    direction = torch.randn_like(ours)
    assert_close(*(torch.autograd.grad(quotient, inputs, direction) for quotient in (ours, lapacks)), **tolerances)


def test_the_quotient_has_second_derivatives():
    currents = torch.randn(2, 4, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(compiled_divide, (currents, needing_pivots(2, 3)))


@pytest.mark.parametrize("value", [0.0, torch.nan])
def test_a_tile_without_an_inverse_spoils_no_other(value):
    voltages = torch.stack([torch.full((5, 5), value), 2 * torch.eye(5)])
    quotient = compiled_divide(torch.ones(2, 3, 5), voltages)
    assert not quotient[0].isfinite().any()
    assert (quotient[1] == 0.5).all()
