"""A process pool that shares out a job's independent tasks, such as its folds or its patients."""

import os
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

from hwtrain.config.access import Config
from hwtrain.errors import UserError, check_integer
from hwtrain.parallel.cores import own_cores, processes_that_fit, threads_of
from hwtrain.parallel.notices import user_message
from hwtrain.parallel.worker import DONE, FAILED, MESSAGE, READY, WARNING, Worker
from hwtrain.recordings.store import IN_MEMORY_BYTES
from hwtrain.training.corpus import Corpus
from hwtrain.training.trainers import Trainers
from hwtrain.utils.nested import flatten

Key = TypeVar("Key")
Result = TypeVar("Result")

# A worker takes about ten seconds to start. Unless `processes` is given, none is started for a job shorter than this.
_WORTH_A_PROCESS_S = 20.0
_LEAST_TRIAL_S = 3.0  # the job's length is estimated after the main process has worked for this long
_POLL_S = 0.25
_LOST = "lost"  # the event for a worker that was killed or did not start

_send: ContextVar[Callable[[Any], None] | None] = ContextVar("send", default=None)  # set while a task runs
_worker_trainer_settings: Config = {}  # in a worker, the `trainer` settings that choose its device


class _Task(NamedTuple):
    key: Any
    work: Callable[..., Any]
    arguments: tuple[Any, ...]


