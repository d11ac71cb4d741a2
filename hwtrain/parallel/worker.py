"""One of a pool's other processes, as the first sees it. Run as a module, this is that process."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, cast

import cloudpickle

from hwtrain.parallel.cores import computing_on
from hwtrain.parallel.notices import quieten_libraries

# What the process sends, each with a value.
READY, TOLD, WARNED, DONE, FAILED = "ready", "told", "warned", "done", "failed"

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_FOR_THE_FIRST = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")  # Slurm sends its signals to every process


class PoolProcess:
    """A new interpreter that does what it is sent. Unlike multiprocessing's, it does not run the caller's script."""

    def __init__(self, environment: Mapping[str, str], threads: int) -> None:
        variables = dict.fromkeys((*_THREAD_VARIABLES, "NUMBA_NUM_THREADS"), str(threads))
        variables["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(threads)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**environment, **variables},
            start_new_session=True,  # Ctrl-C is for the first process
        )

    def send(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """Ask for a call. The first one makes the job, which every later one gets before its own arguments."""
        pipe = cast(IO[bytes], self._process.stdin)
        pickle.dump(cloudpickle.dumps((function, arguments)), pipe)
        pipe.flush()

    def receive(self) -> tuple[str, Any]:
        """Wait for the next message, or raise an `EOFError` if the process has ended."""
        return cast(tuple[str, Any], pickle.loads(pickle.load(cast(IO[bytes], self._process.stdout))))

    def kill(self) -> None:
        """End the process at once. Every file is written whole or not at all, so its work can be resumed."""
        self._process.kill()

    def close(self) -> None:
        """End the process, and free its pipes."""
        with suppress(OSError), self._process:
            self.kill()


def _listen(requests: "SimpleQueue[bytes]", pipe: IO[bytes]) -> None:
    """However the first process ends, its end of the pipe closes, and this one ends with it."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _portable(error: Exception) -> Exception:
    """The error with its traceback as a note, in a form that the first process can unpickle."""
    trace = "".join(traceback.format_exception(error))
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"It was raised in another process:\n{trace}")
    return error


def _main() -> None:
    for name in _FOR_THE_FIRST:
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    with suppress(OSError):  # if memory runs out, Linux then ends this process and spares the first
        Path("/proc/self/oom_score_adj").write_text("1000")
    requests, lock = SimpleQueue[bytes](), threading.Lock()
    threading.Thread(target=_listen, args=(requests, os.fdopen(os.dup(0), "rb")), daemon=True).start()
    pipe, nowhere = os.fdopen(os.dup(1), "wb"), Path(os.devnull).open("r+")  # noqa: SIM115 - for the process's life
    os.dup2(nowhere.fileno(), 0)
    os.dup2(2, 1)  # what a model prints must not get into the pipe
    sys.stdout = sys.stderr

    def send(kind: str, value: object) -> None:
        with lock:
            pickle.dump(cloudpickle.dumps((kind, value)), pipe)
            pipe.flush()

    try:
        quieten_libraries()
        with redirect_stdout(nowhere), redirect_stderr(nowhere):  # the first process has said all this
            prepare, arguments = pickle.loads(requests.get())
            job = prepare(lambda message: send(TOLD, message), *arguments)
        gc.freeze()
        warnings.showwarning = lambda text, kind, file, line, *_: send(WARNED, (str(text), kind, file, line))
        send(READY, None)
        with computing_on(int(sys.argv[1])):
            while True:
                work, arguments = pickle.loads(requests.get())
                send(DONE, work(job, *arguments))
    except Exception as error:
        with suppress(OSError):
            send(FAILED, _portable(error))
    os._exit(1)


if __name__ == "__main__":
    _main()
