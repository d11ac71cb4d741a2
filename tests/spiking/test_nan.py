"""In the compiled loops too, a value that is not finite does not pass for silence."""

import pytest
import torch

from hwtrain.spiking import DeltaEncoder, Dpi, Lif, SpikingLayer


@pytest.mark.parametrize("value", [torch.nan, torch.inf])
@pytest.mark.parametrize("neuron", [Lif(), Dpi()])
@torch.no_grad()
def test_neurons_give_nan_from_then_on(neuron, value):
    layer, spikes = SpikingLayer(4, 5, 1e-3, neuron=neuron), torch.ones(4, 40)
    spikes[0, 10] = value
    output, state = layer(spikes)
    assert output[:, :10].isfinite().all()
    assert output[:, 12:].isnan().all()
    assert layer(torch.ones(4, 40), state=state)[0].isnan().all()


@pytest.mark.parametrize("as_authors", [False, True])
@torch.no_grad()
def test_an_encoder_gives_nan_for_a_signal_or_a_baseline_of_nan(as_authors):
    encoder, signal_v = DeltaEncoder(2000, as_authors=as_authors), 1e-5 * torch.randn(200)
    assert encoder(signal_v, torch.full((2,), torch.nan))[0].isnan().all()
    signal_v[150] = torch.nan
    spikes, _ = encoder(signal_v)
    assert spikes[:, :149].isfinite().all()
    assert spikes[:, 151:].isnan().all()
