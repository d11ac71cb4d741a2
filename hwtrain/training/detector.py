"""The base class of every model. The optional interfaces are in `abilities`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar, runtime_checkable

import torch
from lightning import LightningModule
from torch import Tensor
from torch.nn import functional
from torchmetrics import SumMetric
from torchmetrics.classification import MulticlassAccuracy

from hwtrain.chips import Chip, Hardware
from hwtrain.cost.account import Account, Signal, whole_chip
from hwtrain.cost.table import Cost, own_figures
from hwtrain.errors import UserError
from hwtrain.frontend.amplifier import Amplifiers, with_random_amplifiers
from hwtrain.frontend.hardware import FrontEnd, front_end_of
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.abilities import Stream
from hwtrain.training.corpus import Epochs, Task
from hwtrain.utils.memory import check_fits

Kind = TypeVar("Kind", bound=Hardware)
_ROWS_AT_ONCE = 4096  # single-channel windows


class Alarms(NamedTuple):
    """A fixed rule that turns a model's decisions into events, in place of a fitted smoothing and threshold."""

    merge_s: float = 0.0  # events with at most this pause between them are merged
    lead_s: float = 0.0  # an event is taken to begin this long before its first decision
    trail_s: float = 0.0  # and to end this long after its last


class Baseline(Protocol):
    """A simple reference detector, which a useful model must beat."""

    alarms: Alarms | None

    def fit(self, windows: Windows) -> None:
        """Choose the rule from a fold's training windows."""

    def logits(self, signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
        """Return the rule's outputs as (windows, classes)."""

    def describe(self) -> str:
        """Return what the rule puts a threshold on, in words."""


@runtime_checkable
class FitsToScore(Protocol):
    """A baseline that can be fitted to any score."""

    def fit_to_score(self, windows: Windows, score: Callable[[Tensor], float]) -> None:
        """Choose the rule whose logits of these windows, as (windows, classes), get the best `score`."""


class Detector(LightningModule, ABC):
    """A classifier of windows that is trained in stages, and keeps the weights of each.

    A subclass names its `stages`, and defines `epochs`, `logits`, `on_chips`, `cost` and Lightning's
    `configure_optimizers`. The first stage is the software model, and the last is the one meant for chips. Signals are
    (windows, channels, samples) in volts, or (windows, channels, features) if the task has features. Random numbers
    come from torch, which the caller seeds.

    Args:
        task: The classes, channels, rate and window of the data.
        hardware: The hardware to train for.

    Attributes:
        stages: Each stage's name and title, in training order.
        stage: The stage that is being trained.
        fixed_stages: The stages that need no epochs.
        evaluation_keys: The `model` settings that `eval` may change.
        any_channels: Whether the model takes any number of channels, whatever their names.
        by_channel: Whether it has separate weights for each of the task's channels. They are used for inputs with
            that number of channels.
        remembers: Whether a window's output depends on the windows before it.
        offline: Whether it uses signal that a chip would not have yet. All outputs then carry a warning.
        has_front_end: Whether the model applies `amplified` and `amplifiers_of` itself, inside `logits` and `on_chips`,
            as it must to simulate many chips in one pass. If not, the signal is amplified before they get it.
        alarms: How decisions become events. With None, smoothing and thresholds are fitted to the training data.
        lowest_rate_hz: The lowest sampling rate of a recording that `detect` accepts.
        bytes_per_window: The least memory that a training step needs for each window of its batch.
        notes: Caveats that are shown with the model's scores.
    """

    stages: ClassVar[Mapping[str, str]]
    fixed_stages: Sequence[str] = ()
    evaluation_keys: ClassVar[Sequence[str]] = ()
    any_channels = False
    by_channel = False
    remembers = False
    offline = False
    has_front_end = False
    alarms: Alarms | None = None
    lowest_rate_hz = 0.0
    bytes_per_window = 0
    notes: Sequence[str] = ()

    def __init__(self, task: Task, hardware: Hardware) -> None:
        super().__init__()
        self.task, self.hardware = task, hardware
        self.stage = next(iter(self.stages))
        self.log_prefix = ""
        self._loss = SumMetric(nan_strategy="disable")
        self._accuracy = MulticlassAccuracy(len(task.classes), average="micro", validate_args=False)

    @abstractmethod
    def epochs(self, stage: str) -> int:
        """Return how many epochs a stage trains for. With 0 it only takes over the weights of the stage before."""

    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Start a stage from the one before it, and fit what it needs, such as a scale, to the training data."""

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Set the values that a trained stage still needs from the training data, such as its converters' ranges."""

    @abstractmethod
    def logits(self, signals_v: Tensor, stage: str) -> Tensor:
        """Return a stage's logits as (windows, classes). This is the forward pass of training."""

    @abstractmethod
    def on_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return a stream that runs a stage on chips of any hardware, with outputs of (chips, windows, classes).

        Any calibration must use `training` alone. It is None only for the last stage on the model's own hardware.
        """

    @abstractmethod
    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the area, power and latency of the last stage on `hardware`. `figures` are the `cost` settings."""

    def account(self, hardware: Hardware, figures: Mapping[str, Any], cost: Cost | None = None) -> Account:
        """Return the whole chip's cost: `cost`, by default that of the last stage, plus the circuits around it."""
        task, cost = self.task, cost or self.cost(hardware, own_figures(figures))
        noise_v = front_end_of(hardware).noise_v
        signal = Signal(len(task.channels), task.sample_rate_hz, task.window_s, noise_v, not task.features)
        return whole_chip(cost, signal, figures)

    def on_whole_chips(self, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs | None) -> Stream:
        """Return `on_chips` with the chips' amplifiers included. It is the entry point for every run on chips."""
        if self.has_front_end:
            return self.on_chips(stage, hardware, chips, training)
        return self.behind_amplifiers(hardware, chips, lambda group: self.on_chips(stage, hardware, group, training))

    def behind_amplifiers(
        self, hardware: Hardware, chips: Sequence[Chip], stream_on: Callable[[Sequence[Chip]], Stream]
    ) -> Stream:
        """Return a stream that puts the signal through each chip's amplifiers, and then through `stream_on([chip])`."""
        if not self.front_end_on(hardware).amplifier_faults:
            return stream_on(chips)
        pairs = [(self.amplifiers_of(hardware, [chip]), stream_on([chip])) for chip in chips]

        def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            return torch.cat([stream(amplify(signals_v, run_positions)[0], run_positions) for amplify, stream in pairs])

        return logits

    def front_end_on(self, hardware: Hardware) -> FrontEnd:
        """Return the front end to simulate. It is perfect for features, which are computed straight from the files."""
        return FrontEnd() if self.task.features else front_end_of(hardware)

    def amplifiers_of(self, hardware: Hardware, chips: Sequence[Chip]) -> Amplifiers:
        """Return the amplifiers of these chips, in their initial state."""
        return Amplifiers(self.front_end_on(hardware), chips, self.task.sample_rate_hz)

    def amplified(
        self, signals_v: Tensor, stage: str, hardware: Hardware | None = None, shape: Sequence[int] | None = None
    ) -> Tensor:
        """Return training signals as a stage sees them: after new random amplifiers in the last stage, else unchanged.

        Args:
            signals_v: Signals of (..., samples).
            stage: The stage that gets them.
            hardware: The hardware whose amplifiers to draw. None is the model's own.
            shape: The shape of the draws, which broadcasts against (...). None gives every row its own amplifier.
        """
        if stage != list(self.stages)[-1]:
            return signals_v
        return with_random_amplifiers(self.front_end_on(hardware or self.hardware), signals_v, shape)

    def off_chip(self, stage: str) -> Stream:
        """Return a stream that runs a stage in software, with outputs of (1, windows, classes)."""

        def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            batches = signals_v.split(max(1, _ROWS_AT_ONCE // signals_v.shape[1]))
            return torch.cat([self.logits(batch, stage) for batch in batches])[None]

        return logits

    def log_prior(self, training: Epochs) -> Tensor:
        """Return the offset of each class's logit that restores its real share after training on balanced batches."""
        return training.log_prior

    def batches(self, training: Epochs) -> Iterable[tuple[Tensor, ...]]:
        """Return the batches of one epoch, as `training_step` gets them."""
        return training

    def augment(self, signals_v: Tensor) -> Tensor:
        """Return a training batch after data augmentation. By default there is none."""
        return signals_v

    def loss(self, signals_v: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """Return a batch's loss, which by default is the cross-entropy."""
        return functional.cross_entropy(logits, labels)

    def reserve(self, values_in_a_sample: int, remedy: str) -> None:
        """Set `bytes_per_window` from the floats that training keeps for each sample, and check that it fits memory."""
        self.bytes_per_window = 4 * values_in_a_sample * len(self.task.channels) * self.task.window_samples
        check_fits(self.bytes_per_window, "one window in this model", remedy)

    def forward(self, signals_v: Tensor) -> Tensor:
        """Return the logits of the stage that is being trained."""
        return self.logits(signals_v, self.stage)

    def training_step(self, batch: tuple[Tensor, ...], batch_index: int) -> Tensor:
        """Return the loss of a batch of signals and labels."""
        signals_v, labels = batch
        signals_v = self.augment(signals_v)
        logits = self(signals_v if self.has_front_end else self.amplified(signals_v, self.stage))
        return self.recorded(self.loss(signals_v, logits, labels), logits, labels)

    def recorded(self, loss: Tensor, logits: Tensor, labels: Tensor) -> Tensor:
        """Count a batch towards its epoch's loss and accuracy, and return the loss."""
        self._loss.update(loss.detach() / (self.trainer.num_training_batches * self.trainer.world_size))
        self._accuracy.update(logits.detach(), labels)
        return loss

    def on_train_epoch_end(self) -> None:
        """Log the epoch's loss and accuracy, and stop if the loss is not finite."""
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
    """Return the hardware if it is of this kind, and otherwise raise a `UserError` that suggests `preset`."""
    if not isinstance(hardware, kind):
        raise UserError(f"this model runs on {kind.__name__}, not on {type(hardware).__name__}. Use hardware={preset}.")
    return hardware


def check_signal_task(task: Task) -> None:
    """Raise a `UserError` if the task's windows hold features in place of samples."""
    if task.features:
        raise UserError(
            "this model is driven by the signal itself, and prediction gives features. Use the parallel CNN."
        )