class Pool:
    """The main process and some workers, each on one device. A task gives the same result in any of them.

    The main process starts on the tasks at once. A worker takes tasks only when it is ready, so nothing waits for it
    to start. If it cannot start or is killed, the others do its tasks. A pool inside a task has no workers.

    Args:
        config: The job's settings. `processes` is the most processes to use, and null is one per device or core.
        trainers: The job's trainers, whose devices are shared out among the processes.
        tasks: The largest number of tasks that are waiting at one time.

    Attributes:
        count: The most processes that will be used, including the main one.
        on_message: Called, in the thread that collects the results, with each message that a task sends.
    """

    def __init__(self, config: Config, trainers: Trainers, tasks: int) -> None:
        check_integer("processes", wanted := config.get("processes"), 1, or_none=True)
        self._threads, self._devices, self._by_default = threads_of(config), trainers.each_device, wanted is None
        if (wanted or 1) > 1:
            check_one_task(trainers)
        if wanted is None:
            on_one_cpu = trainers.device.type == "cpu" and not trainers.several
            wanted = min(own_cores() // self._threads, processes_that_fit()) if on_one_cpu else len(self._devices)
        needs_script = any(str(value).startswith(("__main__.", "__main__:")) for _, value in flatten(config))
        if needs_script and not self._by_default and wanted > 1 and _send.get() is None:
            cause = "workers cannot import a class that the running script defines"
            print(f"hwtrain: warning: one process does the work, since {cause}.", file=sys.stderr)
        alone = needs_script or trainers.process.address or _send.get() is not None
        self.count = 1 if alone else max(1, min(wanted, tasks))
        self.on_message: Callable[[Any], None] = lambda message: None

    def working_on(
        self, job: object, prepare: Callable[..., object], *arguments: Any, corpus: Corpus | None = None
    ) -> Self:
        """Return the pool, to be entered. Every task gets `job` as its first argument.

        Each worker builds its own job with `prepare(*arguments)`. That copies `corpus`, which needs room on the disk.
        """
        self._job, self._preparation = job, (prepare, arguments)
        store_bytes = 0 if corpus is None else corpus.windows.store.size_bytes
        self._scratch_bytes = store_bytes if store_bytes > IN_MEMORY_BYTES else 0
        return self

    def __enter__(self) -> Self:
        self._waiting, self._events = deque[_Task](), SimpleQueue[tuple[str, Any]]()
        self._finished = deque[tuple[Any, Any]]()
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._workers: list[tuple[Worker, threading.Thread]] = []
        self._begun_here, self._began_s = 0, time.process_time()
        self._warned: dict[Any, Any] = {}
        self._starter = threading.Thread(target=self._start_workers, args=(dict(os.environ),), daemon=True)
        if self.count > 1:
            self._limit = min(self.count, processes_that_fit(self._scratch_bytes)) if self._by_default else self.count
            self._starter.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
        if self.count > 1:
            self._starter.join()
        for worker, _thread in self._workers:
            worker.kill()
        for worker, thread in self._workers:
            thread.join()
            worker.close()
        while not self._events.empty():  # so that an interrupted job loses no part of its log
            if (event := self._events.get())[0] == MESSAGE:
                self.on_message(event[1])

    def results(
        self, work: Callable[..., Result], arguments: Mapping[Key, tuple[Any, ...]]
    ) -> Iterator[tuple[Key, Result]]:
        """Yield each key with `work(job, *arguments[key])`, as they finish. Consume all before the next call.

        The workers begin at once, and the main process when the first result is asked for.
        """
        with self._changed:
            self._waiting += [_Task(key, work, given) for key, given in arguments.items()]
            self._changed.notify_all()
        return self._collect(len(arguments))

    def _collect(self, count: int) -> Iterator[tuple[Any, Any]]:
        for _ in range(count):
            self._handle_queued_events()
            while not self._finished:
                if task := self._own_task():
                    self._begun_here += 1
                    token = _send.set(self._deliver)
                    try:
                        self._finished.append((task.key, task.work(self._job, *task.arguments)))
                    finally:
                        _send.reset(token)
                else:
                    self._handle_event(*self._events.get())
            yield self._finished.popleft()

    def _own_task(self) -> _Task | None:
        """Take the next task for the main process, or return None if none is waiting."""
        with self._changed:
            return self._waiting.popleft() if self._waiting else None

    def _deliver(self, message: object) -> None:
        """Deliver a message from a task in the main process, and use the moment to handle the workers' events."""
        self.on_message(message)
        self._handle_queued_events()

    def _handle_queued_events(self) -> None:
        while not self._events.empty():
            self._handle_event(*self._events.get())

    def _handle_event(self, kind: str, value: Any) -> None:
        if kind == DONE:
            self._finished.append(value)
        elif kind == MESSAGE:
            self.on_message(value)
        elif kind == WARNING:
            text, category, file, line = value
            warnings.warn_explicit(text, category, file, line, registry=self._warned)
        elif kind == _LOST:
            if value not in self._warned:
                print(f"hwtrain: warning: the work goes on in fewer processes, since {value}", file=sys.stderr)
            self._warned[value] = True
        else:
            raise value

    def _is_worth_sharing(self) -> bool:
        """Return whether the job is long enough for workers. It counts CPU time, so other programs do not matter."""
        spent_s = time.process_time() - self._began_s
        ahead_s = spent_s / max(1, self._begun_here) * len(self._waiting)
        return bool(self._waiting) and spent_s >= _LEAST_TRIAL_S and spent_s + ahead_s >= _WORTH_A_PROCESS_S

    def _start_workers(self, environment: dict[str, str]) -> None:
        while not (self._is_worth_sharing() if self._by_default else self._waiting):
            if self._closed.wait(_POLL_S):
                return
        # By now the main process has shown how much memory a task takes.
        for rank in range(1, min(self._limit, processes_that_fit()) if self._by_default else self._limit):
            try:
                worker = Worker(environment, self._threads)
            except OSError as error:
                self._events.put((_LOST, f"a worker could not start: {error}"))
                return
            devices = self._devices[rank % len(self._devices)]
            self._workers.append((worker, threading.Thread(target=self._feed, args=(worker, devices), daemon=True)))
            self._workers[-1][1].start()

    def _feed(self, worker: Worker, devices: int | list[int]) -> None:
        """Send tasks to one worker and queue its events. This runs in a thread of the main process."""
        task = None
        try:
            worker.send(_prepare_worker, (devices, torch.get_float32_matmul_precision(), *self._preparation))
            if (answer := worker.receive())[0] != READY:
                self._events.put((_LOST, f"a worker could not start: {user_message(answer[1]) or answer[1]}"))
                return
            while task := self._task_for_worker():
                worker.send(task.work, task.arguments)
                while (answer := worker.receive())[0] not in (DONE, FAILED):
                    self._events.put(answer)
                if answer[0] == FAILED:
                    self._events.put(answer)
                    return
                self._events.put((DONE, (task.key, answer[1])))
        except (EOFError, OSError):
            worker.close()  # it must have stopped writing before another process repeats its task
            with self._changed:
                self._waiting += [task] if task else []
                self._changed.notify_all()
            self._events.put((_LOST, "a worker was killed, perhaps because memory ran out."))
        except Exception as error:  # or else the main process would wait for ever
            self._events.put((FAILED, error))

    def _task_for_worker(self) -> _Task | None:
        """Wait for a task, or for the pool to close. It takes the last, leaving the first to the main process."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
            return None if self._closed.is_set() else self._waiting.pop()


def send_message(message: object) -> None:
    """Send a message from a task to its pool's `on_message`."""
    if send := _send.get():
        send(message)


def check_one_task(trainers: Trainers) -> None:
    """Raise a `UserError` if srun or torchrun started several processes for a job that starts its own."""
    if trainers.process.address:
        raise UserError("this job starts its own processes. Launch it as one task, with trainer.num_nodes=1.")


def on_one_device(config: Config, trainers: Trainers) -> Config:
    """Return the settings for a task on one device. The process that runs it applies `in_this_process` to them."""
    return config | {"trainer": config["trainer"] | {"devices": trainers.each_device[0]}}


def in_this_process(config: Config) -> Config:
    """Return the settings with this process's device."""
    return config | {"trainer": config["trainer"] | _worker_trainer_settings}


def _prepare_worker(
    send: Callable[[Any], None],
    devices: int | list[int],
    matmul_precision: str,
    prepare: Callable[..., object],
    arguments: tuple[Any, ...],
) -> object:
    """Set a worker up, and return its copy of the job."""
    _worker_trainer_settings.update(devices=devices)
    torch.set_float32_matmul_precision(matmul_precision)  # the caller's choice holds for every task
    _send.set(send)
    return prepare(*arguments)
