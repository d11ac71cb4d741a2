"""Independent pieces of a job, such as its folds or its patients, shared among processes."""

import os
import pickle
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any, NamedTuple, Self, TypeVar

import torch

from hwtrain.config.access import Config, flatten
from hwtrain.errors import UserError, check_integer
from hwtrain.parallel.cores import own_cores, processes_that_fit, threads_of
from hwtrain.parallel.worker import DONE, FAILED, READY, TOLD, WARNED, PoolProcess
from hwtrain.recordings.store import IN_MEMORY_BYTES
from hwtrain.training.corpus import Corpus
from hwtrain.training.trainers import Trainers

Key = TypeVar("Key")
Result = TypeVar("Result")

# A process takes some ten seconds to start. Unless `processes` is given, none starts for less work than that is worth.
_WORTH_A_PROCESS_S = 20.0
_LEAST_TRIAL_S = 3.0  # of work in the first process, from which the rest is estimated
_POLL_S = 0.25
_LOST = "lost"

_tell: ContextVar[Callable[[Any], None] | None] = ContextVar("tell", default=None)  # set during a piece of work
_own_settings: Config = {}  # of the trainer in one of a pool's other processes


class _Piece(NamedTuple):
    key: Any
    work: Callable[..., Any]
    arguments: tuple[Any, ...]


