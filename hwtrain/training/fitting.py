"""Training one model through its stages, so that an interruption changes nothing."""

import inspect
import re
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy

from hwtrain.chips import derive_seed, seeded
from hwtrain.errors import UserError, check_integer, check_keys
from hwtrain.files import check_archive, replacing
from hwtrain.training.corpus import Corpus
from hwtrain.training.detector import Detector
from hwtrain.training.processes import Place, Shares, Started, from_first, launched_place

_CHECKPOINT_PERIOD_S = 3.0
_SHORTENING = ("fast_dev_run", "limit_train_batches", "max_steps")
SCHEDULE_KEYS = ("max_epochs", *_SHORTENING)
_OURS = ("logger", "callbacks", "default_root_dir", "plugins")


@dataclass(frozen=True)
class Trainers:
    """Makes a Lightning trainer for each stage from the `trainer` settings."""

    settings: Mapping[str, Any]
    given_place: Place | None = None  # of a process that hwtrain started

    def __post_init__(self) -> None:
        check_keys("trainer", self.settings, [key for key in inspect.signature(Trainer).parameters if key not in _OURS])
        check_integer("trainer.max_epochs", self.settings.get("max_epochs"), 0, or_none=True)
        check_integer("trainer.accumulate_grad_batches", self.settings.get("accumulate_grad_batches", 1), 1)
        for key in ("max_time", "overfit_batches"):
            if self.settings.get(key):
                raise UserError(f"trainer.{key} would make a run unrepeatable. Use trainer.max_epochs instead.")
        if not re.fullmatch(r"auto|ddp\w*", strategy := str(self.settings.get("strategy", "auto"))):
            raise UserError(f"trainer.strategy={strategy} is not supported. Use ddp.")
        try:
            trainer = self._probe
        except (MisconfigurationException, ValueError, TypeError, RuntimeError, ImportError) as error:
            raise UserError(f"the trainer settings are not valid: {str(error).strip().splitlines()[0]}") from error
        if trainer.precision not in ("32-true", "16-mixed", "bf16-mixed"):
            raise UserError(f"trainer.precision={trainer.precision} is not supported. Use 32 or a mixed precision.")

    @cached_property
    def place(self) -> Place:
        nodes, count = self._probe.num_nodes, self._probe.num_nodes * self._probe.num_devices
        if (place := self.given_place or (launched_place() if count > 1 else None)) is None:
            if nodes > 1:
                raise UserError(f"trainer.num_nodes={nodes} needs a process for each device. Use srun or torchrun.")
            return Place(0, count)
        if place.count != count:
            raise UserError(f"{place.count} processes were started for {count} devices. Set trainer.devices to match.")
        return place

    @cached_property
    def device(self) -> torch.device:
        return self.make(1, None, []).strategy.root_device

    @property
    def several(self) -> bool:
        """Whether training is spread over processes."""
        return self.place.count > 1

    @property
    def show_progress(self) -> bool:
        return bool(self.settings.get("enable_progress_bar", True))

    def epochs(self, detector: Detector, stage: str) -> int:
        epochs, instead = detector.epochs(stage), self.settings.get("max_epochs")
        if detector.transferred_epochs is not None:
            epochs = epochs and detector.transferred_epochs
        return epochs if instead is None or not epochs else int(instead)

    def notes(self, detector: Detector) -> list[str]:
        """Where the model or its training is less than the names suggest."""
        notes = list(detector.notes)
        trained = {stage: title for stage, title in detector.stages.items() if stage not in detector.fixed_stages}
        if skipped := [title for stage, title in trained.items() if not self.epochs(detector, stage)]:
            notes.append(f"These stages were not trained, and only took over earlier weights: {', '.join(skipped)}.")
        if limits := [f"trainer.{key}" for key in _SHORTENING if self.settings.get(key) is not None]:
            notes.append(f"The training was limited by {' and '.join(limits)}.")
        return notes

    def make(self, epochs: int, logger: Logger | None, callbacks: list[Callback]) -> Trainer:
        # A stage leaves the other stages' parameters unused.
        strategy = DDPStrategy(find_unused_parameters=True) if self.several else "auto"
        started = Started(self.place.rank, self._probe.num_devices)
        return self._made(started, strategy=strategy, max_epochs=epochs, logger=logger or False, callbacks=callbacks)

    @cached_property
    def _probe(self) -> Trainer:
        return self._made(Started(0, 1), strategy="auto", max_epochs=1, logger=False)

    def _made(self, started: Started, **own: Any) -> Trainer:
        # One bar covers the whole run, and `_Repeatable` writes the checkpoints.
        ours = {"enable_progress_bar": False, "enable_checkpointing": False, "plugins": [started], **own}
        settings: dict[str, Any] = {"enable_model_summary": False, "log_every_n_steps": 1, **self.settings, **ours}
        if settings.get("accelerator", "auto") == "auto" and not torch.cuda.is_available():
            settings["accelerator"] = "cpu"  # Apple's GPUs have no float64, which the wire solve needs
        return Trainer(**settings)


