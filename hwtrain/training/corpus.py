"""The base class of all corpora, and what it gives a model: the task and the training batches."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from lightning import LightningDataModule
from torch import Tensor

from hwtrain.config.yaml_files import preset
from hwtrain.errors import UserError, check_choice, check_integer, check_names, check_number
from hwtrain.recordings.annotations.targets import tally
from hwtrain.recordings.events import Event
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.store import SomeChannels
from hwtrain.recordings.windowing.cutting import Cut, cut
from hwtrain.recordings.windowing.plan import Plan, Recipe
from hwtrain.recordings.windowing.related import Relatives, find_relatives
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.utils.plugins import locate

SEGMENTS, DETECTION = "segments", "detection"

_CHANNELS_IN_A_BATCH = 128
_SMALLEST_BATCH = 16


def task_kind(name: str, settings: Mapping[str, Any] | None = None) -> Any:
    """Return the `TaskKind` that `data.task` names: one of conf/shared/tasks.yaml, or a user's `package.Class`."""
    built_in = preset("shared/tasks.yaml")
    if "." not in str(name):
        check_choice("data.task", name, list(built_in))
    kind = locate("data.task", built_in.get(str(name), name))
    if not hasattr(kind, "for_recordings"):
        raise UserError(f"data.task={name} is not a kind of task. Give a subclass of hwtrain.tasks.kind.TaskKind.")
    return kind(name, settings or {})


@dataclass(frozen=True)
class Task:
    """What a model must know of its data.

    Attributes:
        classes: The names of the classes, in the order of the logits.
        positive: The number of the class to detect.
        channels: The names of a window's channels.
        sample_rate_hz: The rate of a window's samples.
        window_samples: The length of a window.
        kind: The name of the kind of task, as in `data.task`.
        features: The features that a window holds in place of its samples, if any.
        montage: Whether the channels were asked for by name.
        subjects: The number of subjects, where all recordings without one count as one.
    """

    classes: tuple[str, ...]
    positive: int
    channels: tuple[str, ...]
    sample_rate_hz: float
    window_samples: int
    kind: str = SEGMENTS
    features: tuple[str, ...] = ()
    montage: bool = False
    subjects: int = 1

    @property
    def window_s(self) -> float:
        """The length of a window in seconds."""
        return self.window_samples / self.sample_rate_hz

    @property
    def per_channel(self) -> bool:
        """Whether the events are brief ones that each channel has for itself, as HFOs are."""
        return bool(task_kind(self.kind).per_channel)


