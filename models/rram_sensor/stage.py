"""One stage of the sensor: its amplifier, how its channels are joined, and its thresholds."""

import torch
from torch import Tensor, nn

from hwtrain.reservoir import RramSensor
from hwtrain.reservoir.sensor import STRATEGIES
from hwtrain.training.corpus import Task
from hwtrain.training.montage import Montage

from ..cuts import Cuts, fit_cuts

CHANGE_PER_LOGIT = 0.005
_RIDGE = 1.0  # of the channels' mean variance


class Stage(nn.Module):
    """A sensor, and thresholds on its channels' changes. Those are pooled or, `by_channel`, weighted and added."""

    order: Tensor
    pulse_v: Tensor  # the RMS of the pulses on the training data

    def __init__(self, sensor: RramSensor, task: Task, by_channel: bool) -> None:
        super().__init__()
        self.sensor, self.levels = sensor, nn.Parameter(torch.zeros(len(task.classes) - 1))
        self.montage = Montage(task, 1, by_channel)
        self.weights = nn.Parameter(torch.full((self.montage.width,), 1 / self.montage.width)) if by_channel else None
        self.register_buffer("order", torch.arange(len(task.classes)))
        self.register_buffer("pulse_v", torch.ones(()))

    def get_extra_state(self) -> Tensor:
        """Return the strategy's number, so that it is saved with the weights."""
        return torch.tensor(list(STRATEGIES).index(self.sensor.strategy))

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the strategy from the number that `get_extra_state` returned."""
        self.sensor.strategy = list(STRATEGIES)[int(state)]

    def forward(self, changes: Tensor, live: Tensor) -> Tensor:
        """Return logits of (..., windows, classes) for changes of (..., windows, channels)."""
        cuts = Cuts(self.order, self.levels)
        return self.montage.classify(lambda inputs: cuts.logits(self._value(inputs)), changes[..., None], live)

    @torch.no_grad()
    def set_drive(self, log_gain: float, offset_v: float) -> None:
        """Set the amplifier's gain and offset."""
        self.sensor.log_gain.fill_(log_gain)
        self.sensor.offset_v.fill_(offset_v)

    @torch.no_grad()
    def set_cuts(self, cuts: Cuts) -> None:
        """Set the thresholds."""
        self.order.copy_(cuts.order)
        self.levels.copy_(cuts.levels)

    @torch.no_grad()
    def fit(self, changes: Tensor, live: Tensor, labels: Tensor, class_weights: Tensor) -> None:
        """Fit any channels' weights, and then the thresholds, to changes of (windows, channels)."""
        self.montage.fit(changes[..., None], live)
        inputs = self.montage(changes[..., None], live)
        if self.weights is not None:
            spread, is_positive = inputs.T @ inputs, (labels == self.montage.positive).to(inputs)
            ridge = (_RIDGE * spread.diagonal().mean() + 1e-12) * torch.eye(len(spread), device=spread.device)
            weights = torch.linalg.solve(spread + ridge, inputs.T @ is_positive)
            self.weights.copy_(weights / weights.abs().sum().clamp(min=1e-30))
        self.set_cuts(fit_cuts(self._value(inputs).cpu(), labels.cpu(), len(self.order), class_weights.cpu())[1])

    def _value(self, inputs: Tensor) -> Tensor:
        return (inputs[..., 0] if self.weights is None else (inputs * self.weights).sum(dim=-1)) / CHANGE_PER_LOGIT
