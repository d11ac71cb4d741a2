import warnings

import brevitas.nn as qnn
import lightning
import pytest
import torch
from brevitas.quant import Int8ActPerTensorFloat
from torch import nn
from torch.utils.data import DataLoader

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, run_on_chips

pytestmark = pytest.mark.filterwarnings("ignore:Converter ranges were not set")


class Mixed(nn.Module):
    def __init__(self):
        super().__init__()
        self.convolution, self.recurrent = nn.Conv1d(2, 4, 3), nn.GRU(4, 4, batch_first=True)
        self.attention = nn.MultiheadAttention(4, 2, batch_first=True)
        self.output = qnn.QuantLinear(4, 2, input_quant=Int8ActPerTensorFloat)

    def forward(self, x):
        x = self.recurrent(self.convolution(x).mT)[0]
        return self.output(self.attention(x, x, x)[0].mean(dim=1))


def converted(**settings):
    torch.manual_seed(0)
    hardware = CrossbarHardware(tile_rows=16, tile_columns=32, r_line_ohm=0, r_source_ohm=0, **settings)
    return convert(Mixed(), hardware, layers="all")


def same_state(one, other):
    return all(torch.equal(value, other.state_dict()[key]) for key, value in one.state_dict().items())


@pytest.mark.parametrize("settings", [{}, {"conv_bias": "array", "learn_ranges": True}])
@pytest.mark.parametrize("how", ["called", "on chips", "saved"])
def test_training_does_not_depend_on_a_batch_that_was_only_evaluated(how, settings):
    x, evaluated = torch.rand(8, 2, 5), 30 * torch.randn(8, 2, 5)
    analog, untouched = converted(**settings), converted(**settings)
    run_on_chips(analog, evaluated, 1) if how == "on chips" else analog.eval()(evaluated)
    if how == "saved":
        state, analog = analog.state_dict(), converted(**settings)
        analog.load_state_dict(state, strict=False)  # Brevitas saves no range for an untrained quantiser
    for model in (analog, untouched):
        torch.manual_seed(1)
        model.train()(x)
    assert same_state(analog, untouched)


@pytest.mark.parametrize("how", ["calibrated", "trained"])
def test_ranges_from_training_data_stay_when_training_goes_on(how):
    analog, loaded, x = converted(), converted(), torch.randn(8, 2, 5)
    for model in (analog, loaded):
        model.eval()(x)
    calibrate(analog, 100 * x) if how == "calibrated" else analog.train()(100 * x)
    loaded.load_state_dict(analog.state_dict(), strict=False)
    for model in (analog, loaded):
        model.train()(x)
        assert model.convolution.dac.full_scale > 50


def test_lightnings_sanity_check_leaves_no_trace():
    class Module(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.analog = converted()

        def training_step(self, x):
            torch.manual_seed(1)
            return self.analog(x).square().mean()

        def validation_step(self, x):
            self.analog(x)

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.1)

    x, modules = torch.randn(8, 2, 5), [Module(), Module()]
    off = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    for module, steps in zip(modules, (2, 0), strict=True):
        trainer = lightning.Trainer(accelerator="cpu", max_epochs=1, num_sanity_val_steps=steps, **off)
        with warnings.catch_warnings(action="ignore"):
            trainer.fit(module, DataLoader(x, 4), DataLoader(30 * x, 4))
    assert same_state(*modules)