class Pool:
    """This process and some others, each on one device. A piece of work gives the same result in any of them.

    This process begins at once. Another takes pieces only when it is ready, so nothing waits for it to start, and if
    it cannot start or is killed, the rest do its work. A pool inside a piece of work has no other processes.

    Args:
        config: The job's settings. `processes` is the most that work, and null is one for each device or core.
        trainers: The job's trainers, whose devices the processes share out.
        pieces: The most pieces of work that there are at one time.

    Attributes:
        count: The most processes that work, with this one.
        on_message: What hears, in this process's own thread, all that the pieces `tell`.
    """

    def __init__(self, config: Config, trainers: Trainers, pieces: int) -> None:
        check_integer("processes", wanted := config.get("processes"), 1, or_none=True)
        self._threads, self._devices, self._by_default = threads_of(config), trainers.each_device, wanted is None
        if (wanted or 1) > 1:
            check_one_task(trainers)
        if wanted is None:
            on_one_cpu = trainers.device.type == "cpu" and not trainers.several
            wanted = min(own_cores() // self._threads, processes_that_fit()) if on_one_cpu else len(self._devices)
        in_script = any(str(value).startswith(("__main__.", "__main__:")) for _, value in flatten(config))
        if in_script and not self._by_default and wanted > 1 and _tell.get() is None:
            cause = "others cannot import a class that the running script defines"
            print(f"hwtrain: warning: one process does the work, since {cause}.", file=sys.stderr)
        alone = in_script or trainers.process.address or _tell.get() is not None
        self.count = 1 if alone else max(1, min(wanted, pieces))
        self.on_message: Callable[[Any], None] = lambda message: None

    def working_on(
        self, job: object, prepare: Callable[..., object], *arguments: Any, corpus: Corpus | None = None
    ) -> Self:
        """Return the pool, to be entered. Every piece of work gets `job` as its first argument.

        Each other process makes its own job with `prepare(*arguments)`, and with it its own copy of `corpus`.
        """
        self._job, self._preparation = job, (prepare, arguments)
        store_bytes = 0 if corpus is None else 4 * corpus.windows.store.channels * corpus.windows.store.frames
        self._scratch_bytes = store_bytes if store_bytes > IN_MEMORY_BYTES else 0
        return self

    def __enter__(self) -> Self:
        self._waiting, self._events = deque[_Piece](), SimpleQueue[tuple[str, Any]]()
        self._finished = deque[tuple[Any, Any]]()
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._others: list[tuple[PoolProcess, threading.Thread]] = []
        self._begun_here, self._began_s = 0, time.process_time()
        self._warned: dict[Any, Any] = {}
        self._starter = threading.Thread(target=self._start_others, args=(dict(os.environ),), daemon=True)
        if self.count > 1:
            self._most = min(self.count, processes_that_fit(self._scratch_bytes)) if self._by_default else self.count
            self._starter.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
        if self.count > 1:
            self._starter.join()
        for process, _thread in self._others:
            process.kill()
        for process, thread in self._others:
            thread.join()
            process.close()
        while not self._events.empty():  # so that the log of an interrupted job is whole
            if (event := self._events.get())[0] == TOLD:
                self.on_message(event[1])

    def results(
        self, work: Callable[..., Result], arguments: Mapping[Key, tuple[Any, ...]]
    ) -> Iterator[tuple[Key, Result]]:
        """Return each key with `work(job, *arguments[key])`, as they finish. Take them all before asking for more.

        The other processes begin at once, and this one when the first result is asked for.
        """
        with self._changed:
            self._waiting += [_Piece(key, work, given) for key, given in arguments.items()]
            self._changed.notify_all()
        return self._collected(len(arguments))

    def _collected(self, count: int) -> Iterator[tuple[Any, Any]]:
        for _ in range(count):
            self._hear_others()
            while not self._finished:
                if piece := self._own_piece():
                    self._begun_here += 1
                    token = _tell.set(self._tell_here)
                    try:
                        self._finished.append((piece.key, piece.work(self._job, *piece.arguments)))
                    finally:
                        _tell.reset(token)
                else:
                    self._hear(*self._events.get())
            yield self._finished.popleft()

    def _own_piece(self) -> _Piece | None:
        with self._changed:
            return self._waiting.popleft() if self._waiting else None

    def _tell_here(self, message: object) -> None:
        self.on_message(message)
        self._hear_others()

    def _hear_others(self) -> None:
        while not self._events.empty():
            self._hear(*self._events.get())

    def _hear(self, kind: str, value: Any) -> None:
        if kind == DONE:
            self._finished.append(value)
        elif kind == TOLD:
            self.on_message(value)
        elif kind == WARNED:
            text, category, file, line = value
            warnings.warn_explicit(text, category, file, line, registry=self._warned)
        elif kind == _LOST:
            if value not in self._warned:
                print(f"hwtrain: warning: the work goes on in fewer processes, since {value}", file=sys.stderr)
            self._warned[value] = True
        else:
            raise value

    def _is_worth_sharing(self) -> bool:
        """Time on the CPU is counted, so that a busy machine does not make the work seem long."""
        spent_s = time.process_time() - self._began_s
        ahead_s = spent_s / max(1, self._begun_here) * len(self._waiting)
        return bool(self._waiting) and spent_s >= _LEAST_TRIAL_S and spent_s + ahead_s >= _WORTH_A_PROCESS_S

    def _start_others(self, environment: dict[str, str]) -> None:
        while not (self._is_worth_sharing() if self._by_default else self._waiting):
            if self._closed.wait(_POLL_S):
                return
        # By now this process has shown how much memory the work takes.
        for rank in range(1, min(self._most, processes_that_fit()) if self._by_default else self._most):
            try:
                process = PoolProcess(environment, self._threads)
            except OSError as error:
                self._events.put((_LOST, f"another could not start: {error}"))
                return
            devices = self._devices[rank % len(self._devices)]
            self._others.append((process, threading.Thread(target=self._feed, args=(process, devices), daemon=True)))
            self._others[-1][1].start()

    def _feed(self, process: PoolProcess, devices: int | list[int]) -> None:
        """Keep one other process at work, from a thread of this one."""
        piece = None
        try:
            process.send(_prepared, (devices, torch.get_float32_matmul_precision(), *self._preparation))
            if (answer := process.receive())[0] != READY:
                self._events.put((_LOST, f"another could not start: {answer[1]}"))
                return
            while piece := self._piece_for_another():
                process.send(piece.work, piece.arguments)
                while (answer := process.receive())[0] not in (DONE, FAILED):
                    self._events.put(answer)
                if answer[0] == FAILED:
                    self._events.put(answer)
                    return
                self._events.put((DONE, (piece.key, answer[1])))
        except (EOFError, OSError, pickle.UnpicklingError):
            process.close()  # it must have left its files before another takes them up
            with self._changed:
                self._waiting += [piece] if piece else []
                self._changed.notify_all()
            self._events.put((_LOST, "one was killed, perhaps for want of memory."))
        except Exception as error:  # or else the first process would wait for ever
            self._events.put((FAILED, error))

    def _piece_for_another(self) -> _Piece | None:
        """The others work from the end, so that the first piece is left to this process."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
            return None if self._closed.is_set() else self._waiting.pop()


def tell(message: object) -> None:
    """Pass a message from a piece of work to its pool's `on_message`."""
    if listener := _tell.get():
        listener(message)


def check_one_task(trainers: Trainers) -> None:
    """Refuse a job that starts its own processes if srun or torchrun has started one for each device."""
    if trainers.process.address:
        raise UserError("this job starts its own processes. Launch it as one task, with trainer.num_nodes=1.")


def on_one_device(config: Config, trainers: Trainers) -> Config:
    """Return the settings of a piece of work, which the process that does it passes through `in_this_process`."""
    return config | {"trainer": config["trainer"] | {"devices": trainers.each_device[0]}}


def in_this_process(config: Config) -> Config:
    """Return the settings with this process's device."""
    return config | {"trainer": config["trainer"] | _own_settings}


def _prepared(
    listener: Callable[[Any], None],
    devices: int | list[int],
    matmul_precision: str,
    prepare: Callable[..., object],
    arguments: tuple[Any, ...],
) -> object:
    _own_settings.update(devices=devices)
    torch.set_float32_matmul_precision(matmul_precision)  # a caller's choice holds for every piece
    _tell.set(listener)
    return prepare(*arguments)
