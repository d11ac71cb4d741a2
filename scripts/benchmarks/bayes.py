"""The CPU seconds of the Bayesian detector's bit-level simulation, and of its search for feature-channel pairs."""

import torch
from hwtrain.models.bayes.circuit import Circuit, Running
from measuring import Row, medians_ms, row

from hwtrain.frontend import Amplifiers, FrontEnd
from hwtrain.stochastic import FEATURES, Chip, StochasticHardware, window_features
from hwtrain.stochastic.selection import choose
from hwtrain.training.corpus import Task

CHANNELS, RATE_HZ, WINDOW_S, WINDOWS, PAIRS, BINS = 22, 256, 5, 720, 4, 40


@torch.no_grad()
def bayes_rows() -> list[Row]:
    task = Task(("background", "seizure"), 1, tuple(map(str, range(CHANNELS))), RATE_HZ, WINDOW_S * RATE_HZ)
    seizure = torch.arange(WINDOWS) % 60 < 12
    windows_v = 1e-5 * torch.randn(WINDOWS, CHANNELS, task.window_samples) * (1 + 0.05 * seizure[:, None, None])

    def features() -> torch.Tensor:
        return window_features(windows_v, RATE_HZ).flatten(1).T

    circuit, chosen = Circuit(task, PAIRS, BINS, WINDOW_S, True), torch.tensor([1, 8, 16, 19])
    circuit.channels.copy_(chosen // len(FEATURES))
    circuit.features.copy_(chosen % len(FEATURES))
    circuit.tables.count(features()[chosen], seizure[None], 5)
    amplifiers = Amplifiers(FrontEnd(), [Chip()], RATE_HZ)
    hour_ms, search_ms = medians_ms(
        3,
        (lambda: Running(circuit, StochasticHardware(), amplifiers)(windows_v, torch.arange(WINDOWS)), 3),
        (lambda: choose(features(), seizure[None], PAIRS, BINS, 5), 1),
    )
    return [
        row("Bayes: 1 h of four pairs, bit by bit (s)", hour_ms / 1e3, "from the signal", at_most=1),
        row("Bayes: search of 22 x 6 pairs on 1 h (s)", search_ms / 1e3, "features, and sets of 1 to 4", at_most=10),
    ]


MEASUREMENTS = (bayes_rows,)
