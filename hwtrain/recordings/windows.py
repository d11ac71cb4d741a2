"""Windows of equal length, cut from recordings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from hwtrain.errors import UserError
from hwtrain.recordings.recording import Recording


@dataclass(frozen=True, eq=False)
class Windows:
    """Disjoint windows in time order. A subset shares the signal, and never reads outside its own windows."""

    signal_v: Tensor  # (channels, samples): all recordings, end to end
    length: int
    starts: Tensor  # (windows,)
    labels: Tensor  # (windows,)
    recordings: Tensor  # (windows,): the number of each window's recording

    @classmethod
    def cut(cls, recordings: Sequence[Recording], length: int) -> Self:
        """As many whole windows as fit, from the start of each recording."""
        counts = torch.tensor([recording.signal_v.shape[1] // length for recording in recordings])
        if not counts.all():
            short = recordings[int(counts.argmin())]
            raise UserError(
                f"{short.name} has {short.signal_v.shape[1]} samples, fewer than data.window_samples={length}. "
                "Shorten the window."
            )
        parts = [torch.tensor(each.signal_v[:, : n * length]) for each, n in zip(recordings, counts, strict=True)]
        numbers = torch.repeat_interleave(counts)
        labels = torch.tensor([recording.label for recording in recordings])[numbers]
        return cls(torch.cat(parts, dim=1), length, length * torch.arange(len(numbers)), labels, numbers)

    def __len__(self) -> int:
        return len(self.starts)

    def subset(self, chosen: Tensor) -> Self:
        """The windows where the mask is true."""
        return replace(self, starts=self.starts[chosen], labels=self.labels[chosen], recordings=self.recordings[chosen])

    def signals(self) -> Tensor:
        """All windows, as (windows, channels, length)."""
        return self._at(self.starts)

    def shuffled(self, batch_size: int) -> Iterator[tuple[Tensor, Tensor]]:
        """One pass in random order, as (signals, labels). A window slides at random into its successor in this set."""
        joined = (self.starts.diff() == self.length) & (self.recordings.diff() == 0) & (self.labels.diff() == 0)
        starts = self.starts.clone()
        starts[:-1] += joined * torch.randint(self.length, joined.shape)
        # Batches of nearly equal size: a last one of two or three windows would make a wild step.
        for batch in torch.randperm(len(self)).tensor_split(math.ceil(len(self) / batch_size)):
            yield self._at(starts[batch]), self.labels[batch]

    def _at(self, starts: Tensor) -> Tensor:
        return self.signal_v.unfold(1, self.length, 1)[:, starts].transpose(0, 1)
