import pytest
import torch
from torch import nn

from hwtrain.crossbar import CrossbarHardware, convert


def test_column_scales_undo_the_wires_loss_unless_the_state_dict_lacks_the_gain():
    layer, x = nn.Linear(64, 32, bias=False), torch.randn(200, 64)
    analog = convert(layer, CrossbarHardware.ideal(column_scales=True, r_line_ohm=2, r_source_ohm=20))

    def gain(model):
        return float(((model(x) * layer(x)).sum() / layer(x).square().sum()).detach())

    assert gain(analog) == pytest.approx(1, abs=0.01)
    analog.load_state_dict({key: value for key, value in analog.state_dict().items() if "column_gains" not in key})
    assert gain(analog) == gain(convert(analog, analog.array.hardware)) < 0.85
