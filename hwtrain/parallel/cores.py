"""How many cores, processes and threads a job may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import psutil

from hwtrain.config.access import Config
from hwtrain.errors import check_integer
from hwtrain.utils.files import cache_folder, free_bytes
from hwtrain.utils.memory import limit_bytes

_LEAST_BYTES_FOR_A_PROCESS = 2e9
_jobs_at_once = ContextVar("jobs_at_once", default=1)


@contextmanager
def sharing_machine(jobs: int) -> Iterator[None]:
    """Inside the block, divide the cores and the memory by `jobs`, the number of jobs that may run at once."""
    token = _jobs_at_once.set(jobs)
    try:
        yield
    finally:
        _jobs_at_once.reset(token)


def own_cores() -> int:
    """Return how many cores this job may use, within the limits of its container, its sweep and its Slurm task."""
    import joblib

    cores = int(joblib.cpu_count()) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))  # torchrun sets this
    if "SLURM_CPUS_PER_TASK" in os.environ:  # not every cluster binds a task to its cores
        cores = min(cores, int(os.environ["SLURM_CPUS_PER_TASK"]))
    elif int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1:
        cores = 1
    return max(1, cores // _jobs_at_once.get())


def processes_that_fit(scratch_bytes: int = 0) -> int:
    """Return how many processes like this one fit in the job's memory, and on the disk if each needs scratch space."""
    used_bytes = psutil.Process().memory_info().rss
    room_bytes = min(limit_bytes(), used_bytes + psutil.virtual_memory().available) / _jobs_at_once.get()
    count = int(room_bytes // max(_LEAST_BYTES_FOR_A_PROCESS, 2 * used_bytes))  # later stages need more
    if scratch_bytes:
        disk_bytes = free_bytes(cache_folder("scratch")) / _jobs_at_once.get()
        count = min(count, 1 + int(disk_bytes // (2 * scratch_bytes)))
    return max(1, count)


def threads_of(config: Config) -> int:
    """Return the `threads` setting, checked."""
    check_integer("threads", threads := config["threads"], 1, 1024)
    return int(threads)


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Inside the block, set the number of threads for torch, our kernels and the libraries that are already loaded.

    The number of threads changes the order of summation, so a result repeats exactly only with the same number.
    """
    import torch
    from threadpoolctl import threadpool_limits

    earlier = torch.get_num_threads()
    try:
        with threadpool_limits(threads):
            torch.set_num_threads(threads)
            yield
    finally:
        torch.set_num_threads(earlier)
