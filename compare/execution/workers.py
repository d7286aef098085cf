"""Where jobs run: in this process, in joblib's worker processes, or on a Dask cluster."""

import functools
import gc
import logging
import os
import signal
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import ThreadpoolController

from ...scenarios import InputError, QbdlabError
from ...scenarios.compiling import CompilingElsewhere, giving_way
from ..digests import code_digest
from .isolation import describe
from .lifetimes import end_with

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60
"""How long a cluster may be without workers."""
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's Accelerate, which threadpoolctl cannot reach
}
"""The environment of a worker. There is one for each core, so more threads would only get in the way."""
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""At Python's 700, results of many short lists have the collector go through all of numba time and again."""
_PACKAGES = ("scenarios", "analytic", "simulate", "compare")
_one_at_a_time = threading.Lock()
"""The threads of a Dask worker would share the simulator's state."""


class Pool(ABC):
    """Runs calls through `attempt`."""

    @abstractmethod
    def capacity(self) -> int:
        """How many calls to have under way."""

    @abstractmethod
    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """Start a call."""

    def offer(self, call: Callable[[], Any]) -> Future[Any]:
        """Start a call that may come back as `CompilingElsewhere`, since there is other work to do."""
        return self.submit(call)

    def result(self, future: Future[Any]) -> Any:
        """What `attempt` returned. Raises `BrokenExecutor` if a worker died first."""
        return future.result()

    @abstractmethod
    def close(self) -> None:
        """Stop at once, leaving no worker of ours behind."""


def attempt(call: Callable[[], Any]) -> Any:
    """The result of `call`, or else its failure as an error that is sure to survive pickling."""
    try:
        # The number of BLAS threads changes the last digits of a result.
        with _thread_pools().limit(limits=1):
            return call()
    except QbdlabError as error:
        return error
    except (Exception, SystemExit) as error:
        return QbdlabError(describe(error))


def attempt_or_give_way(call: Callable[[], Any]) -> Any:
    """The same, or `CompilingElsewhere` if the call had better be made later."""
    try:
        with giving_way():
            return attempt(call)
    except CompilingElsewhere as reason:
        return reason


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - the controller sees only the libraries that are loaded

    return ThreadpoolController()


class InProcess(Pool):
    """No workers: each call runs as it is submitted."""

    def capacity(self) -> int:
        return 1

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        future = Future()
        future.set_result(attempt(call))
        return future

    def close(self) -> None:
        pass


class Processes(Pool):
    """Worker processes on this machine, which are replaced if one dies and end when this process does."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._executor = self._start()

    def capacity(self) -> int:
        # Calls wait in line, so that no worker idles while this process handles a result.
        return 2 * self._count

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        return self._send(attempt, call)

    def offer(self, call: Callable[[], Any]) -> Future[Any]:
        return self._send(attempt_or_give_way, call)

    def _send(self, through: Callable[..., Any], call: Callable[[], Any]) -> Future[Any]:
        try:
            with _interrupts_held():
                return self._executor.submit(through, call)
        except BrokenExecutor:
            self.close()
            self._executor = self._start()
            return self._send(through, call)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        return ProcessPoolExecutor(self._count, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C. Workers that start meanwhile inherit this, and so print no traceback as they import."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the mask
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(owner: int) -> None:
    """Make this process a worker: `owner` keeps Ctrl-C and standard output to itself."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    end_with(owner)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


class Cluster(Pool):
    """A Dask cluster. Dask itself reruns the calls of a worker that dies."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._client = _connect(address)
        self._executor = self._client.get_executor(pure=False)
        self._threads = 0
        self._counted_at, self._had_workers_at = 0.0, time.monotonic()

    def capacity(self) -> int:
        if (now := time.monotonic()) > self._counted_at + 1:
            self._threads, self._counted_at = self._count_threads(), now
            if self._threads:
                self._had_workers_at = now
            elif now > self._had_workers_at + PATIENCE_SECONDS:
                raise QbdlabError(
                    f"the cluster at {self._address} has had no worker for {PATIENCE_SECONDS} s"
                )
        # One call waits even where there is no worker, which makes an adaptive cluster start some.
        return max(1, 2 * self._threads)

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        # Wrapped, so that Dask does not search the call for tasks of its own.
        return self._executor.submit(functools.partial(_attempt_remotely, call, code_digest(*_PACKAGES)))

    def result(self, future: Future[Any]) -> Any:
        if future.cancelled():
            raise BrokenExecutor("the scheduler cancelled the call")
        return future.result()

    def close(self) -> None:
        # A client that is closed while it tries to reconnect logs a traceback.
        log = logging.getLogger("distributed.client")
        disabled, log.disabled = log.disabled, True
        try:
            self._client.close()
        finally:
            log.disabled = disabled

    def _count_threads(self) -> int:
        with suppress(OSError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise QbdlabError(f"lost the connection to the scheduler at {self._address}")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install "qbdlab[dask]"') from None
    if not address.strip():
        raise InputError("the scheduler's address is empty; give it as tcp://HOST:PORT")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _attempt_remotely(call: Callable[[], Any], code: str) -> Any:
    # Other code would give other numbers, and they would be cached as ours.
    if code != code_digest(*_PACKAGES):
        return InputError("a worker has another version of qbdlab, Python, numpy, scipy, numba or simpy")
    with _one_at_a_time:
        return attempt(call)
