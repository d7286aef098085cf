"""Make sure that no process outlives the one that started it, on any platform."""

import ctypes
import os
import subprocess
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

_POLL_SECONDS = 0.25


def kill_descendants(pid: int) -> None:
    """Kill all that a living process has started, even what has left its process group."""
    with suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()


def exit_with_children(status: int) -> None:
    """End this process and all that it started, at once and from any thread."""
    kill_descendants(os.getpid())
    os._exit(status)


def end_with(owner: int) -> None:
    """From now on, end this process and all that it started when the process `owner` ends."""

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(owner)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        exit_with_children(1)

    threading.Thread(target=watch, daemon=True).start()


def guard_group(group: int) -> "subprocess.Popen[bytes]":
    """On POSIX: a process that kills the process `group` when told to or when we die, however we do."""
    command = ["/bin/sh", "-c", f"read line; kill -s KILL -- -{group}"]
    silent = subprocess.DEVNULL
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=silent, stderr=silent, start_new_session=True
    )


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION of 64-bit Windows, of which only the flags are set."""

    _fields_ = (("times", ctypes.c_int64 * 2), ("flags", ctypes.c_uint32), ("rest", ctypes.c_uint32 * 31))


_EXTENDED_LIMIT_INFORMATION = 9
_KILL_ON_JOB_CLOSE = 0x2000
_THIS_PROCESS = ctypes.c_void_p(-1)


def enter_job(kernel32: Any) -> None:
    """On Windows, which has no process groups to kill: put this process and its future children in a job.

    This process holds the job's only handle. However it ends, Windows closes that, and kills the others.
    """
    kernel32.CreateJobObjectW.restype = ctypes.c_void_p
    job = ctypes.c_void_p(kernel32.CreateJobObjectW(None, None))
    limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
    kernel32.SetInformationJobObject(
        job, _EXTENDED_LIMIT_INFORMATION, ctypes.pointer(limits), ctypes.sizeof(limits)
    )
    kernel32.AssignProcessToJobObject(job, _THIS_PROCESS)
