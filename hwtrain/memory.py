"""Refusing work that cannot fit in memory, before it starts."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

from hwtrain.errors import UserError

_CGROUPS = Path("/sys/fs/cgroup")


def limit_bytes() -> int:
    """The machine's memory, or less where a container or a cluster's job has a limit."""
    files, limits = [_CGROUPS / "memory/memory.limit_in_bytes"], [psutil.virtual_memory().total]
    with suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].partition(os.sep)[2])
        files += [_CGROUPS / each / "memory.max" for each in (own, *own.parents)]
    for path in files:
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return int(min(limits))


def check_fits(least_bytes: float, what: str, remedy: str, limit: int | None = None) -> None:
    """`least_bytes` errs on the low side, so that nothing is refused that would run."""
    if least_bytes > (limit := limit or limit_bytes()):
        raise UserError(
            f"{what} would take at least {least_bytes / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:.1f} GB. {remedy}"
        )
