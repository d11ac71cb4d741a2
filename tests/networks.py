"""Networks as users write them, for `model=torch`."""

import torch
from torch import nn
from torch.nn import functional

from hwtrain.crossbar import register_layer


class Small(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, sfreq, width=4, activation=nn.ReLU):
        super().__init__()
        self.sfreq, self.convolution, self.norm = sfreq, nn.Conv1d(n_chans, width, 5), nn.BatchNorm1d(width)
        self.activation, self.dropout, self.head = activation(), nn.Dropout(0.1), nn.Linear(width, n_outputs)

    def forward(self, x):
        return self.head(self.dropout(self.activation(self.norm(self.convolution(x))).mean(dim=-1)))


class Merged(nn.Module):
    """Two dense layers as one product, with `gain` times their output."""

    def __init__(self, size, gain):
        super().__init__()
        self.first, self.second, self.gain = nn.Linear(size, 6, bias=False), nn.Linear(6, 3), gain

    def forward(self, x):
        return self.gain * functional.linear(x, self.second.weight @ self.first.weight, self.second.bias)


class Awkward(nn.Module):
    """It has a little of everything, and gives one squeezed logit."""

    def __init__(self, n_times, gain=1.0):
        super().__init__()
        self.lazy = nn.LazyConv2d(2, (1, 3), padding="same", padding_mode="circular")
        self.merged, self.recurrent = Merged(n_times, gain), nn.GRU(3, 4, batch_first=True)
        self.attention = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)
        self.twice = self.again = nn.utils.parametrizations.weight_norm(nn.Linear(4, 4))
        self.unused, self.head = nn.Linear(9, 9), nn.utils.spectral_norm(nn.Linear(4, 1))

    def forward(self, x):
        x = self.attention(self.recurrent(self.merged(self.lazy(x.mul_(2)[:, None])[:, :, 0]))[0])[:, -1]
        self.last = torch.relu_(self.again(self.twice(x)))
        return self.head(self.last).squeeze()


def fixed(outputs=2, samples=64):
    return nn.Sequential(nn.Flatten(), nn.Linear(samples, outputs))


def recurrent_only():
    return nn.GRU(64, 2)


BACKBONE = nn.Linear(64, 4)


def on_a_backbone():
    return nn.Sequential(nn.Flatten(), BACKBONE, nn.ReLU(), nn.BatchNorm1d(4, affine=False), nn.Linear(4, 2))


def with_probabilities(outputs):
    return nn.Sequential(fixed(outputs), nn.Sigmoid() if outputs == 1 else nn.Softmax(dim=1))


def by_batch():
    return nn.Sequential(fixed(), Centred())


class Centred(nn.Module):
    def forward(self, x):
        return x - x.mean(dim=0)


class Transposed(nn.Module):
    def __init__(self):
        super().__init__()
        self.matrix = nn.Parameter(torch.eye(2))

    def forward(self, x):
        return x @ self.matrix


def with_a_registered_layer():
    register_layer(Transposed, lambda layer: (layer.matrix.T, None))
    return nn.Sequential(fixed(), Transposed())


class Spectral(nn.Module):
    def __init__(self, auxiliary=False):
        super().__init__()
        self.head, self.auxiliary = nn.Linear(8, 2), auxiliary

    def forward(self, x):
        logits = self.head(torch.fft.rfft(x).abs()[:, 0, :8])
        return (logits, x) if self.auxiliary and self.training else logits
