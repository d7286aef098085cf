"""The compiled walker of queues with a RAP or ME process: an event loop over sampled intervals."""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Queue, Renewal, Start
from ..kernels.jit import inline, kernel
from ..kernels.orbit import (
    NEGATIVE,
    Flows,
    make_flows,
    negative_intensity,
    next_event,
    padded,
    scan,
    workspace,
)
from ..kernels.random_bits import Bits, Words, load, seed_words, store
from .engine import CompiledWalker, Fill
from .trace import ADMITTED, ANY, BEGUN, LOST, STARTS, STEP, Stop, Trace, advance, has_room, outset, write

_ARRIVAL, _SERVICE = 0, 1
_NAMES = "the arrival process", "the service process"


class _Shop(NamedTuple):
    capacity: int
    n_policy: int
    start_level: int
    start_busy: int
    start_points: Array
    afresh: bool
    """Whether each customer in service at time 0 begins from the start's service phase."""
    points: Array
    due: Array
    """The time of the next arrival, then of each server's departure, which is infinite while it is idle."""


class OrbitQueue(CompiledWalker):
    """Walks a queue. Service is frozen only just after a completion, so service times are simply the
    successive intervals of the service process."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        matrices = (process.matrices(queue.discrete) for process in (queue.arrival, queue.service))
        self._flows = make_flows([(quiet, [event]) for quiet, event in matrices], queue.discrete)

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        queue, flows = self._queue, self._flows
        assert isinstance(start.level, int)
        afresh, phases = isinstance(queue.service, Renewal), list(start.queue_phases(queue))
        if afresh and not start.serving:
            phases[_SERVICE] = queue.service.initial(queue.discrete)
        points = np.array([padded(flows, phase) for phase in phases])
        busy = min(start.level, queue.servers) if start.serving else 0
        rules = queue.capacity or ANY, queue.n_policy, start.level, busy
        shop = _Shop(*rules, points, afresh, points.copy(), np.empty(1 + queue.servers))
        bound = flows, shop, workspace(flows), seed_words(rng)

        def fill(stop: Stop, trace: Trace, resume: bool) -> int:
            written = _walk(*bound, stop, trace, resume)
            if written < 0:
                raise negative_intensity(flows, ~written, shop.points[~written], _NAMES[~written])
            return written

        return fill

    def check(self, start: Start) -> None:
        for flow, phase in enumerate(start.queue_phases(self._queue)):
            scan(self._flows, flow, phase, _NAMES[flow])


@inline
def _restart(shop: _Shop, flow: int) -> None:
    for i in range(shop.points.shape[1]):
        shop.points[flow, i] = shop.start_points[flow, i]


@inline
def _schedule(
    flows: Flows, shop: _Shop, work: Array, clock: float, starting: int, initial: bool, bits: Bits
) -> tuple[Bits, int]:
    """Draw the next arrival if it is due, and `starting` services. Returns the flow that went negative."""
    for slot in range(len(shop.due)):
        if shop.due[slot] < np.inf or (slot > 0 and starting == 0):
            continue
        flow = min(slot, _SERVICE)
        starting -= flow
        if initial and shop.afresh:
            _restart(shop, flow)
        bits, interval, _ = next_event(flows, flow, shop.points[flow], work, bits)
        if interval == NEGATIVE:
            return bits, flow
        shop.due[slot] = clock + interval
    return bits, ANY


@kernel
def _walk(
    flows: Flows, shop: _Shop, work: Array, words: Words, stop: Stop, trace: Trace, resume: bool
) -> int:
    bits, path, due = load(words), 0, shop.due
    while has_room(trace, path, stop):
        level, busy, starting = shop.start_level, 0, shop.start_busy
        if resume:
            last = trace.bounds[1] - 1
            level, starting = trace.level[0, last], 0
            for slot in range(len(due)):
                due[slot] -= trace.clock[last]
                busy += slot > 0 and due[slot] < np.inf
        else:
            _restart(shop, _ARRIVAL)
            _restart(shop, _SERVICE)
            for slot in range(len(due)):
                due[slot] = np.inf
        record, clock, event, progress = trace.bounds[path], 0.0, BEGUN, outset(stop, path, level)
        while True:
            bits, failed = _schedule(flows, shop, work, clock, starting, event == BEGUN, bits)
            if failed != ANY:
                return ~failed
            busy, event = busy + starting, event | starting << STARTS
            write(trace, record, clock, level, 0, event)
            progress, over = advance(stop, progress, trace, record)
            record += 1
            if over:
                break
            if record == len(trace.clock):
                return path

            clock, event, on = due[0], STEP, busy > 0
            for slot in range(1, len(due)):
                clock = min(clock, due[slot])
            for slot in range(1, len(due)):
                if due[slot] == clock:
                    due[slot], busy, level = np.inf, busy - 1, level - 1
            on = on and level > 0
            if due[0] == clock:
                due[0] = np.inf
                event |= LOST if level == shop.capacity else ADMITTED
                level += level != shop.capacity
            starting = min(level, len(due) - 1) - busy if on or level >= shop.n_policy else 0
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path
