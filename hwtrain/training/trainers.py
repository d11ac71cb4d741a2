"""Lightning trainers, made from the `trainer` settings."""

import inspect
import re
import signal
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy

from hwtrain.errors import UserError, check_integer, check_keys
from hwtrain.training.detector import Detector
from hwtrain.training.devices import check_accelerator, choose_accelerator, device_name, idle_gpu_warning
from hwtrain.training.processes import ExternalEnvironment, Process, launched_process

_SHORTENING = ("fast_dev_run", "limit_train_batches", "max_steps")
SCHEDULE_KEYS = ("max_epochs", *_SHORTENING)
_SET_BY_HWTRAIN = ("logger", "callbacks", "default_root_dir", "plugins")


@dataclass(frozen=True)
class Trainers:
    """The `trainer` settings, checked against this machine. It makes a Lightning trainer for each stage."""

    settings: Mapping[str, Any]
    given_process: Process | None = None  # set in a process that hwtrain started

    def __post_init__(self) -> None:
        known = [key for key in inspect.signature(Trainer).parameters if key not in _SET_BY_HWTRAIN]
        check_keys("trainer", self.settings, known)
        check_integer("trainer.max_epochs", self.settings.get("max_epochs"), 0, or_none=True)
        check_integer("trainer.accumulate_grad_batches", self.settings.get("accumulate_grad_batches", 1), 1)
        for key in ("max_time", "overfit_batches"):
            if self.settings.get(key):
                raise UserError(f"trainer.{key} would make a run unrepeatable. Use trainer.max_epochs instead.")
        if not re.fullmatch(r"auto|ddp\w*", strategy := str(self.settings.get("strategy", "auto"))):
            raise UserError(f"trainer.strategy={strategy} is not supported. Use ddp.")
        try:
            trainer = self._probe
        except UserError:
            raise
        except (MisconfigurationException, ValueError, TypeError, RuntimeError, ImportError) as error:
            raise UserError(f"the trainer settings are not valid: {str(error).strip().splitlines()[0]}") from error
        if trainer.precision not in ("32-true", "16-mixed", "bf16-mixed"):
            raise UserError(f"trainer.precision={trainer.precision} is not supported. Use 32 or a mixed precision.")

    @cached_property
    def process(self) -> Process:
        """This process, among those that train together."""
        nodes, count = self._probe.num_nodes, self._probe.num_nodes * self._probe.num_devices
        if (process := self.given_process or (launched_process() if count > 1 else None)) is None:
            if nodes > 1:
                raise UserError(f"trainer.num_nodes={nodes} needs a process for each device. Use srun or torchrun.")
            return Process(0, count)
        if process.count != count:
            raise UserError(
                f"{process.count} processes were started for {count} devices. "
                "Set trainer.num_nodes, and trainer.devices on each node, to match."
            )
        return process

    @cached_property
    def device(self) -> torch.device:
        """The device of this process."""
        return self.make(1, None, []).strategy.root_device

    @property
    def device_name(self) -> str:
        """The device as the terminal, the report and results.json name it."""
        return device_name(self.device)

    @property
    def device_warning(self) -> str | None:
        """A warning that explains why the machine's GPU is unused, or None. There is none if the CPU was chosen."""
        by_default = self.settings.get("accelerator", "auto") == "auto" and self.device.type == "cpu"
        return idle_gpu_warning() if by_default else None

    @property
    def each_device(self) -> list[int | list[int]]:
        """For each device, the value of `trainer.devices` that chooses it alone."""
        return [1 if self.device.type == "cpu" else [index] for index in self._probe.device_ids]

    @property
    def several(self) -> bool:
        """Whether training is spread over processes."""
        return self.process.count > 1

    @property
    def show_progress(self) -> bool:
        """Whether the user wants a progress bar."""
        return bool(self.settings.get("enable_progress_bar", True))

    def epochs(self, detector: Detector, stage: str) -> int:
        """Return how many epochs a stage trains for, which `trainer.max_epochs` can replace."""
        epochs, instead = detector.epochs(stage), self.settings.get("max_epochs")
        if (transferred := getattr(detector, "transferred_epochs", None)) is not None:  # set by `start_from`
            epochs = epochs and transferred
        return epochs if instead is None or not epochs else int(instead)

    def notes(self, detector: Detector) -> list[str]:
        """Return the model's own caveats, and notes on any stages that were skipped or shortened."""
        notes = list(detector.notes)
        trained = {stage: title for stage, title in detector.stages.items() if stage not in detector.fixed_stages}
        if skipped := [title for stage, title in trained.items() if not self.epochs(detector, stage)]:
            notes.append(f"These stages were not trained, and only took over earlier weights: {', '.join(skipped)}.")
        if limits := [f"trainer.{key}" for key in _SHORTENING if self.settings.get(key) is not None]:
            notes.append(f"The training was limited by {' and '.join(limits)}.")
        return notes

    def make(self, epochs: int, logger: Logger | None, callbacks: list[Callback]) -> Trainer:
        """Return a trainer for one stage."""
        # A stage leaves the other stages' parameters unused.
        strategy = DDPStrategy(find_unused_parameters=True) if self.several else "auto"
        started = ExternalEnvironment(self.process.rank, self._probe.num_devices)
        trainer = self._made(started, strategy=strategy, max_epochs=epochs, logger=logger or False, callbacks=callbacks)
        _leave_sigterm_alone(trainer)
        return trainer

    @cached_property
    def _probe(self) -> Trainer:
        return self._made(ExternalEnvironment(0, 1), strategy="auto", max_epochs=1, logger=False)

    def _made(self, started: ExternalEnvironment, **arguments: Any) -> Trainer:
        settings: dict[str, Any] = {"enable_model_summary": False, "log_every_n_steps": 1, **self.settings}
        # One bar covers the whole run, and `fit` writes the checkpoints.
        settings |= {"enable_progress_bar": False, "enable_checkpointing": False, "plugins": [started], **arguments}
        settings["accelerator"] = choose_accelerator(settings.get("accelerator", "auto"))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "GPU available but not used")  # `device_warning` knows why
            return Trainer(**settings)


def on_any_machine(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `trainer` settings for one CPU, so that a job can be checked away from the machine that runs it."""
    check_accelerator(settings.get("accelerator", "auto"))
    check_integer("trainer.num_nodes", settings.get("num_nodes", 1), 1)
    precision = {"precision": "bf16-mixed"} if str(settings.get("precision")) in ("16", "16-mixed") else {}
    return {**settings, "accelerator": "cpu", "devices": 1, "num_nodes": 1, **precision}


def _leave_sigterm_alone(trainer: Trainer) -> None:
    """Keep Lightning from handling SIGTERM, for which it has no setting.

    Its handler broadcasts, and that hangs while another process is in a collective operation.
    """
    connector: Any = trainer._signal_connector
    register = connector._register_signal
    connector._register_signal = lambda number, handler: number == signal.SIGTERM or register(number, handler)
