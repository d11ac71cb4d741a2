"""Ranges from an evaluated batch do not outlast the start of training, whichever layers stay in evaluation mode."""

import pytest
import torch
from crossbar.small_models import calibrated, network

from hwtrain.crossbar import CrossbarHardware, convert

pytestmark = pytest.mark.filterwarnings("ignore:Converter ranges were not set")


@pytest.mark.parametrize("conv_bias", ["digital", "array"])
@pytest.mark.parametrize("start", [lambda model: model.train()[0].eval(), lambda _: None], ids=["frozen", "all"])
def test_layers_that_are_trained_in_evaluation_mode_discard_them(start, conv_bias):
    def outputs(scale):
        torch.manual_seed(0)
        analog, x = convert(network(), CrossbarHardware(conv_bias=conv_bias)).eval(), torch.randn(16, 2, 6)
        with torch.no_grad():
            analog(scale * x)
        start(analog)
        for batch in x.split(8):
            analog(batch).sum().backward()
        return analog.eval()(x)

    assert torch.equal(outputs(1), outputs(30))


def test_calibrated_and_loaded_ranges_stay():
    model, x = network(), torch.randn(8, 2, 6)
    evaluated, loaded = (convert(model, CrossbarHardware()).eval() for _ in range(2))
    evaluated(x)
    loaded.load_state_dict(evaluated.state_dict())
    for analog in (calibrated(model, x), loaded):
        with torch.no_grad():
            before = analog(x)
        analog(30 * x)
        torch.testing.assert_close(analog(x), before)
