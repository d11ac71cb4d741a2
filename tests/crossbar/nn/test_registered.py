"""Dense layers of a user's own class, and Hugging Face's."""

import pytest
import torch
from crossbar.small_models import IDEAL
from torch import nn
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, convert, digital_layers, register_layer, run_on_chips, to_digital
from hwtrain.errors import UserError


def masked_class():
    class Masked(nn.Module):
        def __init__(self):
            super().__init__()
            self.w = nn.Parameter(torch.randn(4, 4))
            self.register_buffer("mask", torch.ones(4, 4).tril())

        def forward(self, x):
            return x @ (self.w * self.mask)

    return Masked


def test_a_registered_layer_runs_and_trains_on_crossbars():
    register_layer(kind := masked_class(), lambda layer: ((layer.w * layer.mask).T, None))
    layer, x = kind(), torch.randn(2, 5, 4)
    analog = convert(layer, IDEAL)
    assert_close(*((y := each(x=x), torch.autograd.grad(y.square().sum(), each.w)) for each in (analog, layer)))
    analog.mask = layer.mask = torch.eye(4)
    assert_close(analog(x), layer(x))
    assert not torch.allclose(*run_on_chips(convert(layer, CrossbarHardware.ideal(write_sigma=0.1)), x, 2))


@pytest.mark.parametrize("as_linear", [lambda layer: (layer.w * layer.mask, None), lambda layer: layer.w])
def test_a_wrong_description_is_refused(as_linear):
    register_layer(kind := masked_class(), as_linear)
    with pytest.raises(UserError, match="Masked does not compute"):
        convert(kind(), IDEAL)


def test_a_subclass_with_its_own_forward_stays_digital():
    register_layer(kind := masked_class(), lambda layer: ((layer.w * layer.mask).T, None))

    class Doubling(kind):
        def forward(self, x):
            return 2 * super().forward(x)

    with pytest.warns(UserWarning, match="Doubling has its own forward"):
        assert list(digital_layers(convert(nn.Sequential(kind(), Doubling()), IDEAL))) == ["1"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These layers stay digital")
@torch.no_grad()
def test_gpt2_equals_itself_on_ideal_hardware():
    transformers = pytest.importorskip("transformers")
    config = transformers.GPT2Config(vocab_size=20, n_positions=8, n_embd=8, n_layer=2, n_head=2)
    model, tokens = transformers.GPT2LMHeadModel(config).eval(), torch.randint(20, (4, 6))
    analog, expected = convert(model, IDEAL), model(tokens)
    assert all(".ln_" in name or name.endswith(("wte", "wpe")) for name in digital_layers(analog))
    assert analog.lm_head.weight is analog.transformer.wte.weight
    assert_close(to_digital(analog).state_dict(), model.state_dict())
    analog.load_state_dict(model.state_dict())
    outputs = run_on_chips(analog, tokens, 2, batch_size=2)
    assert_close(outputs.logits[1], expected.logits)
    assert_close(outputs.past_key_values.layers[1].keys[1], expected.past_key_values.layers[1].keys)