def fit(
    detector: Detector,
    corpus: Corpus,
    trainers: Trainers,
    *,
    seed: int,
    checkpoints: Path,
    logger: Logger | None = None,
    on_epochs: Callable[[str, int], None] = lambda stage, epochs: None,
) -> None:
    """Train every stage on the corpus's chosen windows, going on from what `checkpoints` holds.

    The last epoch's weights are kept. `on_epochs` hears how many epochs of a stage are done.
    """
    paths = {stage: checkpoints / f"{stage}.ckpt" for stage in detector.stages}
    corpus.batches = detector.batches
    if trainers.several:
        corpus.batches = lambda training: Shares(detector.batches(training), trainers.place)
    # A checkpoint holds the earlier stages too.
    latest = max((index for index, path in enumerate(paths.values()) if path.exists()), default=0)
    for stage, path in list(paths.items())[latest:]:
        detector.stage = stage
        with seeded(derive_seed(seed, stage, "begin"), detector.device):
            detector.begin_stage(stage, corpus.epochs(corpus.chosen))
        if epochs := trainers.epochs(detector, stage):
            if path.exists():
                check_archive(path, "Delete it to train that stage again.")
            trainer = trainers.make(epochs, logger, [_Repeatable(derive_seed(seed, stage), path, stage, on_epochs)])
            detector.train()
            try:
                trainer.fit(detector, datamodule=corpus, ckpt_path=path if path.exists() else None, weights_only=True)
            except SystemExit as stop:  # Lightning's answer to Ctrl-C and SIGTERM, whose status would be 1 or 0
                raise KeyboardInterrupt from stop
            except MisconfigurationException as error:
                raise UserError(f"the trainer settings do not suit this run: {' '.join(str(error).split())}") from error
        with seeded(derive_seed(seed, stage, "end"), detector.device):
            detector.eval().end_stage(stage, corpus.epochs(corpus.chosen))


class _Repeatable(Callback):
    """Seeds each epoch by its number and saves between epochs, so that a resumed run draws the same numbers."""

    def __init__(self, seed: int, path: Path, stage: str, on_epochs: Callable[[str, int], None]) -> None:
        self.seed, self.path, self.stage, self.on_epochs = seed, path, stage, on_epochs
        self.saved_at_s = time.monotonic()

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        torch.manual_seed(derive_seed(self.seed, trainer.current_epoch))

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        done = trainer.current_epoch + 1
        if trainer.world_size > 1:  # DDP does so before each step, and a converter's range may have moved in the last
            for buffer in module.buffers():
                torch.distributed.broadcast(buffer, 0)
        if from_first(done == trainer.max_epochs or time.monotonic() - self.saved_at_s >= _CHECKPOINT_PERIOD_S):
            with replacing(self.path) if trainer.is_global_zero else nullcontext(self.path) as draft:
                trainer.save_checkpoint(draft, weights_only=False)
            self.saved_at_s = time.monotonic()
        self.on_epochs(self.stage, done)
