"""What a queue says of its customers: their classes, the sizes of their batches, and the order of service."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from ... import limits
from ...errors import InputError
from ...fields.arrays import Name, form, to_whole
from ...fields.lists import read_list
from ...fields.record import Record
from ..features import Feature
from ..laws import Process
from ..laws.law import Law

Discipline = Literal["fcfs", "lcfs", "random", "sjf", "priority", "sharing", "srpt", "preemptive"]

DISCIPLINES: dict[Discipline, Feature] = {
    "lcfs": Feature.LCFS,
    "random": Feature.RANDOM,
    "sjf": Feature.SJF,
    "priority": Feature.PRIORITY,
    "sharing": Feature.SHARING,
    "srpt": Feature.SRPT,
    "preemptive": Feature.PREEMPTIVE,
}
"""The feature of each discipline but first come, first served."""


class CustomerClass(Record):
    """One of a queue's classes of customer.

    Args:
        name: Unique within the queue. A measure's `class` refers to it.
        arrival: The class's own stream, independent of the others. It is left out beside an `MMAP`.
        service: The law of its service times.
    """

    name: Name
    arrival: Process | None = None
    service: Process

    def laws(self) -> Iterator[tuple[str, Law]]:
        """The key and the law of its arrivals, if it has its own, and of its service."""
        if self.arrival is not None:
            yield "arrival", self.arrival
        yield "service", self.service


def _least_and_most(value: Any) -> tuple[int, ...]:
    sizes = read_list(value, lambda item: to_whole(item, 1, limits.BATCH), distinct=False)
    if len(sizes) != 2:
        raise InputError("must be [a, b]: a server waits for a customers, and takes up to b")
    if sizes[0] > sizes[1]:
        raise InputError(
            f"waits for {sizes[0]} customers but takes at most {sizes[1]}; write the lesser first"
        )
    return sizes


Bulk = Annotated[tuple[int, int], BeforeValidator(_least_and_most), form("list")]
