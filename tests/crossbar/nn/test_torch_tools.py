"""Torch's own tools give right results on a converted model: copies, casts, pruning and compilation."""

import copy
import pickle

import pytest
import torch
from crossbar.small_models import CHIP, IDEAL, calibrated, network
from torch import nn
from torch.nn.utils import prune
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, calibrate, convert, to_digital


@pytest.mark.filterwarnings("error:Converter ranges")
@pytest.mark.parametrize("use_buffers", [False, True])
def test_copies_and_averages_keep_their_ranges(use_buffers):
    analog, x = convert(network(), CHIP), torch.randn(32, 2, 6)
    averaged = AveragedModel(analog, multi_avg_fn=get_ema_multi_avg_fn(0.5), use_buffers=use_buffers)
    calibrate(analog, x)
    for _ in range(2):
        averaged.update_parameters(analog)
    for other in (averaged, copy.deepcopy(analog), pickle.loads(pickle.dumps(analog))):
        assert_close(other.eval()(x[:2]), analog.eval()(x[:2]))


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16, torch.float16])
def test_casting(dtype):
    analog = calibrated(network(), x := torch.randn(64, 2, 6), CrossbarHardware(adc_bits=16, dac_bits=16))
    assert_close(copy.deepcopy(analog).to(dtype)(x.to(dtype)).float(), analog(x), rtol=0, atol=0.03)


@pytest.mark.parametrize("when", ["before", "the layer", "its original"])
def test_pruning(when):
    model, x = network(), torch.randn(8, 2, 6)
    analog = convert(model, IDEAL)
    prune.l1_unstructured(model[3], "weight", 0.5)
    if when == "before":
        analog = convert(model, IDEAL)
    else:
        prune.l1_unstructured(analog[3] if when == "the layer" else analog[3].digital, "weight", 0.5)
    for each in (model, analog):
        optimiser = torch.optim.SGD(each.parameters(), 0.1)
        for _ in range(2):
            each(x).square().sum().backward()
            optimiser.step()
    for each in (analog, to_digital(analog)):
        assert_close(each(x), model(x), rtol=1e-4, atol=1e-4)
    prune.remove(analog[3] if when == "the layer" else analog[3].digital, "weight")
    assert_close(analog(x), model(x), rtol=1e-4, atol=1e-4)


def test_a_compiled_model_converts():
    model, x = network(), torch.randn(8, 2, 6)
    assert_close(calibrated(torch.compile(model, backend="eager"), x, IDEAL)(x), model(x))


def test_a_digital_checkpoint_loads_and_comes_back():
    trained, x = nn.Sequential(nn.Linear(3, 4), nn.GRU(4, 2)), torch.randn(5, 3)
    analog = convert(nn.Sequential(nn.Linear(3, 4), nn.GRU(4, 2)), IDEAL, layers="all")
    analog.load_state_dict(trained.state_dict())
    assert_close(analog(x), trained(x))
    assert_close(to_digital(analog).state_dict(), trained.state_dict())


@pytest.mark.filterwarnings("ignore:These layers stay digital")
def test_a_transformer_with_a_padding_mask():
    model = nn.TransformerEncoder(nn.TransformerEncoderLayer(8, 2, 8, batch_first=True), 1).eval()
    x, padding = torch.randn(2, 4, 8), torch.arange(4) >= torch.tensor([[4], [2]])
    expected = model(x, src_key_padding_mask=padding)
    for layers in ("usual", "all"):
        with torch.no_grad():
            assert_close(convert(model, IDEAL, layers=layers)(x, src_key_padding_mask=padding), expected)


@pytest.mark.slow
def test_converted_layers_work_under_torch_compile():
    plain = nn.Sequential(nn.Conv1d(1, 3, 5), nn.ReLU(), nn.Flatten(), nn.Linear(24, 2))
    model, x, results = convert(plain, CrossbarHardware()), torch.randn(8, 1, 12), []
    calibrate(model, x)
    for each in (model.eval(), torch.compile(model, backend="aot_eager")):
        results.append((y := each(x), torch.autograd.grad(y.square().sum(), list(model.parameters()))))
    assert_close(*results)
