"""The compiled engine of queues with a RAP or ME process: an event loop over sampled intervals.

Service is frozen only just after a completion, so service times are simply the successive intervals of the
service process.

Copies of a particle would share the intervals that are under way, and never find the long service that fills
a queue. So under steering those are drawn again after every event, given how long they have lasted.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Feature, QbdlabError, Queue, Serves, Start
from ...scenarios.spec.features import BOTH_TIMES, MATRIX_QUEUES
from ..kernels.flows import Flows, make_flows, padded, workspace
from ..kernels.jit import kernel
from ..kernels.orbit import NEGATIVE, negative_intensity, next_event, scan, survive
from ..kernels.random_bits import Bits, Words, seed_words
from .engine import CompiledEngine, Fill
from .particles import CLOCK, DUE, EVENT, FAILED, LEVEL, copy, fire, new_particles, schedule, write_paths
from .trace import ADMITTED, ANY, BEGUN, LOST, STARTS_SHIFT, STEP, Stop, Trace

_ARRIVAL, _SERVICE = 0, 1
_NAMES = "the arrival process", "the service process"

_MOST_REDRAWN = 8
"""Of many servers, only the first ones have their timers drawn again."""

# A particle's own fields. After the timers come orbit vectors: those of arrivals and of service just after
# their next events, and then the present one of each timer that is drawn again.
_BUSY = LEVEL + 1
_DRAWING = LEVEL + 2  # the process that drew last
_SCHEDULED = LEVEL + 3  # when that was
_TIMERS = LEVEL + 4  # when the next arrival comes, then when each server finishes; infinite until drawn


class _System(NamedTuple):
    flows: Flows
    servers: int
    capacity: int
    n_policy: int
    independent_service: bool
    redrawn: int
    """So many timers are drawn again after every event."""
    start_point: Array
    """Room for the start's service phase, from which each customer in service at time 0 begins."""
    work: Array


class OrbitQueueEngine(CompiledEngine):
    """Walks a queue whose processes may be signed."""

    serves = Serves(BOTH_TIMES | MATRIX_QUEUES | {Feature.SIGNED})
    nominal_speed = 5e6

    def __init__(self, queue: Queue, starts: Iterable[Start]) -> None:
        self._queue, self._redrawn = queue, min(1 + queue.servers, _MOST_REDRAWN)
        matrices = (process.matrices(queue.discrete) for process in (queue.arrival, queue.service))
        self._flows = make_flows([(quiet, [event]) for quiet, event in matrices], queue.discrete)

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        plain = self.dynamics._replace(redrawn=0)
        return self._fill_by_particle(lambda _, *rest: _write_paths(plain, *rest), start, seed_words(rng))

    @property
    def dynamics(self) -> _System:
        queue, flows = self._queue, self._flows
        rules = queue.servers, queue.capacity or ANY, queue.n_policy, queue.service.independent
        return _System(flows, *rules, self._redrawn, padded(flows, np.zeros(1)), workspace(flows))

    def particles(self, start: Start) -> Array:
        queue = self._queue
        assert isinstance(start.level, int)
        arrival, service = start.queue_phases(queue)
        if queue.service.independent and not start.serving:
            service = queue.service.initial(queue.discrete)
        busy = min(start.level, queue.servers) if start.serving else 0
        timers = np.full(1 + queue.servers, np.inf)
        points = [padded(self._flows, point) for point in (arrival, *[service] * (1 + self._redrawn))]
        own = [busy, _ARRIVAL, 0.0, *timers, *np.concatenate(points)]
        particles = new_particles([1.0], start.level, 0, BEGUN | busy << STARTS_SHIFT, len(own))
        particles[0, _BUSY:] = own
        return particles

    def failure(self, particle: Array) -> QbdlabError:
        process = int(particle[_DRAWING])
        points = particle[_TIMERS + 1 + self._queue.servers :].reshape(2 + self._redrawn, -1)
        return negative_intensity(self._flows, process, points[process], _NAMES[process])

    def check(self, start: Start) -> None:
        for process, phase in enumerate(start.queue_phases(self._queue)):
            scan(self._flows, process, phase, _NAMES[process])


@schedule.implemented_for(_System)
def _schedule(dynamics: _System, particle: Array, fork: Array, barrier: float, bits: Bits) -> Bits:
    """Draw the next arrival if one has just come, and the services that have just begun."""
    starting = int(particle[EVENT]) >> STARTS_SHIFT
    each_from_start = dynamics.independent_service and (int(particle[EVENT]) & BEGUN) != 0
    points, size = particle[_TIMERS + 1 + dynamics.servers :], len(dynamics.start_point)
    if each_from_start:
        copy(points[size : 2 * size], dynamics.start_point)
    due = np.inf
    for timer in range(1 + dynamics.servers):
        process = min(timer, _SERVICE)
        point, under_way = points[process * size : (process + 1) * size], particle[_TIMERS + timer] < np.inf
        begins = not under_way and (process == _ARRIVAL or starting > 0)
        if begins and process == _SERVICE:
            starting -= 1
            if each_from_start:
                copy(dynamics.start_point, point)
        if timer < dynamics.redrawn:
            present = points[(2 + timer) * size : (3 + timer) * size]
            if under_way:
                survive(
                    dynamics.flows, process, present, particle[CLOCK] - particle[_SCHEDULED], dynamics.work
                )
                copy(present, point)
            else:
                copy(point, present)
        if begins or (under_way and timer < dynamics.redrawn):
            bits, interval, _ = next_event(dynamics.flows, process, point, dynamics.work, bits)
            if interval == NEGATIVE:
                particle[DUE], particle[_DRAWING] = FAILED, process
                return bits
            particle[_TIMERS + timer] = particle[CLOCK] + interval
        due = min(due, particle[_TIMERS + timer])
    particle[DUE], particle[_SCHEDULED] = due, particle[CLOCK]
    return bits


@fire.implemented_for(_System)
def _fire(dynamics: _System, particle: Array, fork: Array, bits: Bits) -> Bits:
    """Let the served leave, then the arrival join, then waiting customers take the free servers."""
    level, busy, event = int(particle[LEVEL]), int(particle[_BUSY]), STEP
    was_on = busy > 0
    for timer in range(_TIMERS + 1, _TIMERS + 1 + dynamics.servers):
        if particle[timer] == particle[CLOCK]:
            particle[timer], busy, level = np.inf, busy - 1, level - 1
    stays_on = was_on and level > 0
    if particle[_TIMERS] == particle[CLOCK]:
        particle[_TIMERS] = np.inf
        event |= LOST if level == dynamics.capacity else ADMITTED
        level += level != dynamics.capacity
    starting = min(level, dynamics.servers) - busy if stays_on or level >= dynamics.n_policy else 0
    particle[LEVEL], particle[_BUSY] = level, busy + starting
    particle[EVENT] = event | starting << STARTS_SHIFT
    return bits


@kernel
def _write_paths(
    system: _System, initial: Array, particle: Array, words: Words, stop: Stop, trace: Trace, resume: bool
) -> int:
    return write_paths(system, initial, particle, words, stop, trace, resume)
