import pytest


def test_the_papers_breakdown(account):
    cost = account("experiment=hfo_paper").paper
    powers_uw = [1e6 * part.pieces * part.power_w for part in cost.components]
    assert powers_uw == pytest.approx([7.3, 109.17, 497.82, 2e-4], rel=1e-4)
    assert 1e6 * cost.power_w == pytest.approx(614.3, abs=0.05)
