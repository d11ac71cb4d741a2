"""The base class of the built-in models: the epochs and the learning rate of each stage, and the optimiser."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler

from hwtrain.errors import UserError, check_integer, check_keys, check_number
from hwtrain.training.detector import Detector
from hwtrain.utils.learning_rate import warm_up_then_cosine

_WARM_UP_SHARE = 0.1


class ScheduledDetector(Detector):
    """A detector that is trained with AdamW, as `model.epochs` and `model.learning_rate` say.

    Attributes:
        scheduled_stages: The keys of those two settings.
        usual_schedule: The epochs and the learning rates that a null stands for.
    """

    has_front_end = True
    scheduled_stages: Sequence[str] = ("float", "hardware")
    usual_schedule: tuple[Mapping[str, int], Mapping[str, float]] = {}, {}

    def set_schedule(self, epochs: object, learning_rate: object) -> None:
        """Check the two settings, and keep them with the usual values in place of nulls."""
        self._epochs: dict[str, int] = self._by_stage("model.epochs", epochs, self.usual_schedule[0])
        self.learning_rate = self._by_stage("model.learning_rate", learning_rate, self.usual_schedule[1])
        for stage in self.scheduled_stages:
            check_integer(f"model.epochs.{stage}", self._epochs.get(stage), 0)
            check_number(f"model.learning_rate.{stage}", self.learning_rate.get(stage), above=0)

    def epochs(self, stage: str) -> int:
        """Return how many epochs a stage trains for, which is 0 if it has nothing to train."""
        return 0 if stage in self.fixed_stages else self._epochs[stage]

    @abstractmethod
    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return the optimiser's groups for the stage in training. A group has weight decay only if it says so."""

    def configure_optimizers(self) -> OptimizerLRScheduler:
        """Return AdamW for the stage in training, with a warm-up and then a cosine decay."""
        rate, fused = self.learning_rate[self.stage], not self.trainer.gradient_clip_val
        optimiser = torch.optim.AdamW(self.parameter_groups(), rate, weight_decay=0.0, fused=fused)
        schedule = warm_up_then_cosine(optimiser, max(self.trainer.estimated_stepping_batches, 1), _WARM_UP_SHARE)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _by_stage(self, key: str, given: object, usual: Mapping[str, float]) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise UserError(f"{key} has a value for each stage: set {key}.{' or .'.join(self.scheduled_stages)}.")
        check_keys(key, given, self.scheduled_stages)
        return {stage: usual.get(stage) if value is None else value for stage, value in given.items()}
