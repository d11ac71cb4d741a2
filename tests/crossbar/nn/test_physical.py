"""Every kind of physical layer runs on the chip that is chosen for its model."""

import copy

import pytest
import torch
from crossbar.small_models import IDEAL
from torch import nn
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

from hwtrain.chips import Chip, PhysicalLayer
from hwtrain.crossbar import adapt, convert, digital_layers, finetune, on_chip, run_on_chips, to_digital
from hwtrain.errors import UserError
from hwtrain.frontend import AmplifierLayer, Amplifiers, FrontEnd
from hwtrain.reservoir import ChargeTrap, ChargeTrapBank, ChargeTrapHardware, RramDevice, RramHardware, RramSensor
from hwtrain.scans import in_plain_torch
from hwtrain.spiking import DeltaEncoder, SpikingLayer
from hwtrain.stochastic import BitSources, LookUpTables, StochasticHardware

FRONT_END = FrontEnd(noise_v=0.1, gain_sigma=0.1)


def tables():
    values = torch.randn(2, 400)
    (layer := LookUpTables(2)).count(values, values.sum(dim=0) > 0)
    return layer


def bank():
    return ChargeTrapBank(ChargeTrapHardware(), [(8, 40)], [1], 256)


def looked_up(layer, x, **chip):
    return layer(x.transpose(0, 1).flatten(1), **chip)[0].T.reshape(len(x), 24, 2)


# How to make each kind, and how to call it on (windows, 2, 24).
KINDS = {
    "neurons": (lambda: SpikingLayer(2, 16, 5e-3), lambda layer, x, **chip: layer(x.abs(), **chip)[0]),
    "encoder": (lambda: DeltaEncoder(1200), lambda layer, x, **chip: layer(x, torch.full((2,), 0.1), **chip)[0]),
    "traps": (ChargeTrap, lambda layer, x, **chip: 1e9 * layer(x - 7, 1e-3, **chip)[0]),
    "bank": (bank, lambda layer, x, **chip: 1e9 * layer(x, **chip)[1]),
    "rram": (RramDevice, lambda layer, x, **chip: layer(4 * x, **chip)[0]),
    "vteam": (lambda: RramDevice(RramHardware(device="vteam")), lambda layer, x, **chip: layer(3 * x, **chip)[0]),
    "sensor": (lambda: RramSensor(RramHardware(), 20), lambda layer, x, **chip: layer(x, **chip)[0]),
    "tables": (tables, looked_up),
    "amplifier": (lambda: AmplifierLayer(FRONT_END, 256), lambda layer, x, **chip: layer(x, **chip)),
}


@pytest.fixture(autouse=True)
def _without_compiling():
    with in_plain_torch():
        yield


class Side(nn.Module):
    def __init__(self, call, *layers):
        super().__init__()
        self.call, self.layers = call, nn.ModuleList(layers)

    def forward(self, x):
        return [self.call(layer, x) for layer in self.layers]


class Gain(PhysicalLayer):
    """A user's own layer."""

    def __init__(self):
        super().__init__()
        self.weight, self.chips = nn.Parameter(torch.ones(1, 3)), set()

    def forward(self, x, chip=None):
        self.chips.add(chip := self.chip_in_use(chip))
        return x * self.weight * (chip.normal("gain", [3], x).exp() if chip else 1)


def gain_and_head():
    return nn.Sequential(Gain(), nn.Linear(3, 3))


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_each_kind_runs_on_the_chosen_chip_and_a_copy_has_draws_of_its_own(kind):
    (make, call), x = KINDS[kind], torch.randn(4, 2, 24)
    model, nominal = Side(call, layer := make(), copy.deepcopy(layer)), call(layer, x)
    first, second = run_on_chips(model, x, [1, Chip(2)], batch_size=3)
    assert_close(first[0], call(layer, x, chip=1))
    assert not any(torch.equal(first[0], other) for other in (first[1], second[0], nominal))
    with on_chip(model, 2):
        assert_close(model(x), [first[1], second[1]])
        assert_close(call(model.layers[1], x, chip=Chip(1)), first[0])
    assert torch.equal(call(layer, x), nominal)


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_nan_shows_in_its_own_window_alone(kind):
    (make, call), x = KINDS[kind], torch.randn(2, 2, 24)
    clean = call(layer := make(), x, chip=0)
    x[0, 0, 10] = torch.nan
    spoilt = call(layer, x, chip=0)
    assert spoilt[0].isnan().any()
    assert torch.equal(spoilt[1], clean[1])


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_an_empty_batch_gives_empty_outputs(kind):
    make, call = KINDS[kind]
    assert run_on_chips(Side(call, make()), torch.zeros(0, 2, 24), 2)[0].shape[:2] == (2, 0)


