import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from hwtrain.crossbar.converters import CodeRange, quantise
from hwtrain.crossbar.readout import torch_read
from hwtrain.crossbar.readout_kernel import compiled_read


@given(
    batch=st.integers(1, 9),
    positions=st.integers(1, 4),
    groups=st.integers(1, 3),
    rows=st.integers(1, 20),
    pairs=st.integers(1, 35),
    height=st.integers(1, 24),
    codes=st.sampled_from([None, (-3, 3, 0), (0, 7, 0), (0, 1, 0.5)]),
)
def test_kernel_equals_its_twin(batch, positions, groups, rows, pairs, height, codes):
    x = torch.randn(batch, 11, dtype=torch.float64, requires_grad=True)
    g = torch.rand(2, groups, rows, pairs, dtype=torch.float64, requires_grad=True)
    taps = torch.randint(11, (positions, groups, rows))
    adc = codes and CodeRange(*torch.tensor(codes, dtype=torch.float64))
    compiled, plain = compiled_read(x, taps, g, height, adc), torch_read(x, taps, g, height, adc, 0.0)
    assert_close(compiled, plain)
    direction = torch.randn_like(plain)
    assert_close(*(torch.autograd.grad(each, (x, g), direction) for each in (compiled, plain)))


def test_a_large_batch_is_rounded_to_the_same_bits_as_its_pieces():
    x, step = 3 * torch.randn(512, 1024), torch.tensor(0.125)
    x[0, :5] = torch.tensor([torch.nan, torch.inf, -torch.inf, 0.0625, 0.1875])  # the last two are ties
    for each in (step, step * 0.9):
        pieces = torch.cat([quantise(piece, each, -31, 31) for piece in x.split(16)])
        assert_close(quantise(x, each, -31, 31), pieces, rtol=0, atol=0, equal_nan=True)
