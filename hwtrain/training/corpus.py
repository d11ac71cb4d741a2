"""What every corpus offers."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from lightning import LightningDataModule
from torch import Tensor

from hwtrain.errors import UserError, check_integer
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.windows import Windows


@dataclass(frozen=True)
class Task:
    """What a model must know of its data."""

    classes: tuple[str, ...]
    positive: int  # the class to detect
    channels: tuple[str, ...]
    sample_rate_hz: float
    window_samples: int


@dataclass(frozen=True)
class Epochs:
    """Training batches. Each iteration is one pass, drawn with torch's random numbers."""

    windows: Windows
    batch_size: int

    def __len__(self) -> int:
        return math.ceil(len(self.windows) / self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        return self.windows.shuffled(self.batch_size)


class Corpus(LightningDataModule, ABC):
    """Labelled recordings. A subclass reads them; windows, folds and batches are the same for all."""

    title: str  # for reports
    synthetic = False

    def __init__(self, classes: Sequence[str], positive: str | None, window_samples: int, batch_size: int) -> None:
        super().__init__()
        check_integer("data.window_samples", window_samples, 2)
        check_integer("data.batch_size", batch_size, 1)
        names = isinstance(classes, list | tuple) and all(isinstance(name, str) and name for name in classes)
        if not names or len(classes) < 2:
            raise UserError(f"data.classes={classes!r} is not valid: give a list of two or more, in brackets.")
        folded = [name.casefold() for name in classes]
        if positive is not None and str(positive).casefold() not in folded:
            raise UserError(f"data.positive={positive!r} is not a class: give one of {', '.join(classes)}.")
        self.classes = tuple(classes)
        self.positive = len(classes) - 1 if positive is None else folded.index(str(positive).casefold())
        self.window_samples, self.batch_size = window_samples, batch_size
        self.notes: list[str] = []  # what a reader of the scores should know about the data
        self.chosen: Tensor | None = None  # a mask of the windows to train on; None is all

    @abstractmethod
    def read(self) -> Sequence[Recording]:
        """All recordings, in an order that does not depend on where their files lie."""

    @cached_property
    def recordings(self) -> Sequence[Recording]:
        return self.read()

    @cached_property
    def windows(self) -> Windows:
        return Windows.cut(self.recordings, self.window_samples)

    @property
    def task(self) -> Task:
        first = self.recordings[0]
        return Task(self.classes, self.positive, first.channels, first.sample_rate_hz, self.window_samples)

    def fingerprints(self) -> dict[str, str]:
        """A digest of each recording, by which a saved run knows its data again."""
        return {
            recording.name: hashlib.sha256(recording.signal_v.astype("<f4").tobytes()).hexdigest()[:16]
            for recording in self.recordings
        }

    def train_dataloader(self) -> Epochs:
        return Epochs(self.windows if self.chosen is None else self.windows.subset(self.chosen), self.batch_size)
