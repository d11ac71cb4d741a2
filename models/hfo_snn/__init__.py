"""`model=hfo_snn`: the spiking network of Sharifshazileh et al. 2021, in the form that suits the task."""

from dataclasses import MISSING, fields
from typing import Any

from hwtrain.chips import Hardware
from hwtrain.errors import UserError, check_keys
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Detector

from .base import Settings, SpikingDetector
from .classifier import SpikingClassifier
from .hfo_published import PublishedHfoNetwork
from .hfo_trained import TrainedHfoNetwork


def spiking_detector(task: Task, hardware: Hardware, **given: Any) -> Detector:
    """Return an HFO detector or a classifier of windows, as the task needs. `Settings` has the keys."""
    check_keys("model", given, [field.name for field in fields(Settings)])
    if missing := [field.name for field in fields(Settings) if field.name not in given and field.default is MISSING]:
        raise UserError(f"model.{missing[0]} is missing. Give it a value.")
    settings = Settings(**given)
    if settings.network == "trained":
        return (TrainedHfoNetwork if task.per_channel else SpikingClassifier)(task, hardware, settings)
    if not task.per_channel:
        raise UserError(f"model.network={settings.network} detects HFOs. Add data=zurich, or data.task=hfo.")
    return PublishedHfoNetwork(task, hardware, settings)


# `eval` reads this attribute from the config's `_target_`.
spiking_detector.evaluation_keys = SpikingDetector.evaluation_keys  # type: ignore[attr-defined]
