"""A worker process: a new Python interpreter that calls the functions which the main process sends to it.

Both the pool and distributed training use it. It is started by loky, which passes on `sys.path`, so that the user's
classes are found, and which does not run the user's script again, as multiprocessing would.
"""

import atexit
import gc
import multiprocessing
import multiprocessing.resource_tracker
import os
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any, cast

import cloudpickle
import psutil

from hwtrain.parallel.cores import limited_threads
from hwtrain.parallel.notices import quieten_libraries

# The kinds of event that a worker sends, each with a value.
READY, MESSAGE, WARNING, DONE, FAILED = "ready", "message", "warning", "done", "failed"

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# A terminal's Ctrl-C and Slurm's signals reach every process, but only the main one should act on them.
_IGNORED_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)
]


class Worker:
    """The main process's handle on a worker. The worker exits when the main process does, even if that is killed.

    Its output and warnings go to the file `log`. Without one, it prints to standard error and sends its warnings.
    An `OSError` means that the process cannot be started.
    """

    def __init__(self, environment: Mapping[str, str], threads: int, log: Path | None = None) -> None:
        from joblib.externals.loky.backend.process import LokyProcess

        if multiprocessing.current_process().daemon:
            raise ChildProcessError("a daemon process of multiprocessing may not start others")
        limits = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        self._connection, workers_end = multiprocessing.Pipe()
        self._process = LokyProcess(
            target=_serve,
            args=(workers_end, {**environment, **limits}, threads, log),
            env=limits | {"PYTHONSAFEPATH": "1"},  # a signal.py in the working directory must not hide Python's own
        )
        with workers_end, _signals_blocked():
            self._process.start()
        self._handle = psutil.Process(self._process.pid)
        atexit.register(self.kill)  # multiprocessing waits for its children at exit

    def send(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """Ask the worker to call a function.

        The first call is `job = function(send_message, *arguments)`, and is answered with `READY`. Each later one is
        `function(job, *arguments)`, and is answered with `DONE` and the result. After `FAILED` the worker exits.
        """
        self._connection.send_bytes(cloudpickle.dumps((function, arguments)))

    def receive(self) -> tuple[str, Any]:
        """Wait for the next event. Raise an `EOFError` or an `OSError` if the worker has exited."""
        return cast(tuple[str, Any], pickle.loads(self._connection.recv_bytes()))

    def exit_status(self, timeout_s: float) -> int | None:
        """Wait for the worker to exit, and return its status, or None if it is still running after the timeout."""
        self._process.join(timeout_s)
        return cast(int | None, self._process.exitcode)

    def kill(self) -> None:
        """End the worker at once. Files are written atomically, so its work can be resumed."""
        with suppress(psutil.NoSuchProcess):
            self._handle.kill()

    def close(self) -> None:
        """End the worker, wait until it is gone, and close the connection."""
        self.kill()
        self._process.join()
        self._connection.close()
        atexit.unregister(self.kill)


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """Block the ignored signals in this thread. A worker inherits that, so they cannot end it while it starts up."""
    if sys.platform == "win32":
        yield
        return
    from joblib.externals.loky.backend import resource_tracker

    for tracker in (resource_tracker, multiprocessing.resource_tracker):
        tracker.ensure_running()  # loky starts both on first use, which would unblock the signals
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, _IGNORED_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _serve(connection: Connection, environment: dict[str, str], threads: int, log: Path | None) -> None:
    """Answer the main process's requests. This is the worker's main function."""
    for number in _IGNORED_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _IGNORED_SIGNALS)
    multiprocessing.set_start_method(None, force=True)  # with loky's, a killed worker's locks are reported as leaked
    os.environ.clear()  # loky also passes on what a running task has set in the main process, such as W&B's session
    os.environ.update(environment)
    with suppress(OSError):  # if memory runs out, Linux then kills this process and spares the main one
        Path("/proc/self/oom_score_adj").write_text("1000")
    if log is not None:
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), 2)
    os.dup2(2, 1)  # standard output is for the command's results
    sys.stdout = sys.stderr
    requests, lock = SimpleQueue[bytes](), threading.Lock()
    threading.Thread(target=_receive_requests, args=(connection, requests), daemon=True).start()

    def send(kind: str, value: object) -> None:
        with lock:
            connection.send_bytes(cloudpickle.dumps((kind, value)))

    try:
        quieten_libraries()
        nowhere = Path(os.devnull).open("w")  # noqa: SIM115 - a library's logging handler may keep it
        with redirect_stdout(nowhere), redirect_stderr(nowhere):  # the main process has already printed all this
            prepare, arguments = pickle.loads(requests.get())
            job = prepare(lambda message: send(MESSAGE, message), *arguments)
        gc.freeze()
        if log is None:
            warnings.showwarning = lambda text, kind, file, line, *_: send(WARNING, (str(text), kind, file, line))
        send(READY, None)
        with limited_threads(threads):
            while True:
                work, arguments = pickle.loads(requests.get())
                send(DONE, work(job, *arguments))
    except Exception as error:
        if log is not None:
            traceback.print_exc()
        with suppress(OSError):
            send(FAILED, _picklable(error))
    os._exit(1)


def _receive_requests(connection: Connection, requests: "SimpleQueue[bytes]") -> None:
    """Queue each request, and exit when the connection closes, which it does however the main process ends."""
    try:
        while True:
            requests.put(connection.recv_bytes())
    finally:
        os._exit(0)


def _picklable(error: Exception) -> Exception:
    """Return the error with its traceback as a note, in a form that the main process can unpickle."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"It was raised in a worker process:\n{trace}")
    return error
