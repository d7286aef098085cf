"""A deadline for Ctrl-C.

Python notices an interrupt only between bytecodes, so a long factorisation delays it, and the compiler's
callbacks can swallow it. A thread of its own learns of the signal at once.
"""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
import time

GRACE_SECONDS = 0.5
"""Long enough for an orderly stop, and short enough to feel prompt."""
INTERRUPTED = 130
"""The exit status that shells give to a command that Ctrl-C ends."""


def enforce_interrupts() -> None:
    """From now on, end this process and its workers if they outlast Ctrl-C by `GRACE_SECONDS`."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    # No thread runs while Python shuts down, so spare it the slow last sweep through the compiler's objects.
    atexit.register(gc.freeze)


def _watch(signals: socket.socket) -> None:
    while signal.SIGINT not in signals.recv(64):
        pass
    time.sleep(GRACE_SECONDS)
    # Importing it now could outlast the deadline, and without it there are no workers.
    lifetimes = sys.modules.get("qbdlab.compare.execution.lifetimes")
    getattr(lifetimes, "exit_with_children", os._exit)(INTERRUPTED)
