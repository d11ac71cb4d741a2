"""Models and loggers that tests name as a `_target_`, so that they also load in other processes."""

import os
import signal
import threading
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
    """A CNN that fails in its second fold while the file `fails` exists.

    The file says how, and in which process: one signal or several joined by +, or anything else for an exception.
    With a third word, it fails only once.
    """
    detector = models.ParallelCNN(task, hardware, **settings)

    def fail():
        if Path(fails).exists() and (detector.log_prefix, detector.stage) == ("fold-1/", "hardware"):
            how, rank, *once = Path(fails).read_text().split()
            if int(rank) == detector.global_rank:
                if once:
                    Path(fails).unlink()
                first, *later = how.split("+")
                for name in later:
                    threading.Timer(1, os.kill, (os.getpid(), getattr(signal, name))).start()
                os.kill(os.getpid(), getattr(signal, first)) if how.startswith("SIG") else 1 / 0

    detector.on_before_backward = lambda _: fail()  # the other processes then wait for its gradients
    return detector


class Subclass(models.ParallelCNN):
    """A user's variant, which takes the same settings."""
