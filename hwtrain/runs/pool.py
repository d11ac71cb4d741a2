"""Independent pieces of a job, such as its patients, shared among processes."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import ExitStack
from typing import Any, Self, TypeVar

import joblib
import torch
from joblib.externals.loky import ProcessPoolExecutor

from hwtrain.errors import UserError, check_integer
from hwtrain.memory import limit_bytes
from hwtrain.runs.config import Config, flatten
from hwtrain.runs.notices import quieten_libraries
from hwtrain.training.trainers import Trainers

Key = TypeVar("Key")
Result = TypeVar("Result")

_BYTES_FOR_A_PROCESS = 2e9
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")


class Pool:
    """Processes that each work on one device. With a single one, the work is done in this process.

    Unlike multiprocessing's, they do not run the caller's script again.

    Args:
        config: The job's settings. `processes` says how many there are, and null is one for each device or core.
        trainers: The job's trainers, whose devices the processes share out.
        pieces: The most pieces of work that there are at one time.
    """

    def __init__(self, config: Config, trainers: Trainers, pieces: int) -> None:
        check_integer("processes", wanted := config.get("processes", 1), 1, or_none=True)
        if trainers.process.address:
            raise UserError("this job starts its own processes. Launch it as one task, with trainer.num_nodes=1.")
        self.devices = trainers.each_device
        if wanted is None:
            cores = min(joblib.cpu_count(), int(limit_bytes() // _BYTES_FOR_A_PROCESS) or 1)
            wanted = cores if trainers.device.type == "cpu" and not trainers.several else len(self.devices)
            wanted = 1 if any(str(value).startswith("__main__.") for _, value in flatten(config)) else wanted
        self.count = min(wanted, pieces)
        self._executors: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with ExitStack() as stack:
            for executor in self._executors:
                stack.callback(executor.shutdown, kill_workers=error is not None)  # their work can be resumed
        self._executors = []

    def results(
        self, work: Callable[..., Result], arguments: Mapping[Key, tuple[Any, ...]]
    ) -> Iterator[tuple[Key, Result]]:
        """Yield each key with `work(*arguments[key])`, as they finish. `work` must be a module's function."""
        if self.count == 1:
            yield from ((key, work(*given)) for key, given in arguments.items())
            return
        executors = self._executors = self._executors or self._started()
        futures = {
            executors[index % len(executors)].submit(work, *given): key
            for index, (key, given) in enumerate(arguments.items())
        }
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenExecutor as error:
            raise UserError(
                "a process was killed, perhaps for want of memory. Repeat the command with processes=1 to go on."
            ) from error

    def _started(self) -> list[Any]:
        """An executor for each GPU, or one for all cores."""
        threads = max(1, torch.get_num_threads() // self.count)
        variables = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        devices = self.devices[: self.count] if isinstance(self.devices[0], list) else self.devices[:1]
        return [
            ProcessPoolExecutor(
                len(range(index, self.count, len(devices))),
                env=variables,
                initializer=_begin,
                initargs=(os.getpid(), device),
            )
            for index, device in enumerate(devices)
        ]


_own_settings: Config = {}  # of the trainer in a pool's process


def on_one_device(config: Config, trainers: Trainers) -> Config:
    """Return the settings of a piece of work, which the process that does it passes through `in_this_process`."""
    return config | {"trainer": config["trainer"] | {"devices": trainers.each_device[0]}}


def in_this_process(config: Config) -> Config:
    """Return the settings with this process's device and, if it is one of several, with no progress bar."""
    return config | {"trainer": config["trainer"] | _own_settings}


def _begin(parent: int, devices: int | list[int]) -> None:
    _own_settings.update(devices=devices, enable_progress_bar=False)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the first process
    sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115 - for the life of the process
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    quieten_libraries()


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
