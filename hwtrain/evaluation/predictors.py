"""Predictors: functions that run a model over windows in chunks, and return its logits."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.evaluation.trigger import FloatArray, Trigger
from hwtrain.evaluation.trigger_choice import fit_trigger
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.training.abilities import Stream
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Alarms, Detector

Predictor = Callable[[Windows], Tensor]  # gives (chips, windows, classes); off chips, the first size is 1

_TRIGGER_CHIP = Chip(for_training=True)


def off_chip(detector: Detector, stage: str, seed: int) -> Predictor:
    """Return a predictor that runs a stage in software, with the same random numbers at every call."""

    def predict(windows: Windows) -> Tensor:
        with seeded(derive_seed(seed, stage), detector.device):
            return in_chunks(detector.off_chip(stage), windows, detector.device)

    return predict


def on_chips(detector: Detector, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs) -> Predictor:
    """Return a predictor that runs a stage on these chips. Any calibration uses `training` alone."""
    with torch.no_grad():
        logits = detector.on_whole_chips(stage, hardware, chips, training)
    return lambda windows: in_chunks(logits, windows, detector.device)


def of_reference(logits: Callable[[Tensor, Tensor], Tensor]) -> Predictor:
    """Return a predictor that applies a fitted reference, whose logits are (windows, classes)."""
    return lambda windows: finite(windows.mapped(lambda signals_v, positions: logits(signals_v, positions)[None]))


@torch.no_grad()
def in_chunks(stream: Stream, windows: Windows, device: torch.device) -> Tensor:
    """Return a stream's outputs for all windows on the CPU. They go to `device` a few megabytes at a time."""
    logits = windows.mapped(lambda signals_v, run_positions: stream(signals_v.to(device), run_positions.to(device)))
    return finite(logits)


def finite(logits: Tensor) -> Tensor:
    """Return the logits, or raise a `UserError` if any is NaN or infinite."""
    if not logits.isfinite().all():
        raise UserError("the model's output is not finite. Check the hardware's values and the data's scale.")
    return logits


def scores_of(logits: Tensor, positive: int) -> FloatArray:
    """Return the probability of the positive class as the model gives it, from logits of (..., classes)."""
    return logits.double().softmax(dim=-1)[..., positive].numpy()


def on_trigger_chip(detector: Detector, stage: str, hardware: Hardware, training: Epochs) -> Predictor:
    """Return a predictor for fitting a trigger, on a chip that no test uses. The chip is set up at each call."""
    return lambda windows: on_chips(detector, stage, hardware, [_TRIGGER_CHIP], training)(windows)


def trigger_of(predict: Predictor, windows: Windows, task: Task, alarms: Alarms | None, doubt_marks: bool) -> Trigger:
    """Return the trigger that `alarms` describes or, without it, one fitted to the scores of these windows."""
    if alarms:
        return Trigger.of(alarms)
    return fit_trigger(scores_of(predict(windows)[0], task.positive), windows, task.window_s, doubt_marks)
