"""Layers add their read noise on request, and say when a model's chip leaves it out."""

from dataclasses import replace

import pytest
import torch
from torch import nn

from hwtrain.crossbar import run_on_chips
from hwtrain.reservoir import ChargeTrap, ChargeTrapBank, ChargeTrapHardware, RramDevice, RramHardware, RramSensor
from hwtrain.scans import in_plain_torch

TRAPS, RRAM = (replace(kind().without_faults(), read_noise=0.05) for kind in (ChargeTrapHardware, RramHardware))


class Reading(nn.Module):
    def __init__(self, layer, *arguments):
        super().__init__()
        self.layer, self.arguments = layer, arguments

    def forward(self, x):
        return self.layer(x, *self.arguments)[0]


KINDS = {
    "traps": lambda **reads: Reading(ChargeTrap(TRAPS, **reads), 1e-3),
    "bank": lambda **reads: Reading(ChargeTrapBank(TRAPS, [(8, 40)], [1], 256, **reads)),
    "rram": lambda **reads: Reading(RramDevice(RRAM, **reads)),
    "sensor": lambda **reads: Reading(RramSensor(RRAM, 1, strategy="2A", **reads)),
}


@pytest.fixture(autouse=True)
def _without_compiling():
    with in_plain_torch(), torch.no_grad():
        yield


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_noisy_reads_have_the_noise_of_the_hardware(kind):
    noisy, x = KINDS[kind](noisy_reads=True), torch.zeros(200, 2, 4)
    true, read = run_on_chips(KINDS[kind](noisy_reads=False), x, 2), run_on_chips(noisy, x, 2)
    share = (read - true) / 2**0.5 if kind == "sensor" else read / true  # a sensor takes the difference of two reads
    assert float(share.std()) == pytest.approx(0.05, rel=0.1)
    assert torch.equal(run_on_chips(noisy, x, [1])[0], read[1])
    assert not torch.equal(*read)
    assert torch.equal(noisy(x), KINDS[kind]()(x))  # on no chip


@pytest.mark.parametrize("kind", KINDS)
def test_noise_that_is_left_out_is_named(kind):
    with pytest.warns(UserWarning, match="noisy_reads=True"):
        run_on_chips(KINDS[kind](), torch.zeros(1, 2, 4), 1)
