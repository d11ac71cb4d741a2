from unittest.mock import patch

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from hwtrain.crossbar.ops.noise.read_noise import ReadCount
from hwtrain.crossbar.ops.quantise.converters import CodeRange, quantise
from hwtrain.crossbar.ops.readout import cpu, reference
from hwtrain.crossbar.ops.readout.dispatch import read
from hwtrain.crossbar.ops.readout.reference import Read


def assert_equals_the_definition(kernels, batch, positions, groups, rows, pairs, height, codes, sigma):
    x = torch.randn(batch, 11, dtype=torch.float64, requires_grad=True)
    g = torch.rand(2, groups, rows, pairs, dtype=torch.float64, requires_grad=True)
    taps = torch.randint(11, (positions, groups, rows))
    adc = codes and CodeRange(*torch.tensor(codes, dtype=torch.float64))
    noise = ReadCount.fresh().advance(sigma, batch, positions, g, height) if sigma else None
    this_read = Read(taps, height, adc, noise)
    ours, plain = read(x, g, this_read, kernels), reference.torch_read(x, g, this_read)
    tolerances = {"rtol": 1e-5, "atol": 1e-5} if sigma else {}  # the CPU's draws have float32's digits
    assert_close(ours, plain, **tolerances)
    direction = torch.randn_like(plain)
    assert_close(*(torch.autograd.grad(y, (x, g), direction) for y in (ours, plain)), **tolerances)


@given(
    kernels=st.sampled_from([cpu, reference]),
    batch=st.integers(0, 9),
    positions=st.integers(1, 4),
    groups=st.integers(1, 3),
    rows=st.integers(1, 40),
    pairs=st.integers(1, 35),
    height=st.integers(1, 44),
    codes=st.sampled_from([None, (-3, 3, 0), (0, 7, 0), (0, 1, 0.5)]),
    sigma=st.sampled_from([0, 0.1]),
)
@settings(max_examples=120)
def test_kernel_equals_its_reference(kernels, batch, positions, groups, rows, pairs, height, codes, sigma):
    with patch.object(reference, "_VALUES_AT_ONCE", 500):
        assert_equals_the_definition(kernels, batch, positions, groups, rows, pairs, height, codes, sigma)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("sigma", [0, 0.02])
@pytest.mark.parametrize(("batch", "positions", "rows", "pairs"), [(7, 90, 9, 3), (2, 1, 21, 300), (260, 1, 9, 150)])
def test_several_panels_and_threads_make_one_read(batch, positions, rows, pairs, sigma, threads):
    with patch.object(torch, "get_num_threads", lambda: threads):
        assert_equals_the_definition(cpu, batch, positions, 2, rows, pairs, 8, (-3, 3, 0), sigma)


@pytest.mark.parametrize("sigma", [0, 0.02])
@pytest.mark.parametrize(("batch", "positions", "pairs"), [(37, 9, 19), (260, 1, 150)])
def test_the_few_reads_that_clip_one_column_of_a_pair_have_their_own_gradients(batch, positions, pairs, sigma):
    assert_equals_the_definition(cpu, batch, positions, 2, 21, pairs, 8, (-7, 7, 0), sigma)


def test_a_clipped_column_has_no_gradient_at_all():
    x = torch.zeros(300, 2)
    x[5] = torch.tensor([10.0, 3.0])
    g = torch.tensor([[0.7, 0.3], [0.1, 0.2]]).view(2, 1, 2, 1).requires_grad_()
    y = read(x, g, Read(torch.arange(2).view(1, 1, 2), 2, CodeRange(*torch.tensor([-3.0, 3, 0])), None))
    assert torch.autograd.grad(y.sum(), g)[0].flatten().tolist() == [0, 0, -10, -3]


def test_a_read_has_second_derivatives():
    x, g = (torch.rand(shape, dtype=torch.float64, requires_grad=True) for shape in ((2, 3), (2, 1, 3, 2)))
    noisy = Read(torch.arange(3).view(1, 1, 3), 2, None, ReadCount(0).advance(0.1, 2, 1, g, 2))
    assert torch.autograd.gradgradcheck(lambda x, g: read(x, g, noisy), (x, g))


def test_a_large_batch_is_rounded_to_the_same_bits_as_its_chunks():
    x, step = 3 * torch.randn(512, 1024), torch.tensor(0.125)
    x[0, :5] = torch.tensor([torch.nan, torch.inf, -torch.inf, 0.0625, 0.1875])  # the last two are ties
    for each in (step, step * 0.9):
        chunks = torch.cat([quantise(chunk, each, -31, 31) for chunk in x.split(16)])
        assert_close(quantise(x, each, -31, 31), chunks, rtol=0, atol=0, equal_nan=True)
