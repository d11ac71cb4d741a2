"""Ending a job on SIGTERM, which is how a cluster says that its time is up."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = "interrupted. The same command resumes the work."
INTERRUPTED_STATUS = 130

_GRACE_S = 8.0


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C inside the block, and end the process if the block is not left within seconds.

    Python runs no signal handler while it waits inside a library, such as for a training process that has exited.
    Exiting abruptly is safe, since files are written atomically.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    (listener, wakeup), finished = socket.socketpair(), threading.Event()
    wakeup.setblocking(False)
    threading.Thread(target=_watch, args=(listener, finished), daemon=True).start()
    earlier_wakeup_fd = signal.set_wakeup_fd(wakeup.fileno())
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        finished.set()
        signal.signal(signal.SIGTERM, earlier_handler)
        signal.set_wakeup_fd(earlier_wakeup_fd)
        wakeup.close()


def _watch(listener: socket.socket, finished: threading.Event) -> None:
    """Exit if the block is still running some seconds after a SIGTERM. Python writes each signal to the socket."""
    with listener:
        while signal_numbers := listener.recv(64):
            if signal.SIGTERM in signal_numbers and not finished.wait(_GRACE_S):
                print(f"hwtrain: {INTERRUPTED}", file=sys.stderr, flush=True)
                os._exit(INTERRUPTED_STATUS)
