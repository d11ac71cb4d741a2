import pytest
import torch
from scipy import stats
from torch import nn
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

from hwtrain.crossbar import Chip, CrossbarHardware, convert, run_on_chips
from hwtrain.crossbar.inference import OnChips
from hwtrain.crossbar.ops.noise.read_noise import ReadCount

QUIET = CrossbarHardware().without_faults()
NOISY = CrossbarHardware(**vars(QUIET) | {"read_noise": 0.05})


def correlation(a, b):
    return abs(float(torch.corrcoef(torch.stack([a.flatten(), b.flatten()]))[0, 1]))


@pytest.fixture
def models():
    """A convolution and a dense layer, with and without read noise."""
    network = nn.Sequential(nn.Conv1d(2, 3, 3), nn.Flatten(), nn.Linear(12, 32)).requires_grad_(False)
    return convert(network, NOISY).eval(), convert(network, QUIET).eval()


def test_draws_are_normal_and_independent():
    draws = ReadCount(7).advance(0.1, 50, 40, torch.ones(2, 1, 8, 32), 4).draws(torch.float64)
    assert stats.kstest(draws.flatten(), "norm").pvalue > 0.01
    assert 4 < draws.abs().max() < 6
    for axis in (0, 2, 3, 4):  # sides, blocks, reads and columns
        along = draws.movedim(axis, 0)
        assert correlation(along[1:], along[:-1]) < 0.01
        assert correlation(along[1:].square(), along[:-1].square()) < 0.01


def test_a_chips_noise_does_not_depend_on_batches_chunks_or_other_chips(models):
    (noisy, quiet), x = models, torch.randn(24, 2, 6)
    whole = run_on_chips(noisy, x, 3)
    assert (whole - quiet(x)).std() > 0.01
    assert_close(run_on_chips(noisy, x, [Chip(2)], batch_size=5)[0], whole[2])
    assert_close(run_on_chips(noisy, x[:7], 3), whole[:, :7])
    in_chunks = OnChips(noisy, 3)
    assert_close(torch.cat([in_chunks(chunk) for chunk in x.split(7)], dim=1), OnChips(noisy, 3)(x))


def test_no_pattern_comes_twice(models):
    (noisy, quiet), x = models, torch.randn(400, 2, 6)
    in_chunks = OnChips(noisy, 1)
    patterns = [in_chunks(x) - quiet(x), in_chunks(x) - quiet(x)]
    patterns += [*run_on_chips(noisy, x, 2) - quiet(x), run_on_chips(noisy, 1.001 * x, 1) - quiet(1.001 * x)]
    patterns += [run_on_chips(noisy, x.repeat(2, 1, 1), 1, batch_size=400)[0, 400:] - quiet(x)]
    assert max(correlation(a, b) for index, a in enumerate(patterns) for b in patterns[:index]) < 0.06


def test_a_checkpoint_repeats_a_chips_noise():
    class Network(nn.Sequential):
        def forward(self, x):
            return checkpoint(super().forward, x, use_reentrant=False) if self.checkpoints else super().forward(x)

    model, x, gradients = convert(Network(nn.Linear(4, 4), nn.Tanh(), nn.Linear(4, 2)), NOISY), torch.randn(6, 4), []
    for model.checkpoints in (False, True):
        gradients.append(torch.autograd.grad(run_on_chips(model, x, 2).square().sum(), list(model.parameters())))
    assert_close(*gradients)
