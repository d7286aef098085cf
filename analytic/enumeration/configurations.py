"""A *configuration* is the state of a queue, but for its arrival phases: who is served and who waits."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

NONE = -1
"""The phase of a time that is not running: a service that has not begun, or the patience of one that has.
It is also the class of a waiting customer whose class has not been drawn yet."""


class Job(NamedTuple):
    """A customer, or the customers of one bulk."""

    kind: int
    """The place of its class."""
    service: int = NONE
    patience: int = NONE
    size: int = 1
    tagged: bool = False


Runs = tuple[tuple[Job, int], ...]
"""Jobs in order, with each run of equal ones as one job and its count."""
Order = Callable[[tuple[Job, int]], Any] | None
"""The key that runs are sorted by, so that orders which do not matter fall together. None keeps the order."""


class Configuration(NamedTuple):
    """Who is in the system, and what the servers are doing.

    Attributes:
        serving: The jobs in service.
        line: The others, in order of arrival where that matters.
        off: `NONE` while the servers are on. Otherwise it is the phase of the vacation, or 0.
        frozen: The phase at which idle MAP service stands, and otherwise 0.
    """

    serving: Runs = ()
    line: Runs = ()
    off: int = NONE
    frozen: int = 0

    def level(self, kind: int | None = None) -> int:
        """The number of customers of a class, or of all."""
        return customers(self.serving, kind) + customers(self.line, kind)


SERVED, ABANDONED = Configuration(off=-2), Configuration(off=-3)
"""The two ends of a tagged customer's time. Nothing happens in them."""


def customers(runs: Runs, kind: int | None = None) -> int:
    """How many customers of a class, or of all, `runs` hold."""
    return sum(job.size * count for job, count in runs if kind is None or job.kind == kind)


def arranged(runs: Iterable[tuple[Job, int]], order: Order) -> Runs:
    """`runs` in `order`, with empty ones dropped and equal neighbours joined."""
    joined: list[tuple[Job, int]] = []
    for job, count in sorted(runs, key=order) if order else runs:
        if joined and joined[-1][0] == job:
            joined[-1] = job, joined[-1][1] + count
        elif count:
            joined.append((job, count))
    return tuple(joined)


def without_one(runs: Runs, index: int) -> Runs:
    """`runs` with one job fewer in the run at `index`, which counts from 0."""
    job, count = runs[index]
    if count > 1:
        return (*runs[:index], (job, count - 1), *runs[index + 1 :])
    return arranged(runs[:index] + runs[index + 1 :], None)


def with_one_changed(runs: Runs, index: int, changed: Job, order: Order) -> Iterator[tuple[int, Runs]]:
    """One job of the run at `index` becomes `changed`: each result, with how many jobs lead to it."""
    job, count = runs[index]
    place_matters = order is None or order((job, 1)) == order((changed, 1))
    for before in range(count if place_matters else 1):
        split = (job, before), (changed, 1), (job, count - before - 1)
        yield 1 if place_matters else count, arranged((*runs[:index], *split, *runs[index + 1 :]), order)