@dataclass(frozen=True)
class Epochs:
    """Training batches of (signals, labels). Each iteration is one epoch, drawn with torch's random numbers.

    Signals are (batch, channels, samples) in volts, unless the task has features, and labels are (batch,).

    Attributes:
        windows: The windows to train on.
        batch_size: The most windows in a batch.
        balanced_batches: The number of batches in an epoch, in which every class is equally likely. None is one
            shuffled pass over the windows.
    """

    windows: Windows
    batch_size: int
    balanced_batches: int | None = None

    def __len__(self) -> int:
        return self.balanced_batches or math.ceil(len(self.windows) / self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        if self.balanced_batches:
            return self.windows.balanced(self.batch_size, self.balanced_batches)
        return self.windows.shuffled(self.batch_size)

    def with_lead(self, samples: int) -> "Epochs":
        """Return batches in which each window is preceded by this many earlier samples, to warm up a model's state."""
        return replace(self, windows=replace(self.windows, context=samples))

    def batches_of(self, most: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Return batches that hold about `most` windows, or all if there are fewer. Every class comes early."""
        if self.balanced_batches:
            return self.windows.balanced(self.batch_size, math.ceil(min(most, len(self.windows)) / self.batch_size))
        labels, order = self.windows.labels, torch.randperm(len(self.windows))
        firsts = [int(order[labels[order] == label][0]) for label in labels.unique()]
        indices = torch.tensor(list(dict.fromkeys([*firsts, *order[:most].tolist()])))
        return self.windows.batches(indices, self.batch_size)

    @property
    def log_prior(self) -> Tensor:
        """The offsets that restore the classes' real frequencies in the logits of a model trained on these batches."""
        counts = self.windows.labels.bincount()
        return (counts / counts.max()).log() if self.balanced_batches else torch.zeros(len(counts))


class Corpus(LightningDataModule, ABC):
    """Labelled recordings. A subclass finds them; windows, folds and batches are the same for all.

    A subclass sets `title`, defines `read` and calls `name_classes`. conf/shared/windows.yaml explains the arguments,
    which are `data` settings.

    Attributes:
        title: What reports call the data.
        synthetic: Whether the data is generated, which every report then says. Its sizes are not checked.
        cut_elsewhere: Whether several recordings may be cut from one longer one, and so leak between folds.
        classes: The names of the classes, in the order of the logits.
        positive: The number of the class to detect.
        recipe: How channels are chosen, resampled and cut into windows. `read` may refine it.
        notes: Sentences on the data for the reader of the scores.
        chosen: A mask of the windows that `train_dataloader` gives, as (windows,). None is all. See `for_training`.
        batches: The function that makes the training batches from `Epochs`.
    """

    title: str
    synthetic = False
    cut_elsewhere = False
    classes: tuple[str, ...]  # `name_classes` sets these two, in `read` at the latest
    positive: int

    def __init__(
        self,
        *,
        window_samples: int,
        window_s: float | None = None,
        resample_hz: float | None = None,
        batch_size: int | None = None,
        balanced_batches: int | None = None,
        exclude_channels: Sequence[str] | None = None,
    ) -> None:
        super().__init__()
        check_integer("data.window_samples", window_samples, 2)
        check_number("data.window_s", window_s, above=0, or_none=True)
        check_integer("data.batch_size", batch_size, 1, or_none=True)
        check_integer("data.balanced_batches", balanced_batches, 1, or_none=True)
        check_number("data.resample_hz", resample_hz, above=0, or_none=True)
        excluded = check_names("data.exclude_channels", exclude_channels)
        self.recipe = Recipe(window_samples, window_s, excluded, resample_hz)
        self.batch_size, self.balanced_batches = batch_size, balanced_batches
        self.notes: list[str] = []
        self.chosen: Tensor | None = None
        self.batches: Callable[[Epochs], Iterable[tuple[Tensor, ...]]] = lambda epochs: epochs

    @abstractmethod
    def read(self) -> Sequence[Recording]:
        """Return all recordings, in an order that does not depend on where their files lie."""

    def name_classes(self, classes: Sequence[str], positive: str | None) -> None:
        """Set the names of the classes, and the one to detect. With `positive` None, that is the last."""
        names = isinstance(classes, list | tuple) and all(isinstance(name, str) and name for name in classes)
        if not names or len(classes) < 2:
            raise UserError(f"data.classes={classes!r} is not valid: give a list of two or more, in brackets.")
        folded = [name.casefold() for name in classes]
        if positive is not None and str(positive).casefold() not in folded:
            raise UserError(f"data.positive={positive!r} is not a class: give one of {', '.join(classes)}.")
        self.classes = tuple(classes)
        self.positive = len(classes) - 1 if positive is None else folded.index(str(positive).casefold())

    @cached_property
    def plan(self) -> Plan:
        """The recordings with the channels, rate and window that they will share."""
        recordings = self.read()  # first, since it may refine the recipe
        return Plan(recordings, self.recipe)

    @cached_property
    def wanted_kind(self) -> Any:
        """The `TaskKind` that the settings ask for. A subclass may set it."""
        return task_kind(DETECTION)

    @cached_property
    def kind(self) -> Any:
        """The `TaskKind` that labels, divides, scores and reports these recordings."""
        return self.wanted_kind.for_recordings(self.plan.recordings)

    @cached_property
    def task(self) -> Task:
        """What a model must know of the data. Only the files' headers are read for it."""
        plan, kind = self.plan, self.kind
        shape, montage = (plan.channels, plan.sample_rate_hz, plan.window_samples), bool(plan.recipe.channels)
        montage, subjects = montage and not kind.per_channel, len({recording.subject for recording in plan.signals})
        return Task(self.classes, self.positive, *shape, kind.name, kind.features, montage, subjects)

    def outline(self) -> Task:
        """Return the task, as far as it can be known without getting any data."""
        return self.task

    @cached_property
    def cut(self) -> Cut:
        """The recordings cut into labelled windows. The first use reads all the signal."""
        result = cut(self.plan, self.kind, self.task.positive, is_screened=not self.synthetic)
        self.notes += [*self.plan.notes, *result.notes]
        counts = result.windows.labels.bincount(minlength=len(self.classes))
        if not counts.all():
            causes, remedy = " ".join(result.notes[-1:]), self.kind.remedy_for_empty_class
            raise UserError(f"the data has no {self.classes[int(counts.argmin())]} window. {causes} {remedy}")
        return result

    @property
    def recordings(self) -> Sequence[Recording]:
        """The recordings that have windows, in the order that `windows.recordings` numbers them."""
        return self.cut.recordings

    @property
    def windows(self) -> Windows:
        """The labelled windows of all recordings."""
        return self.cut.windows

    @cached_property
    def relatives(self) -> Relatives:
        """The groups of recordings that are not independent of each other."""
        return find_relatives(self.plan, self.recordings, self.classes)

    def with_channels(self, names: Sequence[str]) -> Self:
        """Return the same windows with only these of the task's channels."""
        store = SomeChannels(self.windows.store, [self.task.channels.index(name) for name in names])
        fewer = copy.copy(self)
        fewer.cut = replace(self.cut, windows=replace(self.windows, store=store))
        fewer.task = replace(self.task, channels=tuple(names), montage=True)
        return fewer

    def label_tally(self) -> list[dict[str, Any]]:
        """Return a row for each label or class, with a count, a duration and whether it is positive."""
        recordings = self.plan.recordings
        segments = [Event(0, r.source.duration_s, self.classes[r.label]) for r in recordings if r.label is not None]
        taken = [segment for segment in segments if segment.label == self.classes[self.positive]]
        taken += [event for recording in recordings for event in recording.events or ()]
        others = [segment for segment in segments if segment.label != self.classes[self.positive]]
        others += [event for recording in recordings for event in (*recording.untaken, *recording.others)]
        return tally(taken, others, "segment" if segments else "event")

    def fingerprints(self) -> dict[str, str]:
        """Return a digest of each recording by its name, by which a saved run recognises its data."""
        return {recording.name: digest for recording, digest in zip(self.recordings, self.cut.digests, strict=True)}

    def epochs(self, chosen: Tensor | None) -> Epochs:
        """Return the training batches of the windows where a mask of (windows,) is true, or of all with None."""
        batch_size = self.batch_size or max(_SMALLEST_BATCH, _CHANNELS_IN_A_BATCH // len(self.task.channels))
        windows = self.windows if chosen is None else self.windows.subset(chosen)
        return Epochs(windows, batch_size, self.balanced_batches)

    def for_training(self, chosen: Tensor | None, batches: Callable[[Epochs], Iterable[tuple[Tensor, ...]]]) -> Self:
        """Return a copy for one model's training, whose `train_dataloader` gives these batches of these windows."""
        _ = self.windows  # read first, so that all copies share the signal
        training = copy.copy(self)
        training.chosen, training.batches = chosen, batches
        return training

    def train_dataloader(self) -> Iterable[tuple[Tensor, ...]]:
        """Return the batches of the `chosen` windows, for Lightning."""
        return self.batches(self.epochs(self.chosen))
