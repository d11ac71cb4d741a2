"""Training one model through its stages, so that an interruption changes nothing."""

import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from torch import Tensor

from hwtrain.chips import derive_seed, seeded
from hwtrain.errors import UserError
from hwtrain.training.corpus import Corpus, Epochs
from hwtrain.training.detector import Detector
from hwtrain.training.processes import ShardedBatches, broadcast
from hwtrain.training.trainers import Trainers
from hwtrain.utils.files import check_archive, replacing

_CHECKPOINT_PERIOD_S = 3.0


def fit(
    detector: Detector,
    corpus: Corpus,
    trainers: Trainers,
    *,
    chosen: Tensor | None = None,
    seed: int,
    checkpoints: Path,
    logger: Logger | None = None,
    on_epochs: Callable[[str, int], None] = lambda stage, epochs: None,
    goes_on: Callable[[str], bool] = lambda stage: True,
) -> bool:
    """Train every stage, continuing from what `checkpoints` holds. The last epoch's weights are kept.

    Args:
        detector: The model, which is trained in place.
        corpus: The data.
        trainers: The `trainer` settings.
        chosen: A mask of the windows to train on, as (windows,). None is all.
        seed: The seed from which each stage and epoch derives its own.
        checkpoints: The folder for each stage's checkpoint.
        logger: Where the training is logged.
        on_epochs: Called after each epoch, with the stage and its number of finished epochs.
        goes_on: Called after each stage but the last. Training stops if it returns False.

    Returns:
        Whether all stages were trained.
    """
    paths = {stage: checkpoints / f"{stage}.ckpt" for stage in detector.stages}

    def batches(epochs: Epochs) -> Iterable[tuple[Tensor, ...]]:
        whole = detector.batches(epochs)
        return ShardedBatches(whole, trainers.process) if trainers.several else whole

    corpus = corpus.for_training(chosen, batches)
    detector.to(trainers.device)
    # A checkpoint holds the earlier stages too.
    latest = max((index for index, path in enumerate(paths.values()) if path.exists()), default=0)
    for stage, path in list(paths.items())[latest:]:
        detector.stage = stage
        with seeded(derive_seed(seed, stage, "begin"), detector.device):
            detector.begin_stage(stage, corpus.epochs(chosen))
        if epochs := trainers.epochs(detector, stage):
            if path.exists():
                check_archive(path, "Delete it to train that stage again.")
            trainer = trainers.make(epochs, logger, [_Repeatable(derive_seed(seed, stage), path, stage, on_epochs)])
            detector.train()
            try:
                trainer.fit(detector, datamodule=corpus, ckpt_path=path if path.exists() else None, weights_only=True)
            except SystemExit as stop:
                if isinstance(stop.__context__, KeyboardInterrupt):  # Lightning answers it with status 1
                    raise KeyboardInterrupt from stop
                raise  # submitit's, whose status asks for the job to be requeued
            except MisconfigurationException as error:
                raise UserError(f"the trainer settings do not suit this run: {' '.join(str(error).split())}") from error
            detector.to(trainers.device)  # Lightning leaves it on the CPU
        with seeded(derive_seed(seed, stage, "end"), detector.device):
            detector.eval().end_stage(stage, corpus.epochs(chosen))
        if stage != list(paths)[-1] and not goes_on(stage):
            return False
    return True


class _Repeatable(Callback):
    """Seeds each epoch by its number and saves between epochs, so that a resumed run draws the same numbers."""

    def __init__(self, seed: int, path: Path, stage: str, on_epochs: Callable[[str, int], None]) -> None:
        self.seed, self.path, self.stage, self.on_epochs = seed, path, stage, on_epochs
        self.saved_at_s = time.monotonic()

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        torch.manual_seed(derive_seed(self.seed, trainer.current_epoch))

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        done = trainer.current_epoch + 1
        if trainer.world_size > 1:  # DDP syncs buffers before a step, and the last step may have moved a range
            for buffer in module.buffers():
                torch.distributed.broadcast(buffer, 0)
        if broadcast(done == trainer.max_epochs or time.monotonic() - self.saved_at_s >= _CHECKPOINT_PERIOD_S):
            with replacing(self.path) if trainer.is_global_zero else nullcontext(self.path) as draft:
                trainer.save_checkpoint(draft, weights_only=False)
            self.saved_at_s = time.monotonic()
        self.on_epochs(self.stage, done)
