"""Windows of equal length, cut from recordings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from hwtrain.recordings.store import Store

_VALUES_AT_ONCE = 1 << 21
_PER_WINDOW = ("starts", "labels", "recordings", "onsets_s", "positions", "episodes")


def run_positions_of(positions: Tensor) -> Tensor:
    """Return how many windows come before each one without a break."""
    indices = torch.arange(len(positions))
    return indices - (indices * (positions.diff(prepend=positions[:1]) != 1)).cummax(dim=0).values


@dataclass(frozen=True, eq=False)
class Windows:
    """Disjoint windows in time order. A subset shares the store, and never reads outside its own windows."""

    store: Store
    length: int  # frames in a window
    starts: Tensor  # (windows,), as are the next five
    labels: Tensor
    recordings: Tensor  # the number of each window's recording
    onsets_s: Tensor  # on its recording's timeline
    positions: Tensor  # consecutive windows differ by 1, and windows around a gap by more
    episodes: Tensor  # the number of the seizure that a window shows or precedes, or -1
    halves: bool = False  # the store holds features, with those of a half-shifted window after each window's
    context: int = 0  # frames of context: a training batch holds so many before each window too

    def __len__(self) -> int:
        return len(self.starts)

    def subset(self, chosen: Tensor) -> Self:
        """Return the windows where the mask is true."""
        return replace(self, **{name: getattr(self, name)[chosen] for name in _PER_WINDOW})

    def chunks(self) -> Iterator[Tensor]:
        """Yield all windows in order, a few megabytes at a time, as (windows, channels, length)."""
        return map(self._at, self.starts.split(self._at_once))

    def mapped(self, function: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        """Return `function(signals, run_positions)` for all chunks, each (any, windows, ...), joined on the CPU.

        A window's run position is the number of windows that come before it without a break.
        """
        joined, done, run_positions = torch.empty(0), 0, run_positions_of(self.positions)
        for chunk in self.chunks():
            result = function(chunk, run_positions[done : done + len(chunk)])
            if not done:  # one allocation: small results kept between large temporaries would fragment the heap
                joined = result.new_empty((len(result), len(self), *result.shape[2:]), device="cpu")
            joined[:, done : (done := done + len(chunk))] = result
        return joined

    def sample(self) -> Tensor:
        """Return all windows or, of many, some that are evenly spread, as (windows, channels, length)."""
        return self._at(self.starts[:: math.ceil(len(self) / (4 * self._at_once))])

    def joined(self, first: int, count: int) -> Tensor:
        """Return `count` windows from `first` on, joined as (channels, samples)."""
        return self._at(self.starts[first : first + count]).transpose(0, 1).flatten(1)

    def start_of(self, index: int, count: float) -> Tensor:
        """Return up to `count` windows from the start of the unbroken run around `index`, as (channels, samples)."""
        runs = self.positions - torch.arange(len(self))  # constant within a run, and rising
        first, end = (int(torch.searchsorted(runs, runs[index], right=right)) for right in (False, True))
        return self.joined(first, min(math.ceil(count), end - first))

    def shuffled(self, batch_size: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield one pass in random order, as batches of (signals, labels). Windows are shifted at random."""
        starts = self._shifted_starts(torch.arange(len(self)))
        # Batches of nearly equal size: a last one of two or three windows would give a noisy gradient step.
        for batch in torch.randperm(len(self)).tensor_split(math.ceil(len(self) / batch_size)):
            yield self._with_context(batch, starts[batch]), self.labels[batch]

    def batches(self, indices: Tensor, batch_size: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the windows with these indices in order, as batches of (signals, labels)."""
        return (
            (self._with_context(batch, self.starts[batch]), self.labels[batch]) for batch in indices.split(batch_size)
        )

    def balanced(self, batch_size: int, batches: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield `batches` random batches of (signals, labels), in which every class is equally likely."""
        counts, by_class = self.labels.bincount(), self.labels.argsort(stable=True)
        for batch in range(batches):
            labels = (batch * batch_size + torch.arange(batch_size)) % len(counts)
            drawn = by_class[(counts.cumsum(0) - counts)[labels] + torch.randint(2**62, labels.shape) % counts[labels]]
            yield self._with_context(drawn, self._shifted_starts(drawn)), labels

    def _shifted_starts(self, indices: Tensor) -> Tensor:
        """Return the windows' starts, each shifted at random towards the next window if that adjoins it with its label.

        With features, only preictal windows are shifted, by half a window or not at all.
        """
        following, starts = (indices + 1).clamp(max=len(self) - 1), self.starts[indices]
        joined = self.starts[following] - starts == self.length * (1 + self.halves)
        joined &= self.labels[following] == self.labels[indices]
        if self.halves:
            return starts + (joined & (self.episodes[indices] >= 0)) * self.length * torch.randint(2, indices.shape)
        shifts = torch.zeros_like(starts)
        shifts[following > indices] = torch.randint(self.length, (int((following > indices).sum()),))
        return starts + joined * shifts

    def _with_context(self, indices: Tensor, starts: Tensor) -> Tensor:
        """Return windows with `context` frames before each. Where fewer exist, a channel's first sample is repeated."""
        if not self.context:
            return self._at(starts)
        contexts, rows = (starts - self._run_starts[indices]).clamp(max=self.context), []
        for start, context in zip(starts.tolist(), contexts.tolist(), strict=True):
            window = self.store.read(np.array([start - context]), context + self.length)[0]
            rows.append(np.pad(window, ((0, 0), (self.context - context, 0))))
        frames = np.stack(rows)
        # A missing window is all zeros, as is the padding. Signal before the last such gap is not used.
        counts = np.pad((frames[..., : self.context] != 0).cumsum(axis=-1), ((0, 0), (0, 0), (self.length, 0)))
        missing = counts[..., self.length :] == counts[..., : self.context]
        first = (missing * np.arange(1, self.context + 1)).max(axis=-1, keepdims=True)
        return torch.from_numpy(np.take_along_axis(frames, np.maximum(np.arange(frames.shape[-1]), first), axis=-1))

    @cached_property
    def _run_starts(self) -> Tensor:
        """For each window, the first frame of the unbroken run of windows that it belongs to."""
        steps = 1 + (self.starts.diff(prepend=self.starts[:1]) != self.length)
        return self.starts - self.length * run_positions_of(steps.cumsum(dim=0))

    @property
    def _at_once(self) -> int:
        return max(1, _VALUES_AT_ONCE // (self.length * self.store.channels))

    def _at(self, starts: Tensor) -> Tensor:
        return torch.from_numpy(self.store.read(starts.numpy(), self.length))
