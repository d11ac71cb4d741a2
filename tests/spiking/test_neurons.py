import io
import math

import nir
import pytest
import torch
from spiking_layers import DT_S, inputs, lively
from torch.testing import assert_close

from hwtrain.spiking import ArcTan, Dpi, FastSigmoid, SpikingHardware, SpikingLayer
from hwtrain.spiking.exporting import nir_files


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
