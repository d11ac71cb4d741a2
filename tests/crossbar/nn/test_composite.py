"""On ideal hardware each further kind of layer equals torch, and on chips whole networks of them train."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence
from torch.testing import assert_close

from hwtrain.crossbar import CrossbarHardware, adapt, calibrate, convert, digital_layers, run_on_chips, to_digital
from hwtrain.crossbar.nn.calling import tensors_in

IDEAL = CrossbarHardware.ideal(tile_rows=5, tile_columns=6)


def noise(*shape):
    return torch.randn(shape, dtype=torch.float64)


def assert_same(layer, *args, hardware=IDEAL, **kwargs):
    layer = layer.double()
    for weight in layer.parameters():
        nn.init.normal_(weight, std=0.5)
    converted, results = convert(layer, hardware, layers="all"), []
    for module in (layer, converted):
        outputs = tensors_in(module(*args, **kwargs))
        total = sum(output.sin().sum() for output in outputs if output.is_floating_point())
        results.append((outputs, torch.autograd.grad(total, list(module.parameters()))))
    assert_close(*results)
    assert not digital_layers(converted)
    assert_close(to_digital(converted).state_dict(), layer.state_dict())


@given(
    data=st.data(), kind=st.sampled_from([nn.LSTM, nn.GRU, nn.RNN]), form=st.sampled_from(["padded", "packed", "one"])
)
def test_recurrent_layers(data, kind, form):
    options = {name: data.draw(st.booleans()) for name in ("bias", "batch_first", "bidirectional")}
    own = {nn.LSTM: ("proj_size", [0, 2]), nn.RNN: ("nonlinearity", ["tanh", "relu"]), nn.GRU: ("dropout", [0])}[kind]
    layer = kind(3, 4, data.draw(st.integers(1, 2)), **options, **{own[0]: data.draw(st.sampled_from(own[1]))})
    x, batch = (noise(5, 3), ()) if form == "one" else (noise(3, 3, 3), (3,))
    x = pack_padded_sequence(x, [2, 3, 1], enforce_sorted=False) if form == "packed" else x
    depth = layer.num_layers * (1 + layer.bidirectional)
    start = noise(depth, *batch, layer.proj_size or 4), noise(depth, *batch, 4)
    assert_same(layer, x, data.draw(st.sampled_from([None, start if kind is nn.LSTM else start[0]])))


@pytest.mark.parametrize("kind", [nn.LSTMCell, nn.GRUCell, nn.RNNCell])
def test_cells(kind):
    assert_same(kind(3, 4), noise(3))
    assert_same(kind(3, 4), noise(2, 3), (noise(2, 4), noise(2, 4)) if kind is nn.LSTMCell else noise(2, 4))


@given(data=st.data(), widths=st.sampled_from([(4, 4), (3, 5)]), is_batched=st.booleans())
def test_attention(data, widths, is_batched):
    options = {name: data.draw(st.booleans()) for name in ("bias", "add_bias_kv", "add_zero_attn", "batch_first")}
    layer, batch = nn.MultiheadAttention(4, 2, kdim=widths[0], vdim=widths[1], **options), [3] * is_batched
    masks = {"attn_mask": torch.ones(3, 3).triu(1).bool(), "key_padding_mask": torch.arange(3).expand(*batch, 3) == 2}
    inputs = (noise(*batch, 3, width) for width in (4, *widths))
    assert_same(layer, *inputs, need_weights=data.draw(st.booleans()), **masks)


@given(data=st.data(), axes=st.integers(1, 3), mapping=st.sampled_from(["weight_stationary", "staggered"]))
def test_transposed_convolutions_and_conv3d(data, axes, mapping):
    def sizes(low, high):
        return data.draw(st.tuples(*[st.integers(low, high)] * axes))

    groups, stride, hardware = data.draw(st.integers(1, 2)), sizes(1, 2), CrossbarHardware.ideal(conv_mapping=mapping)
    extra = tuple(data.draw(st.integers(0, step - 1)) for step in stride)
    layer = getattr(nn, f"ConvTranspose{axes}d")(
        2, 4, sizes(1, 2), stride, sizes(0, 1), extra, groups, True, sizes(1, 2)
    )
    assert_same(layer, noise(*data.draw(st.sampled_from([(), (2,)])), 2, *[3] * axes), hardware=hardware)
    if axes == 3:
        assert_same(nn.Conv3d(2, 4, sizes(1, 2), stride, sizes(0, 1), groups=groups), noise(2, 2, 3, 3, 3))


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm, self.head = nn.LSTM(2, 8, batch_first=True), nn.Linear(8, 2)

    def forward(self, x):
        return self.head(self.lstm(x)[0].mean(dim=1))


class Spiking(nn.Module):
    """It keeps its potential between calls, as snnTorch's hidden states do."""

    def __init__(self):
        super().__init__()
        self.first, self.head = nn.Linear(2, 16), nn.Linear(16, 2)
        self.neurons = pytest.importorskip("snntorch").Leaky(0.8, threshold=0.3, init_hidden=True)

    def forward(self, x):
        self.neurons.reset_mem()
        return sum(self.head(self.neurons(self.first(step))) for step in x.unbind(1))


def bert():
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
    return transformers.BertForSequenceClassification(transformers.BertConfig(vocab_size=4, **sizes))


@pytest.mark.filterwarnings("ignore:These layers stay digital")
@pytest.mark.parametrize("make", [Recurrent, Spiking, bert])
def test_whole_networks_train_and_run_on_chips(make):
    labels = torch.arange(64) % 2
    x = torch.randn(64, 6, 2) / 2 + 2 * labels[:, None, None] - 1
    if make is bert:
        x = {"input_ids": 2 * labels[:, None] + torch.randint(2, (64, 6)), "attention_mask": torch.ones(64, 6)}

    def logits(output):
        return output.logits if make is bert else output

    analog = convert(make(), CrossbarHardware(), layers="all").train()
    optimiser = torch.optim.Adam(analog.parameters(), 0.01)
    for _ in range(25):
        nn.functional.cross_entropy(logits(analog(**x) if make is bert else analog(x)), labels).backward()
        optimiser.step()
        optimiser.zero_grad()
    calibrate(analog, [x])
    adapted = adapt(analog, CrossbarHardware(write_sigma=0.1), [(x, labels)], steps=3, progress=False)
    with torch.no_grad():
        for model in (analog, adapted):
            outputs = logits(run_on_chips(model, x, 3, batch_size=40))
            assert (outputs.argmax(dim=-1) == labels).float().mean() > 0.9
            assert not torch.equal(outputs[0], outputs[1])
    assert all("Embedding" in reason or "LayerNorm" in reason for reason in digital_layers(analog).values())
