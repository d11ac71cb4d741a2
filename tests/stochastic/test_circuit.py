import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.naive_bayes import CategoricalNB
from torch.testing import assert_close

from hwtrain.stochastic import (
    BitSources,
    Chip,
    LookUpTables,
    StochasticHardware,
    analog_features,
    bayes_rule,
    c_element,
    switching_rates,
    window_features,
)
from hwtrain.stochastic.bitstreams import low_pass
from hwtrain.stochastic.features import last_features
from hwtrain.stochastic.selection import choose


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


def test_pieces_equal_one_pass():
    hardware, probabilities = StochasticHardware(source_coupling=0.2, source_memory=0.5), torch.rand(1, 3, 50)
    whole, _ = c_element(BitSources(hardware, [Chip()]).draw(probabilities, 10))
    sources = BitSources(hardware, [Chip()])
    first, state = c_element(sources.draw(probabilities[..., :7], 10))
    assert torch.equal(torch.cat([first, c_element(sources.draw(probabilities[..., 7:], 10), state)[0]], -1), whole)


def test_the_low_pass_is_a_first_order_filter():
    bits, decay = torch.rand(600) < 0.3, math.exp(-1 / 80)
    expected = lfilter([1 - decay], [1, -decay], bits.double())[49::50]
    assert low_pass(bits, 50, 80.0)[0].tolist() == pytest.approx(expected, abs=1e-5)


def test_the_closed_form_is_categorical_naive_bayes():
    labels = torch.rand(3000) < 0.2
    values = torch.randn(3, 3000) * (1 + labels) + torch.tensor([[0.0], [1], [9]]) * labels
    (tables := LookUpTables(3)).count(values, labels)
    bins = tables.bins(values)
    peer = CategoricalNB(alpha=1, min_categories=tables.sizes.numpy()).fit(bins.T, labels)
    ours = bayes_rule(torch.cat([tables(values)[0], labels.float().mean().expand(1, 3000)]).T)
    assert ours.tolist() == pytest.approx(peer.predict_proba(bins.T)[:, 1], abs=1e-5)
    assert tables.sizes.tolist() == [40] * 3
    assert min(each.bincount().min() for each in bins) >= 5
    assert 0.001 < tables(values).min() < tables(values).max() < 0.999


def test_the_features_of_a_sine():
    rate_hz, size_v, offset_v = 2000, 1e-4, 2e-4
    signal_v = offset_v + size_v * torch.sin(2 * math.pi * 10 * torch.arange(20_000) / rate_hz)
    expected = [offset_v, offset_v, offset_v**2 + size_v**2 / 2, offset_v**2, 40 * size_v, 2 * math.pi * 10]
    analog, _ = analog_features(signal_v, 2.0, rate_hz)
    for found in (window_features(signal_v, rate_hz), analog[:, -1]):
        assert found.tolist() == pytest.approx(expected, rel=0.01, abs=0)
    assert_close(last_features(signal_v, torch.tensor(2.0), rate_hz, signal_v != 0), analog[:, -1], rtol=2e-3, atol=0)
    later, _ = analog_features(signal_v[777:], 2.0, rate_hz, analog_features(signal_v[:777], 2.0, rate_hz)[1])
    assert_close(later, analog[:, 777:], rtol=1e-4, atol=0)


def test_the_search_finds_the_telling_candidates():
    labels, values = torch.rand(1, 3000) < 0.3, torch.randn(30, 3000)
    values[[3, 11, 17, 28]] += torch.tensor([[1.0], [2.0], [0.9], [1.4]]) * labels
    choices = choose(values, labels, 4, 12, 5)
    assert [each.members for each in choices] == [[11], [11, 28], [3, 11, 28], [3, 11, 17, 28]]
    assert choices[0].youden_j == pytest.approx(math.erf(1 / math.sqrt(2)), abs=0.04)
