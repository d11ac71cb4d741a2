"""Time, peak memory, and the rows of the table."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch

Row = dict[str, str | float | bool]

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
# By default a long run uses several processes. That would shorten only its time, and hide the others' memory.
ONE_PROCESS = "processes=1"


def medians_ms(rounds: int, *timed: tuple[Callable[[], object], int]) -> list[float]:
    """Return each function's median time per call. They alternate, so that a busy machine slows them equally."""
    samples: list[list[float]] = [[] for _ in timed]
    for _ in range(rounds):
        for times, (function, calls) in zip(samples, timed, strict=True):
            _finish(function)
            for _ in range(calls):
                start = time.perf_counter()
                _finish(function)
                times.append(1e3 * (time.perf_counter() - start))
    return [statistics.median(times) for times in samples]


def _finish(function: Callable[[], object]) -> None:
    function()
    if DEVICE.type == "cuda":
        torch.cuda.synchronize()


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def row(name: str, value: float, detail: str, *, at_least: float = 0, at_most: float = 0) -> Row:
    target = f">= {at_least}" if at_least else f"<= {at_most}"
    met = value >= at_least if at_least else value <= at_most
    return {"name": name, "value": value, "target": target, "met": met, "detail": detail}


def in_own_process(*arguments: object) -> tuple[float, float]:
    """Run Python with these arguments, and return the seconds and the peak memory in GB."""
    # A child's peak memory starts at its parent's size, so it is started from a small intermediate process.
    go_between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command, start = [sys.executable, "-c", go_between, sys.executable, *map(str, arguments)], time.perf_counter()
    peak = int(subprocess.check_output(command, env=os.environ | {"PYTHONWARNINGS": "ignore"}))
    return time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def device_peak_gb(script: str, *arguments: object) -> float:
    """Run a script in its own process, and return its peak memory: the GPU's if there is one, otherwise the host's."""
    if DEVICE.type == "cpu":
        return in_own_process(script, *arguments)[1]
    runner = (
        "import os, runpy, sys, torch; sys.argv.pop(0); sys.path.insert(0, os.path.dirname(sys.argv[0])); "
        "runpy.run_path(sys.argv[0], run_name='__main__'); print(torch.cuda.max_memory_allocated())"
    )
    return int(subprocess.check_output([sys.executable, "-c", runner, script, *map(str, arguments)]).split()[-1]) / 1e9
