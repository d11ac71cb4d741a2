"""Checks that work fits in memory before it starts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import psutil

from hwtrain.errors import NoRoomError
from hwtrain.utils.attributes import with_value

_CGROUPS = Path("/sys/fs/cgroup")
_limited = ContextVar("limited", default=True)


def limit_bytes() -> int:
    """Return the machine's memory in bytes, or the limit of the container or cluster job where that is lower."""
    files, limits = [_CGROUPS / "memory/memory.limit_in_bytes"], [psutil.virtual_memory().total]
    with suppress(OSError, IndexError):
        cgroup = Path(Path("/proc/self/cgroup").read_text().splitlines()[-1].partition(os.sep)[2])
        files += [_CGROUPS / folder / "memory.max" for folder in (cgroup, *cgroup.parents)]
    for path in files:
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return int(min(limits))


def check_fits(least_bytes: float, what: str, remedy: str, limit: int | None = None) -> None:
    """Raise a `UserError` if `what` needs more memory than `limit`, which by default is `limit_bytes()`.

    `least_bytes` should err on the low side, so that nothing is refused that would run.
    """
    if least_bytes > (limit := limit or limit_bytes()) and _limited.get():
        raise NoRoomError(
            f"{what} would take at least {least_bytes / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:.1f} GB. {remedy}"
        )


@contextmanager
def without_limit() -> Iterator[None]:
    """Let `check_fits` pass everything inside the block, for work that another machine will do."""
    with with_value(_limited, False):
        yield
