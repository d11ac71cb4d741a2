"""Running a circuit continuously, so that it keeps its state from window to window as a chip does."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import Chip
from hwtrain.errors import check_choice
from hwtrain.frontend import Amplifiers
from hwtrain.training.abilities import Stream

Advance = Callable[[Tensor, Tensor, Any], tuple[Tensor, Any]]

_VALUES_AT_ONCE = 1 << 22


def is_offline(protocol: str) -> bool:
    """Check `model.protocol`, and return whether it is "offline", which uses signal that a chip would not have yet."""
    check_choice("model.protocol", protocol, ("causal", "offline"))
    return protocol == "offline"


def unbroken_parts(run_positions: Tensor | None, windows: int, at_once: int) -> Iterator[tuple[slice, bool]]:
    """Yield slices of up to `at_once` windows that hold no break, and whether each comes after one.

    Without `run_positions`, every window comes after a break.
    """
    starts = set(range(windows) if run_positions is None else (run_positions == 0).nonzero()[:, 0].tolist())
    for begin, end in pairwise(sorted({0, *starts, windows})):
        for first in range(begin, end, at_once):
            yield slice(first, min(first + at_once, end)), first in starts


def in_groups(chips: Sequence[Chip], at_once: int, stream_on: Callable[[Sequence[Chip]], Stream]) -> Stream:
    """Return a stream on all the chips that works on `at_once` of them at a time, to bound the memory."""
    streams = [stream_on(chips[first : first + at_once]) for first in range(0, len(chips), at_once)]
    return lambda signals_v, run_positions=None: torch.cat([stream(signals_v, run_positions) for stream in streams])


class Continuous:
    """A stream of a circuit behind its amplifiers. It starts from rest only after a break in the recording.

    A channel's first sample is subtracted as its offset, as if the signal had long been at that level. The offset is
    taken again when a missing channel comes back.

    Args:
        amplifiers: The chips' amplifiers.
        advance: The circuit. It takes the amplified signal of (chips, channels, time), the same windows as recorded,
            and its state, which is None after a break. It returns outputs of (chips, windows, ...) and the next state.
        width: About how many values the circuit computes for each sample on each chip, to bound the memory.
    """

    def __init__(self, amplifiers: Amplifiers, advance: Advance, width: int) -> None:
        self.amplifiers, self.advance, self.width = amplifiers, advance, width
        self._state: Any = None
        self._last: tuple[Tensor, Tensor] | None = None  # the last window's offsets, and its live channels

    def __call__(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return the outputs for signals of (windows, channels, samples)."""
        at_once = _VALUES_AT_ONCE // (len(self.amplifiers.chips) * self.width * signals_v[0].numel()) + 1
        outputs = []
        for part, restarts in unbroken_parts(run_positions, len(signals_v), at_once):
            if restarts:
                self._state = self._last = None
            amplified_v = self.amplifiers(signals_v[part], None if run_positions is None else run_positions[part])
            centred_v = self._without_offsets(amplified_v, signals_v[part].ne(0).any(dim=-1))
            output, self._state = self.advance(centred_v.transpose(1, 2).flatten(2), signals_v[part], self._state)
            outputs.append(output)
        return torch.cat(outputs, dim=1)

    def _without_offsets(self, amplified_v: Tensor, live: Tensor) -> Tensor:
        first_v = amplified_v[..., 0]
        held_v, was_live = self._last or (first_v[:, :1], torch.zeros_like(live[:1]))
        comes_on = live & ~torch.cat([was_live, live[:-1]])
        latest = (comes_on * torch.arange(1, len(live) + 1, device=live.device)[:, None]).cummax(dim=0).values
        offsets_v = torch.cat([held_v, first_v], dim=1).gather(1, latest.expand_as(first_v))
        self._last = offsets_v[:, -1:], live[-1:]
        return (amplified_v - offsets_v[..., None]) * live[..., None]