def test_what_cannot_show_nan_refuses_it():
    x = torch.ones(2, 2, 24).index_fill(2, torch.tensor(10), torch.nan)
    for call in (
        lambda: SpikingLayer(2, 3, 1e-3).calibrate(x, torch.full((3,), 0.1)),
        lambda: bank().calibrate(x[0]),
        lambda: tables().bins(x[0]),
        lambda: BitSources(StochasticHardware(), 2).draw(x),
    ):
        with pytest.raises(UserError, match="NaN"):
            call()


def test_lists_of_chips_take_numbers():
    x, chips = torch.rand(2, 3, 50), [Chip(0), Chip(1)]
    for given in (2, [0, 1]):
        assert torch.equal(Amplifiers(FRONT_END, given, 256)(x), Amplifiers(FRONT_END, chips, 256)(x))
        assert torch.equal(*(BitSources(StochasticHardware(), each).draw(x) for each in (given, chips)))


@torch.no_grad()
def test_a_bank_that_runs_continuously_is_on_the_chosen_chip():
    model, x = Side(lambda layer, x: layer.read_on(x, layer.circuit())[0], layer := bank()), torch.randn(2, 24)
    assert torch.equal(run_on_chips(model, x, [3])[0][0], layer.read_on(x, layer.circuit(3))[0])


@pytest.mark.filterwarnings("error")
def test_in_a_converted_model_a_layer_is_on_the_crossbars_chip():
    model, x = gain_and_head(), torch.randn(4, 3)
    analog = convert(model, IDEAL).eval()
    assert not digital_layers(analog)
    assert_close(analog(x), model[1](model[0](x, chip=0)))
    assert_close(finetune(analog, 7, [])(x), model[1](model[0](x, chip=7)))
    assert_close(to_digital(analog)(x), model(x))


def test_training_draws_one_fresh_chip_for_each_pass():
    gain, x = Gain(), torch.randn(4, 3)
    analog = convert(nn.Sequential(gain, nn.Linear(3, 3), gain), IDEAL)
    for _ in range(3):
        analog(x)
    assert [chip.for_training for chip in analog[0].chips] == [True] * 3


def test_adapt_trains_on_no_chip_of_the_evaluation():
    seen, model = [], gain_and_head()
    model[0].register_forward_hook(lambda layer, *_: seen.append(layer.chip_in_use()))
    adapt(model, IDEAL, [torch.randn(4, 3)], steps=3, progress=False)
    assert {chip.for_training for chip in seen if chip} == {True}


def test_separately_converted_parts_have_draws_of_their_own():
    parts, x = [convert(gain_and_head(), IDEAL) for _ in range(2)], torch.randn(4, 3)
    parts[1].load_state_dict(parts[0].state_dict())
    model = Side(lambda part, x: part(x), *parts).eval()
    first, second = run_on_chips(model, x, 1)
    assert not torch.allclose(first, second)
    assert_close(model(x), [first[0], second[0]])


@pytest.mark.parametrize("is_reentrant", [False, True])
def test_a_checkpoint_repeats_a_call_on_the_same_chip(is_reentrant):
    class Checkpointed(nn.Sequential):
        def forward(self, x):
            return self[1](checkpoint(self[0], x, use_reentrant=is_reentrant))

    layers, x, gradients = (nn.Sequential(Gain(), nn.Dropout(0.3)), nn.Linear(3, 3)), torch.randn(9, 3), []
    for kind in (nn.Sequential, Checkpointed):
        analog = convert(kind(*layers), IDEAL)
        torch.manual_seed(1)
        (analog(x.requires_grad_()) * analog(x)).sum().backward()
        gradients.append([weight.grad for weight in analog.parameters()])
    assert_close(*gradients)


def test_a_model_without_a_physical_layer_is_refused():
    with pytest.raises(UserError, match="not a converted model"):
        run_on_chips(nn.Linear(3, 3), torch.randn(4, 3), 2)
