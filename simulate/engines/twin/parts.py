"""A SimPy process for each thing that can go on in a queue, beside service."""

from collections.abc import Generator
from enum import IntEnum
from typing import Any

import simpy

from ....scenarios import BMAP, MMAP, Array
from .disciplines import Job

Activity = Generator[simpy.Event, Any, None]
System = Any
"""The `QueueingSystem`, which starts these processes."""


class Stage(IntEnum):
    """The order of events at one instant. SimPy's own have the priorities 0 and 1."""

    DEPARTURE = 2
    END_OF_VACATION = 3
    SEATING = 4
    ABANDONMENT = 5
    ARRIVAL = 6


def source(system: System, key: str, kind: int, phase: Array | None) -> Activity:
    """The arrivals of one stream, which is that of the class `kind` unless it is an MMAP."""
    queue, log, rng = system.queue, system.log, system.rng
    law, stream, has_phase = queue.laws[key], system.variates.moves(key, phase), key == "arrival"
    log.phase = next(stream)[1] * has_phase
    for duration, next_phase, event in stream:
        # A whole population sends at this pace, but only those who are outside come.
        yield system.after(duration / (queue.population or 1), Stage.ARRIVAL + kind)
        log.phase = next_phase * has_phase
        if not event or (queue.population and rng.integers(queue.population) < log.level):
            continue
        size = event if isinstance(law, BMAP) else system.variates.batch_size()
        system.arrive(size, event - 1 if isinstance(law, MMAP) else kind)


def patience(system: System, job: Job, time: float) -> Activity:
    """A customer leaves after `time`, unless its service has begun."""
    yield system.after(time, Stage.ABANDONMENT)
    if not job.started:
        system.line.remove(job)
        system.log.abandon(job.customer)
        system.switch_off_if_empty()


def retrials(system: System, job: Job) -> Activity:
    """A customer in the orbit tries again and again."""
    while job in system.line:
        yield system.after(system.rng.exponential(1 / system.queue.retrial_rate), Stage.ARRIVAL)
        if job in system.line and system.has_free_server():
            system.line.remove(job)
            system.begin_service([job])


def vacations(system: System) -> Activity:
    """The server stays away until it comes back to enough customers."""
    while not system.on:
        yield system.after(next(system.vacation_times), Stage.END_OF_VACATION)
        system.on = system.log.level >= system.queue.n_policy
    yield from system.seat_later()
