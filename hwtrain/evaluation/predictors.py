"""Running a model over windows, a piece at a time."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.trigger import Array, Trigger, fit_trigger
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Alarms, Baseline, Detector, Stream

Predictor = Callable[[Windows], Tensor]  # gives (chips, windows, classes); off chips, the first size is 1

TRIGGER_CHIP = Chip(for_training=True)


def off_chip(detector: Detector, stage: str, seed: int) -> Predictor:
    def predict(windows: Windows) -> Tensor:
        with seeded(derive_seed(seed, stage), detector.device):
            return in_pieces(detector.off_chip(stage), windows, detector.device)

    return predict


def on_chips(detector: Detector, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs) -> Predictor:
    with torch.no_grad():
        logits = detector.on_chips(stage, hardware, chips, training)
    return lambda windows: in_pieces(logits, windows, detector.device)


def of_baseline(baseline: Baseline) -> Predictor:
    return lambda windows: finite(windows.mapped(lambda signals_v, places: baseline.logits(signals_v, places)[None]))


@torch.no_grad()
def in_pieces(stream: Stream, windows: Windows, device: torch.device) -> Tensor:
    return finite(windows.mapped(lambda signals_v, places: stream(signals_v.to(device), places.to(device))))


def finite(logits: Tensor) -> Tensor:
    if not logits.isfinite().all():
        raise UserError("the model's output is not finite. Check the hardware's values and the data's scale.")
    return logits


def accuracies(detector: Detector, logits: Tensor, fold: Fold) -> list[float]:
    """Of each chip, from its logits for the fold's test windows."""
    right = (logits + detector.log_prior(fold.training)).argmax(dim=-1) == fold.test.labels
    return (right.sum(dim=1).double() / logits.shape[1]).tolist()


def scores_of(logits: Tensor, positive: int) -> Array:
    """The probability of the positive class, as the model gives it."""
    return logits.double().softmax(dim=-1)[..., positive].numpy()


def trigger_on_chip(detector: Detector, hardware: Hardware, training: Epochs) -> Trigger:
    """For the last stage, from the training windows on a chip that no test uses."""
    predict = on_chips(detector, list(detector.stages)[-1], hardware, [TRIGGER_CHIP], training)
    return trigger_of(predict, training.windows, detector.task, detector.alarms)


def trigger_of(predict: Predictor, windows: Windows, task: Task, alarms: Alarms | None) -> Trigger:
    if alarms:
        return Trigger.of(alarms)
    return fit_trigger(scores_of(predict(windows)[0], task.positive), windows, task.window_s)
