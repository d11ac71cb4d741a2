"""The interface of all readers: a signal file's header, and its samples on request."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError, check_names, check_number
from hwtrain.recordings.events import Event
from hwtrain.recordings.refusals import refuse
from hwtrain.recordings.signal_names import names_brain, other_signals
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.tables.units import VOLTS, scale_of

Samples = NDArray[np.float64]

_SLOWEST_BRAIN_HZ = 30.0


def volts_per(unit: str) -> float | None:
    """Return the volts in one of this unit, such as 1e-6 for "uV", or None if the unit is not a voltage."""
    return scale_of(unit, VOLTS)


@dataclass(frozen=True)
class Hints:
    """The `data` settings that supply what a file does not state."""

    sample_rate_hz: float | None = None
    unit: str = "uV"
    channel_names: Sequence[str] | None = None
    variable: str | None = None
    columns: Columns = field(default_factory=Columns)

    def __post_init__(self) -> None:
        check_number("data.sample_rate_hz", self.sample_rate_hz, above=0, or_none=True)
        if not isinstance(self.unit, str) or volts_per(self.unit) is None:
            raise UserError(f"data.unit={self.unit!r} is not valid: give V, mV, uV or nV.")
        object.__setattr__(self, "channel_names", check_names("data.channel_names", self.channel_names) or None)

    @property
    def volts(self) -> float:
        """The size of `unit` in volts."""
        return volts_per(self.unit) or 1.0


class Channel(NamedTuple):
    """A channel as its file's header describes it."""

    name: str
    sample_rate_hz: float
    unfit: str = ""  # if the file marks it as no usable brain signal, the reason


class ContinuousPart(NamedTuple):
    """A part of a recording that has no gaps."""

    onset_s: float
    duration_s: float


class Source(ABC):
    """An open signal file. Samples are read only on request, and times count from the first sample."""

    channels: list[Channel]
    parts: Sequence[ContinuousPart]
    named = True  # false if the channels are only numbered
    start: datetime | None = None
    first_time_s = 0.0  # the time that the file's own times give its first sample
    subject: str | None = None  # if the file names one that can tell its recordings from others'
    annotations: Sequence[Event] | None = None  # None if the format has no place for them
    cut_short = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]  # those that the samples depend on
        self.cut_marks: list[Path] = []  # files of marks that are cut short before the signal ends
        self.notes: list[str] = []  # anything unusual, as phrases that follow the file's name in a sentence

    @abstractmethod
    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        """Return samples `first` up to `last` of a continuous part, as (channels, samples) in volts, of one rate."""

    def mark_unfit(self, reasons: Iterable[str]) -> None:
        """Give each channel its reason, if any, for being no usable brain signal. An earlier reason stays."""
        pairs = zip(self.channels, reasons, strict=True)
        self.channels = [channel._replace(unfit=channel.unfit or reason) for channel, reason in pairs]

    def check_marks_are_whole(self) -> None:
        """Refuse to take `annotations` for all the events if some may be lost, since those would be background."""
        for file in self.cut_marks:
            remedy = f"Get it again, remove it, or list the events in {self.path.stem}_events.tsv"
            refuse(str(file), "is empty or cut short, so a seizure may be missing from its marks", remedy)

    @property
    def duration_s(self) -> float:
        """The time from the first sample to the end of the last, with any gaps."""
        return sum(self.parts[-1])

    @property
    def sample_rate_hz(self) -> float:
        """The most common rate among the brain signals. In a tie it is the highest."""
        return brain_rate_hz(tuple(self.channels))


@lru_cache(maxsize=256)
def brain_rate_hz(channels: Sequence[Channel]) -> float:
    """Return the commonest rate of the channels that are named as brain signals, or else of those that could be one."""
    usable = [channel for channel in channels if not channel.unfit] or channels
    others = other_signals([channel.name for channel in usable])
    possible = [channel for channel in usable if channel.name not in others] or usable
    fast = [channel for channel in possible if channel.sample_rate_hz >= _SLOWEST_BRAIN_HZ] or possible
    counts = Counter(channel.sample_rate_hz for channel in [c for c in fast if names_brain(c.name)] or fast)
    return max(counts, key=lambda rate: (counts[rate], rate))


class Absent(Source):
    """A file that a corpus lists and the folder lacks. Its seizures still count when others are labelled."""

    def __init__(self, path: Path, channels: list[Channel], duration_s: float) -> None:
        super().__init__(path)
        self.channels, self.parts = channels, [ContinuousPart(0.0, duration_s)]
        self.notes.append("is missing")

    def read(self, part: int, channels: Sequence[int], first: int, last: int) -> Samples:
        raise UserError(f"{self.path} is missing. Get it again.")


class NoSignalError(UserError):
    """The error for a file of a kind that could hold a signal, but that holds something else."""
