import pytest
import torch
from spiking_layers import DT_S, inputs, lively
from torch.testing import assert_close

from hwtrain.spiking import Chip, Dpi, Lif, SpikingHardware, SpikingLayer
from hwtrain.spiking.layer import outliers


@pytest.mark.parametrize("neuron", [Lif(), Dpi()])
def test_chunks_equal_one_pass_and_gradients_reach_everything(neuron):
    layer, spikes = lively(neuron=neuron), inputs(400)
    whole, (first, state) = layer(spikes, chip=Chip())[0], layer(spikes[..., :37], chip=Chip())
    assert whole.any()
    assert torch.equal(torch.cat([first, layer(spikes[..., 37:], chip=Chip(), state=state)[0]], dim=-1), whole)
    whole.sum().backward()
    assert all(each.grad.isfinite().all() and each.grad.any() for each in layer.parameters())


def test_mismatch_quantisation_and_faults_have_their_stated_sizes():
    layer = SpikingLayer(4, 20_000, DT_S)
    hardware = SpikingHardware(dead_fraction=0.1, firing_fraction=0.05, repair="none")
    designed, made = layer.cells(hardware, None), layer.cells(hardware, Chip())
    for ratios in (each[each.isfinite()] for each in map(torch.div, made[:4], designed[:4])):
        assert (ratios.mean().item(), ratios.std().item()) == pytest.approx((1, 0.2), abs=0.006)
    codes = 7 * designed.weight / designed.weight.abs().amax(dim=1, keepdim=True)
    assert_close(codes, codes.round())
    assert (made.working.mean().item(), made.firing.mean().item()) == pytest.approx((0.85, 0.05), abs=0.01)
    assert not layer.cells(SpikingHardware(firing_fraction=0.05), Chip()).firing.any()


def test_an_outlier_fires_in_more_than_its_share_of_snippets():
    spikes = torch.zeros(3, 30 * 100)
    spikes[0, :30], spikes[1, :60:30], spikes[2, :90:30] = 1, 1, 1
    assert outliers(spikes, DT_S, 0.02).tolist() == [False, False, True]


def test_each_layer_has_draws_of_its_own_and_its_state_dict_keeps_them():
    hardware = SpikingHardware(dead_fraction=0.25)

    def dead(layer, chip=0):
        return layer.cells(hardware, chip).working

    first, second, named = (SpikingLayer(4, 64, DT_S, hardware=hardware, name=name) for name in (None, None, ""))
    assert not torch.equal(dead(first), dead(second))
    second.load_state_dict(first.state_dict())
    assert torch.equal(dead(first), dead(second, Chip(0)))
    second.load_state_dict(named.state_dict())  # which has no _extra_state
    assert torch.equal(dead(second), (Chip(0).uniform("faults", [64], first.weight) >= 0.25).float())
    spikes = torch.ones(4, 50)
    assert torch.equal(first(spikes, chip=0)[0], first(spikes, chip=Chip(0))[0])
