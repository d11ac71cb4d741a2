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

_PATIENCE_S = 8.0


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C inside the block, and end the process if the block is not left within seconds.

    Python runs no handler while it waits inside a library, such as for a training process that has already gone.
    Ending abruptly loses nothing, since every file is written whole or not at all.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    (listener, bell), left = socket.socketpair(), threading.Event()
    bell.setblocking(False)
    threading.Thread(target=_watch, args=(listener, left), daemon=True).start()
    earlier_bell = signal.set_wakeup_fd(bell.fileno())
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        left.set()
        signal.signal(signal.SIGTERM, earlier_handler)
        signal.set_wakeup_fd(earlier_bell)
        bell.close()


def _watch(listener: socket.socket, left: threading.Event) -> None:
    with listener:
        while signal_numbers := listener.recv(64):
            if signal.SIGTERM in signal_numbers and not left.wait(_PATIENCE_S):
                print(f"hwtrain: {INTERRUPTED}", file=sys.stderr, flush=True)
                os._exit(INTERRUPTED_STATUS)
