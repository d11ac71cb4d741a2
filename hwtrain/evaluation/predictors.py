"""Running a model over windows, a piece at a time."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware, derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.evaluation.splits import Fold
from hwtrain.evaluation.trigger import Array, Trigger, fit_trigger
from hwtrain.recordings.windows import Windows
from hwtrain.training.corpus import Epochs
from hwtrain.training.detector import Detector

Predictor = Callable[[Windows], Tensor]  # gives (chips, windows, classes); off chips, the first size is 1

TRIGGER_CHIP = Chip(for_training=True)

_BATCH = 4096  # single-channel windows


def off_chip(detector: Detector, stage: str, seed: int) -> Predictor:
    def logits(signals_v: Tensor) -> Tensor:
        batches = signals_v.split(max(1, _BATCH // signals_v.shape[1]))
        return torch.cat([detector.logits(batch.to(detector.device), stage) for batch in batches])[None]

    def predict(windows: Windows) -> Tensor:
        with seeded(derive_seed(seed, stage), detector.device):
            return in_pieces(logits, windows)

    return predict


def on_chips(detector: Detector, stage: str, hardware: Hardware, chips: Sequence[Chip], training: Epochs) -> Predictor:
    with torch.no_grad():
        logits = detector.on_chips(stage, hardware, chips, training)
    return lambda windows: in_pieces(lambda signals_v: logits(signals_v.to(detector.device)), windows)


@torch.no_grad()
def in_pieces(logits: Callable[[Tensor], Tensor], windows: Windows) -> Tensor:
    return finite(windows.mapped(logits))


def finite(logits: Tensor) -> Tensor:
    if not logits.isfinite().all():
        raise UserError("the model's output is not finite. Check the hardware's values and the data's scale.")
    return logits


def accuracies(predictor: Predictor, fold: Fold) -> list[float]:
    """Of each chip, on the fold's test windows."""
    test = fold.test
    right = (predictor(test) + fold.training.log_prior).argmax(dim=-1) == test.labels
    return (right.sum(dim=1).double() / len(test)).tolist()


def scores_of(logits: Tensor, positive: int) -> Array:
    """The probability of the positive class, as the model gives it."""
    return logits.double().softmax(dim=-1)[..., positive].numpy()


def trigger_on_chip(detector: Detector, hardware: Hardware, training: Epochs) -> Trigger:
    """For the last stage, from the training windows on a chip that no test uses."""
    (logits,) = on_chips(detector, list(detector.stages)[-1], hardware, [TRIGGER_CHIP], training)(training.windows)
    return fit_trigger(scores_of(logits, detector.task.positive), training.windows, detector.task.window_s)
