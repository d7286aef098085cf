"""Run many plans at once, on whatever workers there are.

A plan is a generator that stays in this process. It yields a list of steps, each a `Job` or another plan,
and is resumed with their results in the same order, or with the error of the first that fails. Plans never
wait for one another, so workers idle only at the very end, and no result depends on the order of arrival.
"""

import heapq
import itertools
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from ...scenarios import InputError, QbdlabError
from ...scenarios.compiling import CompilingElsewhere
from .cache import Cache
from .workers import Cluster, InProcess, Pool, Processes

T = TypeVar("T")
Plan: TypeAlias = Generator[Sequence["Job | Plan[Any]"], list[Any], T]

OPEN_PLANS = 64
"""Plans under way at once, at least. It bounds the memory that their partial results take."""
DEATHS = 3
"""A job fails once its worker has died this often."""
# Workers are worth their start when the work done and waiting passes about this many seconds.
_WORTH_WORKERS = 3.0
_MOST_COUNTED_SECONDS = 1.0
"""Of one job that is done. One that took longer was most likely compiling, which workers would not speed."""
_PUT_OFF_SECONDS = 1.0
"""How long a job steps out of line when another worker is compiling its kernel."""
_UNKNOWN_SECONDS = 0.02
"""What a job of unknown length counts for: most are solvers, and take about this long."""


@dataclass(frozen=True)
class Job:
    """A picklable call. With a `key`, its result must be plain JSON data, and is cached."""

    call: Callable[[], Any]
    seconds: float = math.inf
    """A guess at its time. The longest jobs go first, and those of unknown length before all."""
    key: str | None = None


@dataclass
class _Round:
    """The steps that a plan is waiting for, and where its own result goes."""

    plan: Plan[Any]
    parent: "_Slot | int"
    """A step of another plan, or else the plan's number in the run."""
    results: list[Any]
    missing: int

    @property
    def wanted(self) -> bool:
        """Whether anything still waits for its results. After one step fails, the others are dropped."""
        return self.missing > 0 and (isinstance(self.parent, int) or self.parent[0].wanted)


_Slot: TypeAlias = tuple[_Round, int]


@dataclass(order=True)
class _Ticket:
    """A job in line, with the place for its result and the number of workers that died under it."""

    rank: tuple[float, int]
    job: Job = field(compare=False)
    slot: _Slot = field(compare=False)
    deaths: int = field(default=0, compare=False)

    @property
    def suspect(self) -> bool:
        """One death takes all running jobs with it, so a job that has seen two runs alone."""
        return self.deaths >= 2


