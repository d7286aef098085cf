"""Call code that may hang, crash or print in a process of its own.

A process serves one owner and is reused until it fails, so only the first call pays for starting Python.
This guards against accidents. It is no sandbox: the code runs with the user's rights.
"""

import atexit
import ctypes
import faulthandler
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from ...scenarios import QbdlabError, SolverError
from .lifetimes import end_with, enter_job, guard_group, kill_descendants
from .user_functions import is_library

T = TypeVar("T")

MOST_IDLE = 8
"""How many processes are kept for their next call."""
LOADING_SECONDS = 120
"""The least time that a new process gets for its imports, however short the timeout of a call."""
MOST_OUTPUT = 50_000_000
"""The bytes of printed text at which a call is cut short, before it fills the disk."""
KEPT_OUTPUT = 100_000
"""Only this many of the last bytes are read back. They hold the stack of a crash."""
MOST_FRAMES = 12
"""A longer traceback, as of a recursion, loses its middle."""
GRACE = 2.0
"""The seconds past its timeout that a process has to say where it is stuck."""

# The pipes move to other descriptors before any import can print to them.
_BOOT = f"""
import os, sys
requests, replies = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
owner, *sys.path[:] = sys.argv[1:]
del sys.argv[1:]
from {__name__} import serve
serve(requests, replies, int(owner))
"""


def isolated(
    owner: str,
    function: Callable[..., T],
    *args: Any,
    timeout: float | None,
    prepare: Callable[[], Any] | None = None,
    on_output: Callable[[str], object] = lambda _: None,
) -> T:
    """`function(*args)`, in the process kept for `owner`.

    A new process first calls `prepare`, which may print, and whose time is not part of `timeout`. qbdlab's
    own exceptions pass through. Any other failure raises `SolverError` with the cause. If the call prints,
    `on_output` gets an excerpt.
    """
    key = (owner, Path.cwd())
    process = _take(key)
    try:
        if not process.prepared:
            process.call(prepare or int, (), max(timeout or 0, LOADING_SECONDS) if timeout else None)
            process.prepared = True
        result, printed = process.call(function, args, timeout)
    except QbdlabError:
        _release(process, reusable=process.prepared)
        raise
    except BaseException:
        _release(process, reusable=False)
        raise
    _release(process, reusable=True)
    if printed.strip():
        on_output(_excerpt(printed))
    return result


def describe(error: BaseException) -> str:
    """An exception in one line, with the place in the user's code that it came from."""
    # SimPy raises copies of a process's exception, and only the original has the user's frames.
    raised = traceback.TracebackException.from_exception(error, lookup_lines=False)
    while raised.__cause__ and str(raised.__cause__) == str(raised):
        raised = raised.__cause__
    frames = [(frame.filename, frame.lineno) for frame in raised.stack]
    text = f"{type(error).__name__}: {_excerpt(str(error))}".removesuffix(": ")
    return text + _place(reversed(frames))


def traceback_of(error: BaseException) -> str:
    """Indented lines for each call below the function that caught `error`, down to the line that raised."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    calls = [f"  {one.filename}, line {one.lineno}, in {one.name}\n    {one.line}".rstrip() for one in frames]
    if len(calls) > MOST_FRAMES:
        calls[MOST_FRAMES // 2 : -MOST_FRAMES // 2] = [f"  ... {len(calls) - MOST_FRAMES} more calls"]
    return "\n".join(calls)


def _place(frames: Iterable[tuple[str, Any]]) -> str:
    """The innermost of the user's own frames, or else the innermost."""
    for file, line in sorted(frames, key=lambda frame: is_library(frame[0])):
        return f" ({Path(file).name}, line {line})"
    return ""


def _excerpt(text: str, length: int = 300) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else text[:length] + "..."


