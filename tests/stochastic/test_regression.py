import torch

from hwtrain.stochastic import LookUpTables
from hwtrain.stochastic.regression import forward_selection, regress


def readings(count=4000):
    """Log-normal features. 0 and 1 are copies, 2 is weaker but has noise of its own, and 3 tells nothing."""
    generator = torch.Generator().manual_seed(0)
    targets = torch.rand(1, count, generator=generator) < 0.3
    noise = torch.randn(4, count, generator=generator)
    noise[1] = noise[0]
    return (0.3 * (noise + torch.tensor([1.0, 1.0, 0.8, 0.0])[:, None] * targets)).exp(), targets


def test_a_copy_of_a_chosen_candidate_is_passed_over():
    assert forward_selection(*readings(), 2) in ([0, 2], [1, 2])


def test_the_tables_add_up_to_the_likelihood_ratio_and_count_a_copy_once():
    values, targets = readings()
    tables = LookUpTables(3)
    tables.count(values[:3], targets)
    z = values.log() / 0.3
    exact = (z[0] - 0.5) + 0.8 * (z[2] - 0.4)  # of two independent Gaussians
    counted = tables(values[:3]).logit().sum(dim=1)[0]
    regress(tables, values[:3], targets)
    regressed = tables(values[:3]).logit().sum(dim=1)[0]
    assert (regressed - exact).abs().mean() < 0.2 < 0.6 < (counted - exact).abs().mean()
