import brevitas.nn as qnn
import pytest
import torch
from brevitas.quant import Int8ActPerTensorFloat
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, run_on_chips
from hwtrain.crossbar.ops.readout import dispatch, reference
from hwtrain.errors import UserError

pytestmark = pytest.mark.filterwarnings("ignore:Converter ranges were not set")

NO_WIRES = {"r_line_ohm": 0, "r_source_ohm": 0}
LAYERS = [
    (lambda: nn.Linear(6, 3), (6,)),
    (lambda: nn.Conv1d(2, 3, 3), (2, 8)),
    (lambda: qnn.QuantLinear(6, 3, input_quant=Int8ActPerTensorFloat, input_bit_width=6), (6,)),
]
SETTINGS = [
    {},
    {"dac_bits": None, "read_noise": 0.01, "conv_bias": "array"},
    {"dac_bits": 1, "adc_bits": 1, "slices": 2},
    {"inputs": "bit_serial", **NO_WIRES},
    {"iv_scale_v": 0.3, **NO_WIRES},
]


@pytest.mark.parametrize("in_reference", [False, True])
@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize(("make", "shape"), LAYERS)
def test_a_non_finite_input_shows_in_just_the_outputs_that_read_it(make, shape, settings, in_reference, monkeypatch):
    if in_reference:
        monkeypatch.setattr(dispatch, "_kernels_for", lambda *_: reference)
    layer, x = make().eval(), torch.randn(4, *shape)
    calibrate(analog := convert(layer, CrossbarHardware(tile_rows=8, tile_columns=8, **settings)), x)
    x.flatten(1)[:3, 1] = torch.tensor([torch.nan, torch.inf, -torch.inf])
    assert torch.equal(analog(x).isnan(), layer(x.where(x.isfinite(), torch.nan)).isnan())


def test_a_tile_that_is_solved_for_each_read_refuses_an_infinite_input():
    calibrate(analog := convert(nn.Linear(4, 2), CrossbarHardware(iv_scale_v=0.3)).eval(), torch.randn(4, 4))
    with pytest.raises(UserError, match="not finite"):
        analog(torch.full((1, 4), torch.inf))


@pytest.mark.parametrize("odd", [torch.nan, torch.inf, 0.0])
@pytest.mark.parametrize("is_training", [False, True])
@pytest.mark.parametrize(("make", "shape"), LAYERS[:2])
def test_a_first_batch_without_a_signal_sets_no_range(make, shape, is_training, odd):
    layer, x = make().train(is_training), 1e-3 * torch.randn(8, *shape)
    spoilt, clean = (convert(layer, CrossbarHardware(**NO_WIRES)) for _ in range(2))
    spoilt(torch.full_like(x, odd))
    for model in (spoilt, clean):
        torch.manual_seed(0)
        model(x)
    assert_close(spoilt.eval()(x), clean.eval()(x), rtol=0, atol=0)


def test_nan_in_training_does_not_spoil_a_brevitas_dac():
    (make, _), x = LAYERS[2], torch.randn(8, 6)
    analog = convert(make(), CrossbarHardware())
    assert analog(x.index_fill(0, torch.tensor(0), torch.nan)).isnan().any(dim=1).tolist() == [True] + [False] * 7
    analog(x)
    assert analog.eval()(x).isfinite().all()


@pytest.mark.parametrize("x", [torch.full((2, 4), torch.nan), torch.zeros(0, 4)])
def test_calibrating_on_no_finite_value_is_refused(x):
    with pytest.raises(UserError, match="no finite value"):
        calibrate(convert(nn.Linear(4, 2), CrossbarHardware()), x)


@pytest.mark.parametrize("settings", [*SETTINGS, {"conv_mapping": "staggered", "learn_ranges": True}])
@pytest.mark.parametrize(("make", "shape"), [*LAYERS[:2], (lambda: LAYERS[2][0]().eval(), (6,))])
def test_an_empty_batch_gives_an_empty_output(make, shape, settings):
    layer, x = make(), torch.randn(4, *shape)
    analog = convert(layer, CrossbarHardware(tile_rows=8, tile_columns=8, **settings))
    wanted = (0, *layer(x).shape[1:])
    (y := analog(x[:0])).sum().backward()
    assert y.shape == wanted
    assert not analog.weight.grad.any()
    calibrate(analog, [x[:0], x])
    assert analog.eval()(x[:0]).shape == run_on_chips(analog, x[:0], 2).shape[1:] == wanted
