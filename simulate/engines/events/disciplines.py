"""The order of service: each discipline is a rank in the line, and two of them also displace.

The line is a heap. First come, first served needs no ranks, and has a faster ring through `END_OF_LINE`.
"""

import numpy as np

from ...kernels import heap
from ...kernels.jit import inline
from ...kernels.random_bits import load, store, uniform
from .system import END_OF_LINE, System, row

FCFS, LCFS, RANDOM, SJF, PRIORITY, SHARING, SRPT, PREEMPTIVE, ORBIT = range(9)
"""In the `ORBIT` of a queue with retrials, those who have knocked last come first."""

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
    system.state[0].waiting = 0


@inline
def join_line(system: System, customer: int) -> None:
    """The lowest rank is served first, and of equal ranks the earliest arrival."""
    discipline, own, rank = system.rules.discipline, row(system, customer), 0.0
    system.state[0].waiting += 1
    if discipline == FCFS:
        own.ahead, own.behind = row(system, END_OF_LINE).ahead, END_OF_LINE
        row(system, own.ahead).behind = row(system, END_OF_LINE).ahead = customer
        return
    if discipline == LCFS:
        rank = -own.turn
    elif (discipline == SJF) | (discipline == SRPT):
        rank = _rounded(system, own.work)
    elif (discipline == PRIORITY) | (discipline == PREEMPTIVE):
        rank = own.kind
    elif discipline == ORBIT:
        rank = -system.state[0].steps
    heap.put(system.line, customer, float(rank), own.turn)


@inline
def leave_line(system: System, customer: int) -> None:
    system.state[0].waiting -= 1
    if system.rules.discipline == FCFS:
        own = row(system, customer)
        row(system, own.ahead).behind, row(system, own.behind).ahead = own.behind, own.ahead
    else:
        heap.remove(system.line, customer, True)


@inline
def anyone_in_line(system: System) -> int:
    """Each waiting customer with the same chance."""
    bits, chance = uniform(load(system.words))
    store(bits, system.words)
    return system.line[1 + int((1 - chance) * heap.size(system.line))].entry


@inline
def take_from_line(system: System) -> int:
    """The customer whose turn it is."""
    if system.rules.discipline == FCFS:
        customer = row(system, END_OF_LINE).behind
    elif system.rules.discipline == RANDOM:
        customer = anyone_in_line(system)
    else:
        customer = heap.first(system.line)
    leave_line(system, customer)
    return customer


@inline
def preempts(system: System) -> bool:
    return (system.rules.discipline == SRPT) | (system.rules.discipline == PREEMPTIVE)


@inline
def expose(system: System, customer: int) -> None:
    """Rank a customer who begins or resumes service, so that the one to displace comes first."""
    own, state = row(system, customer), system.state[0]
    if system.rules.discipline == SRPT:
        heap.put(system.serving, customer, -_rounded(system, own.due), -own.turn)
    else:
        state.steps += 1
        heap.put(system.serving, customer, -float(own.kind), -state.steps)


@inline
def displaces(system: System) -> bool:
    """Whether the first in line displaces the first of those in service."""
    waiting, served = row(system, heap.first(system.line)), row(system, heap.first(system.serving))
    if system.rules.discipline == SRPT:
        return waiting.work < served.due - system.state[0].now - system.rules.instant
    return waiting.kind < served.kind


@inline
def _rounded(system: System, time: float) -> float:
    """To a whole number of instants, so that times which are in truth the same have the same rank."""
    instant = system.rules.instant
    return np.rint(time / instant) * instant if instant else time
