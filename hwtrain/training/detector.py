"""What every model offers. Training, evaluation, ablation and the report use nothing else."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import torch
from lightning import LightningModule
from torch import Tensor
from torch.nn import functional
from torchmetrics import SumMetric
from torchmetrics.classification import MulticlassAccuracy

from hwtrain.chips import Chip, Hardware
from hwtrain.cost.table import Cost
from hwtrain.errors import UserError
from hwtrain.memory import check_fits
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Epochs, Task

Kind = TypeVar("Kind", bound=Hardware)
Exported = tuple[Mapping[str, bytes], Mapping[str, Any]]  # files by their names, and the manifest
_ROWS_AT_ONCE = 4096  # single-channel windows


class CellMap(NamedTuple):
    """A picture of one part of a chip."""

    title: str
    values: Tensor  # (rows, columns)
    quantity: str  # with its unit
    marks: Mapping[str, Tensor]  # named masks of cells to point out


class Stream(Protocol):
    """Signals to outputs. A model that remembers keeps its state from call to call.

    `places` counts, for each window, those that came before it without a break. Without it, each stands alone.
    """

    def __call__(self, signals_v: Tensor, places: Tensor | None = None) -> Tensor: ...


class Alarms(NamedTuple):
    """For a model whose decisions are the events, with no smoothing or threshold fitted after them."""

    merge_s: float = 0.0  # events with no longer a pause between them are one
    lead_s: float = 0.0  # an event is taken to begin this long before its first decision
    trail_s: float = 0.0


class Activity(NamedTuple):
    """Inside a spiking network, over one stretch of one channel."""

    bands_hz: Sequence[tuple[float, float]]
    filtered_v: Tensor  # (bands, samples)
    inputs: Tensor  # (2 x bands, steps): UP and DOWN of each band
    spikes: Tensor  # (neurons, steps)


class Variant(NamedTuple):
    """A smaller version of a model, on one chip."""

    pairs: int  # of a feature and a channel
    power_w: float
    stream: Stream


class SecondOpinion(NamedTuple):
    """The last stage in MemTorch."""

    on_chips: Callable[[Sequence[Chip], Epochs], Stream]
    unexpressed: Sequence[str]  # the hardware's settings that it goes without


class Baseline(Protocol):
    """A rule so simple that a model must beat it."""

    alarms: Alarms | None

    def fit(self, windows: Windows) -> None: ...

    def logits(self, signals_v: Tensor, places: Tensor | None = None) -> Tensor: ...

    def describe(self) -> str: ...


class Detector(LightningModule, ABC):
    """A classifier of windows that is trained in stages, and keeps the weights of each.

    The first stage is the software model. The last is the one meant for chips. Signals are (windows, channels,
    samples) in volts, or (windows, channels, features) if the task has features. Random numbers come from torch,
    which the caller seeds.
    """

    stages: ClassVar[Mapping[str, str]]  # name to title, in training order
    evaluation_keys: ClassVar[Sequence[str]] = ()  # settings that may change after training
    any_channels = False  # whether it takes any number of channels, whatever their names
    remembers = False  # whether a window's output depends on the windows before it
    alarms: Alarms | None = None
    lowest_rate_hz = 0.0  # of a recording that it can read
    notes: Sequence[str] = ()  # for the reader of its scores
    formats: Sequence[str] = ()  # in which it can be exported
    fixed_stages: Sequence[str] = ()  # those that need no epochs
    measured_for_cost = ""  # in words, what `measure` takes from the training data
    bytes_per_window = 0  # the least that a training step needs for each window of its batch
    signal_buffers: Sequence[str] = ()  # the names of buffers that hold stretches of the recordings
    rules: Sequence[str] = ()  # other decision rules, whose ROC curves the report compares

    def __init__(self, task: Task, hardware: Hardware) -> None:
        super().__init__()
        self.task, self.hardware = task, hardware
        self.stage = next(iter(self.stages))  # the one in training
        self.log_prefix = ""
        self.transferred_epochs: int | None = None  # for each stage, once it starts from another model
        self._loss = SumMetric(nan_strategy="disable")
        self._accuracy = MulticlassAccuracy(len(task.classes), average="micro", validate_args=False)

    @abstractmethod
    def epochs(self, stage: str) -> int:
        """How long a stage trains. With 0 it only takes over the weights of the stage before."""

    @abstractmethod
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Start a stage from the one before it."""

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Fix whatever a stage still takes from the training data."""

    @abstractmethod
    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """A stage's output as it was trained, (windows, classes)."""

    @abstractmethod
    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """A stage on chips of any hardware. Its outputs are (chips, windows, classes).

        Only `training` may be fitted to. It is None only for the last stage on the model's own hardware.
        """

    @abstractmethod
    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Of the last stage on a chip. `figures` are the `cost` settings."""

    def measure(self, hardware: Hardware, training: Epochs) -> None:
        """Run the last stage on this hardware, and keep what `cost` needs of its activity."""

    def reserve(self, values_in_a_sample: int, remedy: str) -> None:
        """State the floats that training keeps for each sample of a channel, before anything of that size is made."""
        self.bytes_per_window = 4 * values_in_a_sample * len(self.task.channels) * self.task.window_samples
        check_fits(self.bytes_per_window, "one window in this model", remedy)

    def off_chip(self, stage: str) -> Stream:
        """A stage in software. Its outputs are (1, windows, classes)."""

        def logits(signals_v: Tensor, places: Tensor | None = None) -> Tensor:
            batches = signals_v.split(max(1, _ROWS_AT_ONCE // signals_v.shape[1]))
            return torch.cat([self.logits(batch, stage) for batch in batches])[None]

        return logits

    def log_prior(self, training: Epochs) -> Tensor:
        """What is added to the logits before a window is judged."""
        return training.log_prior

    def rule_scores(self, hardware: Hardware, chip: Chip) -> Stream:
        """Its outputs are (rules, windows), and higher for the positive class."""
        raise NotImplementedError

    def variants(self, hardware: Hardware, chip: Chip, figures: Mapping[str, Any]) -> Sequence[Variant]:
        """The report plots their scores against their size and their power."""
        return []

    def second_opinion(self, hardware: Hardware) -> SecondOpinion:
        raise UserError("backend=memtorch is for the parallel CNN, whose layers MemTorch has. Leave it out.")

    def design(self) -> list[dict[str, float | str]]:
        """The analog settings of the last stage, a row for each part."""
        return []

    def start_from(self, weights: Mapping[str, Tensor], epochs: int) -> None:
        """Take over another model's state dict, and from now on train only the last layers."""
        raise UserError(
            f"transfer.run is given, but {type(self).__name__} cannot start from another run. Leave it out."
        )

    def cell_maps(self, hardware: Hardware, chip: Chip, training: Epochs) -> list[CellMap]:
        """Pictures of the last stage on a chip."""
        return []

    def activity(self, start_v: Tensor, signal_v: Tensor, hardware: Hardware, chip: Chip) -> Activity | None:
        """Of the last stage, on a short stretch of a channel that begins with `start_v`."""
        return None

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """The last stage, in one of its `formats`."""
        raise NotImplementedError

    def batches(self, training: Epochs) -> Iterable[tuple[Tensor, ...]]:
        """What `training_step` is given."""
        return training

    def augment(self, signals_v: Tensor) -> Tensor:
        return signals_v

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        return functional.cross_entropy(logits, labels)

    def forward(self, signals_v: Tensor) -> Tensor:
        return self.logits(signals_v, self.stage)

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        signals_v, labels = batch
        signals_v = self.augment(signals_v)
        logits = self(signals_v)
        return self.recorded(self.loss(signals_v, logits, labels), logits, labels)

    def recorded(self, loss: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        self._loss.update(loss.detach() / (self.trainer.num_training_batches * self.trainer.world_size))
        self._accuracy.update(logits.detach(), labels)
        return loss

    def on_train_epoch_end(self) -> None:
        loss, accuracy = float(self._loss.compute()), self._accuracy.compute()
        self._loss.reset()
        self._accuracy.reset()
        if not math.isfinite(loss):
            raise UserError(
                f"the loss became {loss} in epoch {self.current_epoch} of the {self.stage} stage. "
                "Lower the learning rates up to that stage, and give a new out."
            )
        name = f"{self.log_prefix}{self.stage}"
        if self.logger is not None:
            metrics = {f"{name}/train_loss": loss, f"{name}/train_accuracy": float(accuracy)}
            self.logger.log_metrics(metrics | {"epoch": self.current_epoch}, self.global_step - 1)


def hardware_of(kind: type[Kind], hardware: Hardware, preset: str) -> Kind:
    if not isinstance(hardware, kind):
        raise UserError(f"this model runs on {kind.__name__}, not on {type(hardware).__name__}. Use hardware={preset}.")
    return hardware


def check_signal_task(task: Task) -> None:
    if task.features:
        raise UserError(
            "this model is driven by the signal itself, and prediction gives features. Use the parallel CNN."
        )
