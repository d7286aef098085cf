"""Whom a free server takes, and whom an arrival displaces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..log import Customer


@dataclass(eq=False)
class Job:
    """A customer, and the service that it has left. Correlated service is drawn only when it begins."""

    customer: Customer
    work: Any
    started: bool = False

    @property
    def kind(self) -> int:
        return self.customer.customer_class


class Discipline(NamedTuple):
    """The line is in order of arrival, and those in service are in the order in which they began."""

    choose: Callable[[list[Job], np.random.Generator], Job]
    displace: Callable[[Job, list[Job]], Job | None] | None = None


def _earliest(line: list[Job], _: Any) -> Job:
    return line[0]


def _shortest(line: list[Job], _: Any) -> Job:
    return min(line, key=lambda job: job.work)


def _highest_class(line: list[Job], _: Any) -> Job:
    return min(line, key=lambda job: job.kind)


def _of_lower_class(newcomer: Job, in_service: list[Job]) -> Job | None:
    lowest = max(reversed(in_service), key=lambda job: job.kind)
    return lowest if lowest.kind > newcomer.kind else None


def _with_more_work(newcomer: Job, in_service: list[Job]) -> Job | None:
    longest = max(in_service, key=lambda job: (job.work, job.customer.number))
    return longest if longest.work > newcomer.work else None


DISCIPLINES = {
    "fcfs": Discipline(_earliest),
    "lcfs": Discipline(lambda line, _: line[-1]),
    "random": Discipline(lambda line, rng: line[rng.integers(len(line))]),
    "sjf": Discipline(_shortest),
    "priority": Discipline(_highest_class),
    "sharing": Discipline(_earliest),
    "srpt": Discipline(_shortest, _with_more_work),
    "preemptive": Discipline(_highest_class, _of_lower_class),
}
