import io
import math

import nir
import pytest
import torch
from torch.testing import assert_close

from hwtrain.spiking import ArcTan, Chip, Dpi, FastSigmoid, Lif, SpikingHardware, SpikingLayer
from hwtrain.spiking.exporting import nir_files
from hwtrain.spiking.layer import outliers

DT_S = 5e-4


def inputs(steps=150):
    return (torch.rand(3, 4, steps) < 0.3).float()


def lively(neurons=12, **options):
    taus = {"membrane_tau_s": 0.005 + 0.01 * torch.rand(neurons), "synapse_tau_s": 0.002 + 0.003 * torch.rand(neurons)}
    layer = SpikingLayer(4, neurons, DT_S, **taus, **options)
    layer.weight.data.add_(0.3)
    return layer


@pytest.mark.parametrize("name", ["atan", "fast_sigmoid"])
def test_spikes_and_gradients_are_snntorchs(name):
    snntorch, surrogates = pytest.importorskip("snntorch"), pytest.importorskip("snntorch.surrogate")
    ours, theirs = (ArcTan(), surrogates.atan(2)) if name == "atan" else (FastSigmoid(), surrogates.fast_sigmoid(5))
    layer, spikes = lively(surrogate=ours).double(), inputs().double()
    synapse, membrane = (
        (-DT_S / each.exp()).exp() for each in (layer.log_synapse_tau_s[:, 0], layer.log_membrane_tau_s)
    )
    peer = snntorch.Synaptic(0.5, 0.5, spike_grad=theirs, reset_mechanism="zero", reset_delay=False).double()
    peer.alpha, peer.beta = synapse, membrane
    (current, potential), fired = peer.reset_mem(), []
    for jump in spikes.movedim(-1, 0) @ layer.weight.T * (1 - membrane):
        now, current, potential = peer(jump, current, potential)
        fired.append(now)
    expected, found = torch.stack(fired, dim=-1).double(), layer(spikes)[0]
    assert 0.01 < found.mean() < 0.5
    assert torch.equal(found, expected)
    target, wanted = torch.randn_like(found), (layer.weight, layer.log_membrane_tau_s, layer.log_synapse_tau_s)
    gradients = [torch.autograd.grad(each, wanted, target) for each in (found, expected)]
    assert_close(*gradients, rtol=1e-4, atol=1e-4)


def test_a_nir_graph_runs_in_snntorch_with_the_same_spikes():
    importing = pytest.importorskip("snntorch.import_nir")
    layer, spikes, hardware = lively(), inputs(), SpikingHardware()
    layer.log_threshold.data.uniform_(-0.3, 0.3)
    graph = nir.read(io.BytesIO(nir_files(layer, hardware, 1e-4)["network.nir"]))
    network, state, fired = importing.import_from_nir(graph), None, []
    for now in spikes.unbind(-1):
        output, state = network(now, state)
        fired.append(output)
    ours = layer.run(spikes, layer.cells(hardware, None))[0]
    assert ours.sum() > 50
    assert torch.equal(torch.stack(fired, dim=-1), ours)


def test_a_steady_current_gives_the_closed_form_rate():
    layer = SpikingLayer(1, 1, 1e-5, membrane_tau_s=0.01, synapse_tau_s=1e-7)
    layer.weight.data.fill_(1.5)
    assert layer(torch.ones(1, 100_000))[0].sum().item() == int(
        1 / (0.01 * math.log(3) + 1e-5 / 2)
    )  # each spike waits for its step


def test_the_dpi_neuron_follows_its_differential_equation():
    from scipy.integrate import solve_ivp

    layer = SpikingLayer(1, 1, 1e-5, neuron=Dpi(), membrane_tau_s=0.015, synapse_tau_s=0.005).double()
    charge_pc, cells = 1.5 * 0.025 / 0.705, layer.cells(SpikingHardware().without_faults(), None)
    start = Dpi()(torch.zeros(1, 1).double(), cells._replace(weight=torch.ones(1, 1).double()), 1e-5, ArcTan(), None)[1]
    start = start._replace(synapses_pa=(torch.tensor(900.0),), membrane_pa=torch.tensor(5.0))
    layer.weight.data.fill_(1.0)
    end = layer(torch.zeros(1, 500).double(), state=start)[1]

    def slopes(_, y):
        (synapse, membrane), leak = y, charge_pc / 0.015
        drain = 0.5 + 0.5 - 50 / (1 + math.exp(min((500 - membrane) / 10, 30)))  # shunt, adaptation and feedback
        drive = 0.9 / leak * (synapse + 0.5 - drain) - 0.9 - membrane * (1 + drain / leak)
        return -(synapse + 10) / (0.005 * (1 + 10 / synapse)), drive / (0.015 * (1 + 0.9 / (membrane + 0.5)))

    expected = solve_ivp(slopes, (0, 0.005), [900, 5], rtol=1e-8).y[:, -1]
    assert [end.synapses_pa[0].item(), end.membrane_pa.item()] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("neuron", [Lif(), Dpi()])
def test_pieces_equal_one_pass_and_gradients_reach_everything(neuron):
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

    first, second, earlier = (SpikingLayer(4, 64, DT_S, hardware=hardware, name=name) for name in (None, None, ""))
    assert not torch.equal(dead(first), dead(second))
    second.load_state_dict(first.state_dict())
    assert torch.equal(dead(first), dead(second, Chip(0)))
    second.load_state_dict(earlier.state_dict())  # which has no identity, like one of format 1
    assert torch.equal(dead(second), (Chip(0).uniform("faults", [64], first.weight) >= 0.25).float())
    spikes = torch.ones(4, 50)
    assert torch.equal(first(spikes, chip=0)[0], first(spikes, chip=Chip(0))[0])