class Runner:
    """Runs plans on `jobs` processes, or on the Dask cluster at `scheduler`.

    By default it works in this process while the job is small, and then with one worker for each core.
    """

    def __init__(
        self, *, jobs: int | None = None, scheduler: str | None = None, cache: Cache | None = None
    ) -> None:
        if jobs is not None and jobs < 1:
            raise InputError(f"jobs must be at least 1, but is {jobs}")
        self._jobs, self._scheduler, self._cache = jobs, scheduler, cache
        self._serial = itertools.count()

    def run(self, plans: Iterable[Plan[T]], on_finish: Callable[[T], object] = lambda _: None) -> list[T]:
        """The result of each plan. An error that a plan does not catch ends the run."""
        self._waiting: list[_Ticket] = []
        self._running: dict[Future[Any], _Ticket] = {}
        self._put_off: deque[tuple[float, _Ticket]] = deque()
        self._results: dict[int, Any] = {}
        self._started, self._worked, self._on_finish = 0, 0.0, on_finish
        self._pool: Pool = InProcess() if self._scheduler is None else Cluster(self._scheduler)
        try:
            with warnings.catch_warnings():
                # joblib warns when it renews a worker whose memory grew, as compiling makes it.
                warnings.filterwarnings("ignore", "A worker stopped while some jobs")
                pending = iter(plans)
                while self._open_plans(pending):
                    self._submit()
                    self._collect()
        finally:
            self._pool.close()
        return [self._results[number] for number in range(self._started)]

    def _open_plans(self, pending: Iterator[Plan[Any]]) -> bool:
        """Start as many plans as there is room for, and say whether any is unfinished."""
        room = max(OPEN_PLANS, 2 * self._pool.capacity())
        while self._started - len(self._results) < room and (plan := next(pending, None)):
            self._started += 1
            self._resume(plan, self._started - 1, None)
        return self._started > len(self._results)

    def _resume(self, plan: Plan[Any], parent: _Slot | int, reply: Any) -> None:
        """Let a plan go on with `reply`, and line up the steps that it asks for next."""
        try:
            steps = plan.throw(reply) if isinstance(reply, QbdlabError) else plan.send(reply)
        except StopIteration as end:
            self._deliver(parent, end.value)
            return
        except QbdlabError as error:
            self._deliver(parent, error)
            return
        if not steps:
            self._resume(plan, parent, [])
        round_ = _Round(plan, parent, [None] * len(steps), len(steps))
        for index, step in enumerate(steps):
            if not isinstance(step, Job):
                self._resume(step, (round_, index), None)
            elif self._cache and step.key and (stored := self._cache.get(step.key)) is not None:
                self._deliver((round_, index), stored)
            else:
                ticket = _Ticket((-step.seconds, next(self._serial)), step, (round_, index))
                heapq.heappush(self._waiting, ticket)

    def _deliver(self, slot: _Slot | int, result: Any) -> None:
        """Hand over a result, and resume the plan if it was the last one missing or an error."""
        failed = isinstance(result, QbdlabError)
        if isinstance(slot, int):
            if failed:
                raise result
            self._results[slot] = result
            self._on_finish(result)
            return
        round_, index = slot
        if round_.wanted:
            round_.results[index] = result
            round_.missing = 0 if failed else round_.missing - 1
            if not round_.missing:
                self._resume(round_.plan, round_.parent, result if failed else round_.results)

    def _submit(self) -> None:
        if isinstance(self._pool, InProcess) and (count := self._workers_needed()) > 1:
            self._pool = Processes(count)
        while self._put_off and (
            self._put_off[0][0] < time.monotonic() or not (self._waiting or self._running)
        ):
            heapq.heappush(self._waiting, self._put_off.popleft()[1])
        while self._waiting and len(self._running) < self._pool.capacity():
            if self._running and any(one.suspect for one in (self._waiting[0], *self._running.values())):
                return
            ticket = heapq.heappop(self._waiting)
            if ticket.slot[0].wanted:
                start = self._pool.offer if self._running else self._pool.submit
                began = time.perf_counter()
                self._running[start(ticket.job.call)] = ticket
                self._worked += min(time.perf_counter() - began, _MOST_COUNTED_SECONDS)

    def _workers_needed(self) -> int:
        if self._jobs is not None:
            return self._jobs
        costs = [ticket.job.seconds for ticket in self._waiting]
        ahead = sum(_UNKNOWN_SECONDS if math.isinf(cost) else cost for cost in costs)
        if len(costs) < 2 or self._worked + ahead < _WORTH_WORKERS:
            return 1
        from joblib import cpu_count

        return cpu_count()

    def _collect(self) -> None:
        # The timeout lets the pool notice that a cluster has grown, or is gone.
        for future in wait(self._running, timeout=1, return_when=FIRST_COMPLETED).done:
            ticket = self._running.pop(future)
            try:
                result = self._pool.result(future)
            except BrokenExecutor:
                ticket.deaths += 1
                if ticket.deaths < DEATHS:
                    heapq.heappush(self._waiting, ticket)
                    continue
                result = QbdlabError(f"its worker died {DEATHS} times, by a crash or for lack of memory")
            except Exception as error:
                result = QbdlabError(f"a worker could not run it: {type(error).__name__}: {error}")
            if isinstance(result, CompilingElsewhere):
                self._put_off.append((time.monotonic() + _PUT_OFF_SECONDS, ticket))
                continue
            if self._cache and ticket.job.key and not isinstance(result, QbdlabError):
                self._cache.put(ticket.job.key, result)
            self._deliver(ticket.slot, result)
