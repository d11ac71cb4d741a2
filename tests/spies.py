"""Models and loggers that tests name as a `_target_`, so that they also load in other processes."""

import os
import signal
from pathlib import Path

import torch

from hwtrain import models
from hwtrain.chips import Chip


def watched(task, hardware, *, kind, notes, **settings):
    """One of hwtrain's models. Each process notes its batches, its chips and its last state in `notes`."""
    detector, seen = getattr(models, kind)(task, hardware, **settings), []
    detector.on_train_batch_start = lambda batch, _: seen.append((batch[0], Chip.fresh().index))

    def note():
        torch.save((seen, detector.state_dict()), Path(notes, f"{detector.global_rank}.pt"))

    detector.on_train_end = note
    return detector


def failing(task, hardware, *, fails, **settings):
    """A CNN that fails in its second fold while the file `fails` exists. The file says how, and in which process."""
    detector = models.ParallelCNN(task, hardware, **settings)

    def fail():
        if Path(fails).exists() and (detector.log_prefix, detector.stage) == ("fold-1/", "hardware"):
            how, rank = Path(fails).read_text().split()
            if int(rank) == detector.global_rank:
                os.kill(os.getpid(), getattr(signal, how)) if how.startswith("SIG") else 1 / 0

    detector.on_train_epoch_start = fail
    return detector
