"""What the models share whose analog circuit is driven by the signal itself: all but the networks on crossbars."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np
import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware
from hwtrain.frontend.bandpass import HIGHEST_SHARE
from hwtrain.training.abilities import MeasuresActivity, Stream
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Kind, check_signal_task, hardware_of
from hwtrain.training.pooling import live_channels

from .schedule import ScheduledDetector

Parts = TypeVar("Parts", bound=nn.Module)


class AnalogDetector(ScheduledDetector, Generic[Kind, Parts]):
    """A detector on one kind of hardware, with a module named `<stage>_stage` for each stage.

    Attributes:
        runs_on: The class of its hardware, and the name of a preset of it.
        includes_prior: Whether the outputs already allow for the classes' real shares.
        lead_samples: The length of the lead-in before each training window, with the causal protocol.
    """

    stages: ClassVar[Mapping[str, str]] = {"float": "Nominal", "hardware": "Hardware-aware"}
    runs_on: tuple[type[Kind], str]
    hardware: Kind
    includes_prior = False
    lead_samples = 0

    def __init__(self, task: Task, hardware: Hardware) -> None:
        super().__init__(task, hardware)
        self.checked(hardware)
        check_signal_task(task)

    def checked(self, hardware: Hardware) -> Kind:
        """Return the hardware if the model can run on it, and otherwise raise a `UserError`."""
        kind, preset = self.runs_on
        return hardware_of(kind, hardware, preset)

    def parts(self, stage: str | None = None) -> Parts:
        """Return a stage's module or, with None, the last stage's."""
        return cast(Parts, self.get_submodule(f"{stage or list(self.stages)[-1]}_stage"))

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return one group, of all the trainable parameters of the stage in training."""
        return [{"params": [parameter for parameter in self.parts(self.stage).parameters() if parameter.requires_grad]}]

    def batches(self, training: Epochs) -> Iterable[tuple[Tensor, ...]]:
        """Return the batches, with their lead-in."""
        return self.with_lead_in(training)

    def with_lead_in(self, training: Epochs) -> Epochs:
        """Return batches in which each window follows the signal before it, unless the protocol is offline."""
        return training.with_lead(0 if self.offline else self.lead_samples)

    def live(self, signals_v: Tensor) -> Tensor:
        """Return a mask of (windows, channels) of the channels that have signal after any lead-in."""
        return live_channels(signals_v[..., -self.task.window_samples :])

    def gathered(self, batches: Iterable[tuple[Tensor, Tensor]], sense: Callable[[Tensor], Tensor]) -> list[Tensor]:
        """Return the features that `sense` gives, the live channels and the labels, of all these batches together."""
        sensed = ((sense(x.to(self.device)), self.live(x).to(self.device), labels) for x, labels in batches)
        return [torch.cat(column) for column in zip(*sensed, strict=True)]

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Measure any activity that the cost needs, once the last stage is trained."""
        if stage == "hardware" and isinstance(self, MeasuresActivity):
            self.measure(self.hardware, training)

    def log_prior(self, training: Epochs) -> Tensor:
        """Return the offsets that undo balanced batches, or zeros if the outputs need none."""
        return torch.zeros(len(self.task.classes)) if self.includes_prior else training.log_prior

    def off_chip(self, stage: str) -> Stream:
        """Return a stream that runs a stage on hardware without faults."""
        return self.on_chips(stage, self.hardware.without_faults(), [Chip()], None)


def logarithmic_bands_hz(task: Task, lowest_hz: float, count: int) -> list[tuple[float, float]]:
    """Return adjoining bands, equally wide on a logarithmic scale, as far down and up as the window and rate allow."""
    highest_hz = HIGHEST_SHARE * task.sample_rate_hz
    lowest_hz = min(max(lowest_hz, 1 / task.window_s), highest_hz / 4)
    return list(pairwise(np.geomspace(lowest_hz, highest_hz, count + 1).tolist()))