class _Process:
    """A Python process that runs `serve`. Calls and replies are pickled; what it prints goes to a file."""

    def __init__(self, key: object) -> None:
        self.key, self.prepared = key, False
        self.output = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self.child = subprocess.Popen(
            [sys.executable, "-u", "-P", "-c", _BOOT, str(os.getpid()), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.output,
            start_new_session=True,
        )
        self.guard = None if sys.platform == "win32" else guard_group(self.child.pid)
        self.replies: queue.SimpleQueue[tuple[Any, QbdlabError | None]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.child.stdout is not None
        with self.child.stdout as pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self.replies.put(pickle.load(pipe))

    def call(self, function: Callable[..., T], args: tuple[Any, ...], timeout: float | None) -> tuple[T, str]:
        """The result, and what was printed meanwhile."""
        assert self.child.stdin is not None
        self.output.truncate(0)
        self.output.seek(0)
        with suppress(OSError):  # a dead process is diagnosed below
            self.child.stdin.write(pickle.dumps((function, args, timeout)))
            self.child.stdin.flush()
        result, error = self._wait(timeout)
        if error:
            raise error
        return result, self._printed()

    def _wait(self, timeout: float | None) -> tuple[Any, QbdlabError | None]:
        began = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return self.replies.get(timeout=0.05)
            late = timeout is not None and time.monotonic() - began > timeout + GRACE
            flooding = os.fstat(self.output.fileno()).st_size > MOST_OUTPUT
            if late or flooding or self.child.poll() is not None:
                break
        self._kill()
        printed = self._printed()
        place = _place(re.findall(r'File "(.*)", line (\d+) in ', printed))
        if flooding:
            raise SolverError(f"printed without end: {_excerpt(printed)!r}")
        if late or re.search(r"Timeout \(.*\)!\n", printed):
            raise SolverError(f"timed out: no answer within {timeout:g} s{place}")
        status = self.child.returncode
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        last_words = place or (f" after printing {_excerpt(printed[-300:])!r}" if printed else "")
        raise SolverError(f"crashed its process: {cause}{last_words}")

    def _printed(self) -> str:
        self.output.seek(max(os.fstat(self.output.fileno()).st_size - KEPT_OUTPUT, 0))
        return self.output.read(KEPT_OUTPUT).decode(errors="replace")

    def _kill(self) -> None:
        if self.child.poll() is None:
            kill_descendants(self.child.pid)
        self.child.kill()
        if self.guard and self.guard.returncode is None:
            self.guard.communicate(b"\n")
        self.child.wait()

    def close(self) -> None:
        assert self.child.stdin is not None
        self._kill()
        self.output.close()
        with suppress(OSError):
            self.child.stdin.close()


_idle: list[_Process] = []
_lock = threading.Lock()


def _take(key: object) -> _Process:
    with _lock:
        for process in _idle:
            if process.key == key and process.child.poll() is None:
                _idle.remove(process)
                return process
    return _Process(key)


def _release(process: _Process, *, reusable: bool) -> None:
    if not reusable or process.child.poll() is not None:
        process.close()
        return
    with _lock:
        _idle.append(process)
        if len(_idle) > MOST_IDLE:
            _idle.pop(0).close()


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_idle.clear)


def serve(requests: int, replies: int, owner: int) -> None:
    """The isolated side: answer calls until the process `owner` goes."""
    if sys.platform == "win32":  # elsewhere the guard of the process group does both
        enter_job(ctypes.WinDLL("kernel32"))
        end_with(owner)
    faulthandler.enable()
    with os.fdopen(requests, "rb") as incoming, os.fdopen(replies, "wb") as outgoing:
        while incoming.peek(1):
            function, args, timeout = pickle.load(incoming)
            if timeout:
                faulthandler.dump_traceback_later(min(timeout, 1e6), exit=True)
            try:
                reply = function(*args), None
            except QbdlabError as error:
                reply = None, error
            except BaseException as error:
                reply = None, SolverError(f"raised {describe(error)}")
            faulthandler.cancel_dump_traceback_later()
            outgoing.write(pickle.dumps(reply))
            outgoing.flush()
