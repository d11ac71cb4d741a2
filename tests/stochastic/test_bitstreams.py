import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from hwtrain.stochastic import (
    BitSources,
    Chip,
    StochasticHardware,
    bayes_rule,
    c_element,
    switching_rates,
)
from hwtrain.stochastic.bitstreams import low_pass


def outputs(probabilities, ticks, seed=0, **settings):
    sources = BitSources(StochasticHardware(**settings), [Chip(seed)])
    return c_element(sources.draw(torch.tensor(probabilities)[None, :, None], ticks))[0][0]


@given(st.lists(st.floats(0.1, 0.9), min_size=2, max_size=5), st.integers(0, 99))
def test_the_mean_converges_on_bayes_rule(probabilities, seed):
    high, low = math.prod(probabilities), math.prod(1 - each for each in probabilities)
    assert bayes_rule(torch.tensor(probabilities)).item() == pytest.approx(high / (high + low), abs=1e-5)
    for ticks in (10_000, 250_000):
        deviation = math.sqrt(2 * high * low / (high + low) ** 3 / ticks)  # of a two-state Markov chain's mean
        mean = outputs(probabilities, ticks, seed).float().mean().item()
        assert mean == pytest.approx(high / (high + low), abs=5 * deviation + 10 / ticks)


def test_conflicting_evidence_switches_rarely():
    switches = [outputs(each, 200_000).diff().float().mean().item() for each in ([0.5, 0.5], [0.99, 0.01])]
    assert switches == pytest.approx([0.25, 0.0099], rel=0.1)


def test_coupled_sources_follow_their_closed_form_and_memory_slows_the_output():
    probabilities = [0.8, 0.7, 0.4]
    high, low = switching_rates(torch.tensor(probabilities).logit(), 0.5)
    assert outputs(probabilities, 200_000, source_coupling=0.5).float().mean() == pytest.approx(
        (high - low).sigmoid().item(), abs=0.01
    )
    assert (high - low).sigmoid() < bayes_rule(torch.tensor(probabilities)) - 0.05
    assert (
        outputs(probabilities, 50_000, source_memory=0.9).diff().sum() < outputs(probabilities, 50_000).diff().sum() / 2
    )


def test_chunks_equal_one_pass():
    hardware, probabilities = StochasticHardware(source_coupling=0.2, source_memory=0.5), torch.rand(1, 3, 50)
    whole, _ = c_element(BitSources(hardware, [Chip()]).draw(probabilities, 10))
    sources = BitSources(hardware, [Chip()])
    first, state = c_element(sources.draw(probabilities[..., :7], 10))
    assert torch.equal(torch.cat([first, c_element(sources.draw(probabilities[..., 7:], 10), state)[0]], -1), whole)


def test_the_low_pass_is_a_first_order_filter():
    bits, decay = torch.rand(600) < 0.3, math.exp(-1 / 80)
    expected = lfilter([1 - decay], [1, -decay], bits.double())[49::50]
    assert low_pass(bits, 50, 80.0)[0].tolist() == pytest.approx(expected, abs=1e-5)
