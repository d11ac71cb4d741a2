"""The optimiser that the models share, and the checks of their epochs and learning rates for each stage."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.utilities.types import OptimizerLRScheduler

from hwtrain.errors import UserError, check_integer, check_keys, check_number
from hwtrain.utils.learning_rate import warm_up_then_cosine

_WARM_UP_SHARE = 0.1


def check_schedule(stages: Iterable[str], epochs: dict[str, int], learning_rate: dict[str, float]) -> None:
    """Require a valid number of epochs and a learning rate for each stage, and for no other."""
    stages = list(stages)
    for name, by_stage in (("epochs", epochs), ("learning_rate", learning_rate)):
        if not isinstance(by_stage, dict):
            raise UserError(f"model.{name} has a value for each stage: set model.{name}.{' or .'.join(stages)}.")
        check_keys(f"model.{name}", by_stage, stages)
    for stage in stages:
        check_integer(f"model.epochs.{stage}", epochs.get(stage), 0)
        check_number(f"model.learning_rate.{stage}", learning_rate.get(stage), above=0)


def or_usual(by_stage: Any, usual: Mapping[str, float]) -> Any:
    """Return a setting for each stage, with the usual value where it is null. `check_schedule` validates it."""
    if not isinstance(by_stage, dict):
        return by_stage
    return {stage: usual.get(stage) if value is None else value for stage, value in by_stage.items()}


def cosine_adam(groups: list[dict[str, Any]], learning_rate: float, trainer: Trainer) -> OptimizerLRScheduler:
    """Return AdamW with a warm-up and then a cosine decay. A group has weight decay only if it says so."""
    optimiser = torch.optim.AdamW(groups, learning_rate, weight_decay=0.0, fused=not trainer.gradient_clip_val)
    schedule = warm_up_then_cosine(optimiser, max(trainer.estimated_stepping_batches, 1), _WARM_UP_SHARE)
    return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
