"""Training batches for an HFO detector: segments of real signal, with synthetic oscillations and artefacts added."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import torch
from torch import Tensor

from hwtrain.recordings.annotations.hfo_marks import ANY, BOTH, FAST_RIPPLE, RIPPLE
from hwtrain.recordings.windowing.windows import Windows, run_positions_of
from hwtrain.training.corpus import Task

SEQUENCE_S, _BATCH = 0.8, 24
_NEAR_A_MARK = 0.6  # the share of the sequences that are drawn near a marked HFO
_FREQUENCIES_HZ = {RIPPLE: (85.0, 230.0), FAST_RIPPLE: (260.0, 440.0)}
_DURATIONS_S = {RIPPLE: (0.05, 0.15), FAST_RIPPLE: (0.015, 0.05)}
_OSCILLATION_SIZES = 3.0, 15.0  # peaks, in baselines of their band
_ARTEFACT_SIZES = 5.0, 400.0  # in baselines of the first band
_ARTEFACT_WIDTHS_S = 0.0003, 0.006


def log_uniform(low: float, high: float) -> float:
    """Return a random number between `low` and `high` whose logarithm is uniform."""
    return low * math.pow(high / low, float(torch.rand(())))


def oscillation(times_s: Tensor, frequency_hz: float, duration_s: float) -> Tensor:
    """Return a burst about time 0 that peaks near 1. Its frequency drifts a little, and its envelope ripples."""
    shares, (phase, beat, drift, depth) = times_s / duration_s, torch.rand(4).tolist()
    ripple = 1 - 0.5 * depth * (2 * math.pi * (1.5 * shares + beat)).sin() ** 2
    envelope = (-0.5 * (2.6 * shares).pow(4)).exp() * ripple
    cycles = frequency_hz * times_s * (1 + 0.2 * (drift - 0.5) * shares) + phase
    return torch.mul(envelope, torch.sin(2 * math.pi * cycles))


def artefact(times_s: Tensor, width_s: float) -> Tensor:
    """Return a sharp transient at time 0, with no oscillation in it: a spike, a cusp, a biphasic spike or a step."""
    x, shape = times_s / width_s, int(torch.randint(5, ()))
    if shape == 4:
        return x.sigmoid() * (-times_s.relu() / log_uniform(0.01, 0.3)).exp()
    return ((-0.5 * x**2).exp(), (-x.abs()).exp(), 1.65 * x * (-0.5 * x**2).exp(), (1 - x.abs() / 2).relu())[shape]


@dataclass
class Sequences:
    """Training batches of signals (batch, samples), baselines (batch, bands) and marks (batch, windows)."""

    windows: Windows
    task: Task
    baseline_v: Callable[[Tensor], Tensor]
    baseline_s: float
    batches: int
    synthetic_share: float
    _baselines_v: dict[int, Tensor] = field(default_factory=dict)  # by the first window of each unbroken segment

    def __post_init__(self) -> None:
        self.run_positions = run_positions_of(self.windows.positions)
        self.length = min(max(1, round(SEQUENCE_S / self.task.window_s)), int(self.run_positions.max()) + 1)
        self.lasts = (self.run_positions >= self.length - 1).nonzero()[:, 0]
        self.marked = self.windows.labels.nonzero()[:, 0]
        # Keep only each mark's first window, or long marks would be drawn more often.
        self.marked = self.marked[self.windows.episodes[self.marked].diff(prepend=torch.tensor([-1])) != 0]

    def __len__(self) -> int:
        return self.batches

    def __iter__(self) -> Iterator[tuple[Tensor, ...]]:
        for _ in range(self.batches):
            yield tuple(torch.stack(column) for column in zip(*(self._one() for _ in range(_BATCH)), strict=True))

    def _one(self) -> tuple[Tensor, Tensor, Tensor]:
        index = int(torch.randint(len(self.lasts), ()))
        near, oscillates, is_sharp, flips = torch.rand(4).tolist()
        if near < _NEAR_A_MARK and len(self.marked):
            wanted = self.marked[torch.randint(len(self.marked), ())] + torch.randint(self.length, ())
            index = min(int(torch.searchsorted(self.lasts, wanted)), len(self.lasts) - 1)
        last = int(self.lasts[index])
        if (start := last - int(self.run_positions[last])) not in self._baselines_v:
            start_v = self.windows.start_of(last, self.baseline_s / self.task.window_s)[0]
            self._baselines_v[start] = self.baseline_v(start_v)
        baseline_v, signal_v = self._baselines_v[start], self.windows.joined(last + 1 - self.length, self.length)[0]
        marks, times_s = self.windows.labels[last + 1 - self.length : last + 1].clone(), self._times_s()
        if oscillates < self.synthetic_share / 2:
            signal_v = signal_v + self._oscillations(times_s, baseline_v, marks)
            if is_sharp >= self.synthetic_share / 4:  # otherwise it rides on the artefact, as real ones can
                times_s = self._times_s()
        if is_sharp < self.synthetic_share:
            size_v = baseline_v[0] * log_uniform(*_ARTEFACT_SIZES) * (1 if torch.rand(()) < 0.5 else -1)
            signal_v = signal_v + size_v * artefact(times_s, log_uniform(*_ARTEFACT_WIDTHS_S))
        return signal_v * (1 if flips < 0.5 else -1), baseline_v, marks

    def _times_s(self) -> Tensor:
        """Return the time of each sample, from a random moment."""
        samples = self.length * self.windows.length
        return (torch.arange(samples) - samples * (0.1 + 0.8 * torch.rand(()))) / self.task.sample_rate_hz

    def _oscillations(self, times_s: Tensor, baseline_v: Tensor, marks: Tensor) -> Tensor:
        """Return an oscillation of the kind to detect, and add it to the marks."""
        target, kinds = self.task.classes[-1], [RIPPLE, FAST_RIPPLE][: len(baseline_v)]
        chosen = kinds if target == BOTH else [kinds[int(torch.randint(len(kinds), ()))] if target == ANY else target]
        added_v = torch.zeros_like(times_s)
        for kind in chosen:
            duration_s, band = log_uniform(*_DURATIONS_S[kind]), min(int(kind != RIPPLE), len(baseline_v) - 1)
            frequency_hz = min(log_uniform(*_FREQUENCIES_HZ[kind]), 0.4 * self.task.sample_rate_hz)
            size_v = baseline_v[band] * log_uniform(*_OSCILLATION_SIZES)
            added_v += size_v * oscillation(times_s, frequency_hz, duration_s)
            marks |= (times_s.abs() < 0.45 * duration_s).view(self.length, -1).any(dim=1)
        return added_v
