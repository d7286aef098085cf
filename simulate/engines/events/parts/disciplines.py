"""The order of service: each discipline is a rank in the line, and two of them also displace.

The line is a heap. First come, first served needs no ranks, and has a faster ring through `END_OF_LINE`.
"""

import numpy as np

from ....kernels.jit import inline, subroutine
from ....kernels.random_bits import load, store, uniform
from ..state import heap
from ..state.calendar import timer_of
from ..state.system import END_OF_LINE, System, row

FCFS, LCFS, RANDOM, SJF, PRIORITY, ORBIT, SHARING, SRPT, PREEMPTIVE = range(9)
"""In the `ORBIT` of a queue with retrials, those who have knocked last come first. The disciplines from
`SHARING` on keep a heap of those in service, and those from `SRPT` on preempt."""

BY_NAME = {
    "fcfs": FCFS,
    "lcfs": LCFS,
    "random": RANDOM,
    "sjf": SJF,
    "priority": PRIORITY,
    "sharing": SHARING,
    "srpt": SRPT,
    "preemptive": PREEMPTIVE,
}


@inline
def empty_line(system: System) -> None:
    heap.clear(system.line)
    row(system, END_OF_LINE).ahead = row(system, END_OF_LINE).behind = END_OF_LINE
    system.waiting = 0


@inline
def join_line(system: System, customer: int) -> None:
    system.waiting += 1
    if system.discipline == FCFS:
        own, end = row(system, customer), row(system, END_OF_LINE)
        own.ahead, own.behind = end.ahead, END_OF_LINE
        row(system, own.ahead).behind = end.ahead = customer
    else:
        _join_by_rank(system, customer)


@subroutine
def _join_by_rank(system: System, customer: int) -> None:
    """The lowest rank is served first, and of equal ranks the earliest arrival."""
    discipline, own, rank = system.discipline, row(system, customer), 0.0
    if discipline == LCFS:
        rank = -own.turn
    elif (discipline == SJF) | (discipline == SRPT):
        rank = _rounded(system, own.work)
    elif (discipline == PRIORITY) | (discipline == PREEMPTIVE):
        rank = own.kind
    elif discipline == ORBIT:
        rank = -system.steps
    heap.add(system.line, customer, float(rank), own.turn)


@inline
def leave_line(system: System, customer: int) -> None:
    system.waiting -= 1
    if system.discipline == FCFS:
        own = row(system, customer)
        row(system, own.ahead).behind, row(system, own.behind).ahead = own.behind, own.ahead
    else:
        heap.remove(system.line, customer)


@subroutine
def anyone_in_line(system: System) -> int:
    """Each waiting customer with the same chance."""
    bits, chance = uniform(load(system.words))
    store(bits, system.words)
    return heap.entry(system.line, 1 + int((1 - chance) * system.waiting)).customer


@inline
def take_from_line(system: System) -> int:
    """The customer whose turn it is."""
    if system.discipline == FCFS:
        customer = row(system, END_OF_LINE).behind
    elif system.discipline == RANDOM:
        customer = anyone_in_line(system)
    else:
        customer = heap.first(system.line)
    leave_line(system, customer)
    return customer


@inline
def expose(system: System, customer: int) -> None:
    """Rank a customer who begins or resumes service, so that the one to displace comes first."""
    own = row(system, customer)
    if system.discipline == SRPT:
        key, tie = _rounded(system, system.now + own.work), own.turn
    else:
        system.steps += 1
        key, tie = float(own.kind), system.steps
    heap.add(system.serving, customer, -key, -tie)


@inline
def displaces(system: System) -> bool:
    """Whether the first in line displaces the first of those in service."""
    waiting, served = row(system, heap.first(system.line)), row(system, heap.first(system.serving))
    if system.discipline == SRPT:
        return waiting.work < timer_of(system, served.timer).due - system.now - system.instant
    return waiting.kind < served.kind


@inline
def _rounded(system: System, time: float) -> float:
    """To a whole number of instants, so that times which are in truth the same have the same rank."""
    return np.rint(time / system.instant) * system.instant if system.instant else time
