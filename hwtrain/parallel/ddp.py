"""The processes that train beside the first one. Run as a module, this is one of them."""

import importlib
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple, replace
from pathlib import Path
from typing import IO, cast

from hwtrain.config.access import Config
from hwtrain.errors import UserError
from hwtrain.parallel.cores import computing_on, threads_of
from hwtrain.parallel.notices import quieten_libraries
from hwtrain.training.processes import Process, joined
from hwtrain.training.trainers import Trainers

_READY = "hwtrain is ready\n"


@contextmanager
def together(config: Config, trainers: Trainers, new_follower: object = None) -> Iterator[None]:
    """Inside the block, the processes train as one. They are started here, unless srun or torchrun did that."""
    process = trainers.process
    if process.count == 1 or process.address:
        with _joined_by_launcher(process, trainers) if process.address else ExitStack():
            yield
        return
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        process = replace(process, address=f"file://{folder}/meeting")
        logs = [folder / str(rank) for rank in range(process.count)]
        workers = {
            rank: stack.enter_context(_worker(config, replace(process, rank=rank), logs[rank]))
            for rank in range(1, process.count)
        }
        try:
            for worker in workers.values():
                if _READY not in cast(IO[str], worker.stdout):  # or else the others would wait for it
                    raise RuntimeError("a training process did not start")
            with joined(process, trainers.device):
                try:
                    yield
                except (KeyboardInterrupt, SystemExit):
                    for worker in workers.values():  # leaving the group would wait for their collectives
                        worker.kill()
                    raise
        except RuntimeError as error:
            for rank, worker in workers.items():
                with suppress(subprocess.TimeoutExpired):
                    if status := worker.wait(2):
                        cause = [f"status {status}", *logs[rank].read_text(errors="replace").strip().splitlines()][-1]
                        if "gloo" not in cause:  # which only says that the first process left
                            message = f"training process {rank} stopped: {cause}\nThe same command resumes the work."
                            raise UserError(message) from error
            raise


@contextmanager
def _joined_by_launcher(process: Process, trainers: Trainers) -> Iterator[None]:
    try:
        with joined(process, trainers.device):
            yield
    except RuntimeError as error:
        if not re.search("Connection (closed|reset)|Broken pipe", str(error)):
            raise
        raise UserError("another training process stopped. The same command resumes the work.") from error


@contextmanager
def _worker(config: Config, process: Process, log: Path) -> Iterator["subprocess.Popen[str]"]:
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}  # so that it finds the user's own classes
    with (
        log.open("w") as errors,
        subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | paths,
            text=True,
            start_new_session=True,  # Ctrl-C is for the first process
        ) as worker,
    ):
        try:
            print(json.dumps([config, astuple(process)]), file=worker.stdin, flush=True)
            yield worker
        finally:
            worker.kill()


def _leave_with_the_first() -> None:
    """End this process when the first one ends, which always closes its end of the pipe."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _main() -> None:
    config, process = json.loads(sys.stdin.readline())
    threading.Thread(target=_leave_with_the_first, daemon=True).start()
    quieten_libraries()
    train = importlib.import_module("hwtrain.commands.train.job")
    with computing_on(threads_of(config)):
        run = train.Run(config, Process(*process))
        print(f"\n{_READY}", end="", flush=True)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
        run.follow()


if __name__ == "__main__":
    _main()
