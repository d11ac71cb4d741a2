"""Torch's tracers are refused with a remedy, and torch.compile gives the right outputs."""

import io

import pytest
import torch
from crossbar.small_models import IDEAL, calibrated
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, convert, on_chip, to_digital
from hwtrain.errors import UserError
from hwtrain.frontend import AmplifierLayer, FrontEnd
from hwtrain.spiking import SpikingLayer

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

TRACERS = {
    "export": lambda model, x: torch.export.export(model, (x,)).module(),
    "trace": torch.jit.trace,
    "script": lambda model, _: torch.jit.script(model),
    "fx": lambda model, _: torch.fx.symbolic_trace(model),
    "onnx": lambda model, x: torch.onnx.export(model, (x,), io.BytesIO(), dynamo=False),
}


@pytest.mark.parametrize("tracer", TRACERS)
@pytest.mark.parametrize("model", [nn.Linear(3, 2), nn.Sequential(nn.Linear(3, 2))], ids=["alone", "inside"])
def test_a_converted_model_is_refused_and_still_works(model, tracer):
    analog = calibrated(model, x := torch.randn(4, 3))
    before = analog(x)
    with pytest.raises(UserError, match="to_digital"):
        TRACERS[tracer](analog, x)
    assert torch.equal(analog(x), before)


@pytest.mark.parametrize("tracer", ["export", "trace", "script", "fx"])
def test_the_remedy_works(tracer):
    model, (x, other) = nn.Sequential(nn.Linear(3, 2)), torch.randn(2, 4, 3)
    assert_close(TRACERS[tracer](to_digital(convert(model, IDEAL)), x)(other), model(other))


@pytest.mark.parametrize("tracer", TRACERS)
def test_another_physical_layer_is_refused(tracer):
    with pytest.raises(UserError, match="SpikingLayer cannot be recorded"):
        TRACERS[tracer](nn.Sequential(SpikingLayer(3, 2, 1e-3)), torch.ones(3, 5))


@pytest.mark.slow
@torch.no_grad()
def test_a_compiled_model_follows_the_chosen_chip():
    model = nn.Sequential(AmplifierLayer(FrontEnd(gain_sigma=0.2), 256), nn.Linear(4, 2))
    analog, x = convert(model, CrossbarHardware.ideal(write_sigma=0.1)).eval(), torch.randn(3, 2, 4)
    compiled = torch.compile(analog, backend="eager")
    assert_close(compiled(x), analog(x))
    for chip in (1, 2):
        with on_chip(compiled, chip):
            y = compiled(x)
        with on_chip(analog, chip):
            assert_close(y, analog(x))
