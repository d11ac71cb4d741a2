"""Starting the processes of data-parallel training (DDP), and joining them into one process group."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from operator import methodcaller
from pathlib import Path
from typing import Protocol

from hwtrain.config.access import Config
from hwtrain.errors import UserError
from hwtrain.parallel.cores import threads_of
from hwtrain.parallel.worker import READY, Worker
from hwtrain.training.processes import Process, process_group
from hwtrain.training.trainers import Trainers

_EXIT_WAIT_S = 2.0


class Follower(Protocol):
    """The job of a training process other than the main one."""

    def follow(self) -> None:
        """Join the process group, and train whichever models the main process trains."""


NewFollower = Callable[[Config, Process], Follower]


def distributed_training(config: Config, trainers: Trainers, new_follower: NewFollower) -> AbstractContextManager[None]:
    """Return a context in which all training processes form one process group. With one device it does nothing.

    Unless srun or torchrun has started the other processes, they are started here. Each of those calls
    `new_follower(config, process).follow()`, so `new_follower` must be a class or function that can be imported.
    """
    if trainers.process.address:
        return _with_running_processes(trainers)
    return _with_new_workers(config, trainers, new_follower) if trainers.several else nullcontext()


@contextmanager
def _with_running_processes(trainers: Trainers) -> Iterator[None]:
    try:
        with process_group(trainers.process, trainers.device):
            yield
    except RuntimeError as error:
        if not re.search("Connection (closed|reset)|Broken pipe", str(error)):
            raise
        raise UserError("another training process stopped. The same command resumes the work.") from error


@contextmanager
def _with_new_workers(config: Config, trainers: Trainers, new_follower: NewFollower) -> Iterator[None]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        process = replace(trainers.process, address=f"file://{folder}/rendezvous")
        logs, workers = {rank: folder / f"{rank}.log" for rank in range(1, process.count)}, dict[int, Worker]()
        for rank, log in logs.items():
            log.touch()
            workers[rank] = stack.enter_context(closing(Worker(os.environ, threads_of(config), log)))
            workers[rank].send(_prepare, (new_follower, config, replace(process, rank=rank)))
        try:
            for worker in workers.values():
                _begin_training(worker)
            with process_group(process, trainers.device):
                try:
                    yield
                except (KeyboardInterrupt, SystemExit):
                    for worker in workers.values():  # leaving the group would wait for their collective operations
                        worker.kill()
                    raise
        except RuntimeError as error:
            for rank, worker in workers.items():
                if status := worker.exit_status(_EXIT_WAIT_S):
                    lines = logs[rank].read_text(errors="replace").strip().splitlines()
                    cause = lines[-1] if lines else f"status {status}"
                    if "gloo" not in cause:  # gloo's error only says that the main process left the group
                        message = f"training process {rank} stopped: {cause}\nThe same command resumes the work."
                        raise UserError(message) from error
            raise


def _begin_training(worker: Worker) -> None:
    """Wait until the worker is ready and let it train. The process group would hang waiting for one that failed."""
    with suppress(EOFError, OSError):
        if worker.receive()[0] == READY:
            worker.send(methodcaller("follow"), ())
            return
    raise RuntimeError("a training process did not start")


def _prepare(_send_message: object, new_follower: NewFollower, config: Config, process: Process) -> Follower:
    return new_follower(config, process)
