import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from hwtrain.errors import UserError
from hwtrain.scans import in_plain_torch, scan


def everything(state, inputs, constants):
    """Each operation that the compiler knows."""
    (a, b), (x, u), (k, (c, flipped)) = state, inputs, constants
    a = (0.5 * a + torch.sigmoid(k * x) - (-b.abs()).expm1() / (2 + c.square())).clamp(-1.5, 1.5)
    b = torch.where((u > 0) & (x <= 1), (1 + b.square()).log(), (1 - a).relu().log1p()) * (-u.abs()).exp()
    y = (
        torch.minimum(a, b)
        + torch.maximum(a, c).clamp(min=0.1).sqrt()
        + (a > b).to(a.dtype)
        + 1 / (3 + x.floor().abs())
    )
    return (-y if flipped else y, a), (a, b)


def results_and_gradients(tensors, flipped):
    a, b, x, u, k, c = tensors
    outputs, state = scan(everything, (a, b), (x, u), (k, (c, flipped)))
    results = [*outputs, *state]
    loss = sum((each * torch.arange(each.numel()).reshape(each.shape).cos()).sum() for each in results[::3])
    return results, torch.autograd.grad(loss, [each for each in tensors if each.requires_grad], materialize_grads=True)


@given(st.data(), st.sampled_from([(), (3,), (16,), (2, 5), (3, 32), (2, 3, 50), (700,)]), st.sampled_from([1, 2, 9]))
def test_the_compiled_scan_equals_the_loop(data, shape, steps):
    torch.manual_seed(data.draw(st.integers(0, 99)))

    def tensor(*time):
        own = [size if data.draw(st.booleans()) else 1 for size in shape][data.draw(st.integers(0, len(shape))) :]
        return torch.randn((*own, *time), dtype=torch.float64)

    tensors = [tensor().expand(shape).clone(), tensor(), tensor(steps), tensor(steps), tensor(), tensor()]
    for index in data.draw(st.sampled_from([range(6), [1], [2, 4]])):
        tensors[index].requires_grad_()
    with in_plain_torch():
        expected = results_and_gradients(tensors, False)
    assert_close(results_and_gradients(tensors, False), expected, rtol=1e-10, atol=1e-10)


def test_a_flag_is_compiled_in():
    tensors = [torch.randn(4, 7) if index in (2, 3) else torch.randn(4, requires_grad=True) for index in range(6)]
    assert_close(results_and_gradients(tensors, True)[0][0], -results_and_gradients(tensors, False)[0][0])


def elementary(state, x, constants):
    return (x.exp(), x.expm1(), x.log(), x.log1p()), state + x


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_exp_and_log_are_right_to_a_few_roundings(dtype):
    sizes = torch.tensor(np.geomspace(1e-20, 80, 4000), dtype=dtype)
    x = torch.cat([sizes, -sizes, torch.tensor([0, -1, torch.nan, -1e9])])[:, None]
    ours, _ = scan(elementary, torch.zeros(()), x, ())
    rtol = 4 * torch.finfo(dtype).eps
    assert_close(ours, elementary(0, x, ())[0], rtol=rtol, atol=0, equal_nan=True)


def test_half_precision_is_widened_and_an_empty_signal_is_refused():
    with torch.inference_mode():
        _, total = scan(elementary, torch.zeros((), dtype=torch.bfloat16), torch.ones(1000, dtype=torch.bfloat16), ())
    assert (float(total), total.dtype) == (1000, torch.float32)
    with pytest.raises(UserError, match="at least one step"):
        scan(elementary, torch.zeros(()), torch.zeros(3, 0), ())


def test_torch_compile_does_not_unroll_a_scan():
    graphs, x = [], torch.rand(3, 500)
    compiled = torch.compile(
        lambda x: 2 * scan(elementary, torch.zeros(()), x + 1, ())[1],
        backend=lambda graph, _: graphs.append(graph) or graph,
    )
    assert_close(compiled(x), 2 * (x + 1).sum(dim=-1))
    assert 0 < sum(len(each.graph.nodes) for each in graphs) < 30
