"""The SimPy engine's models, written to be read. A user's own model has the same signature as `textbook`."""

from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
import simpy

from ...scenarios import (
    Array,
    BlockModel,
    Feature,
    Law,
    MultiQBD,
    Queue,
    RapQBD,
    Scenario,
    Start,
)
from ..kernels.memo import remembered
from .lattice import transitions
from .log import Customer, Log
from .orbit_chain import orbit_flows
from .samplers import Orbit, process_flows

Random = np.random.Generator
Activity = Generator[simpy.Event, Any, None]


def textbook(env: simpy.Environment, scenario: Scenario, start: Start, rng: Random, log: Log) -> None:
    """Set the scenario's model going in `env`."""
    model: Any = scenario.model
    if Feature.QUEUE in model.features:
        QueueingSystem(env, model, start, rng, log)
    if model.features & {Feature.BLOCKS, Feature.VECTOR_LEVEL}:
        env.process((orbit_walk if model.signed else markov_walk)(env, model, start, rng, log))


class QueueingSystem:
    """Customers arrive, wait for a server, are served and leave."""

    def __init__(self, env: simpy.Environment, queue: Queue, start: Start, rng: Random, log: Log) -> None:
        self.env, self.queue, self.rng, self.log = env, queue, rng, log
        self.servers = simpy.Resource(env, queue.servers)
        self.switched_on = env.event()
        if start.serving:
            self.switched_on.succeed()

        arrival_phase, service_phase = start.queue_phases(queue)
        afresh = queue.service.independent
        self.services = self.phases(
            queue.service, queue.service.initial(queue.discrete) if afresh else service_phase
        )
        for customer in log.present():
            under_way = afresh and start.serving and customer.number < queue.servers
            env.process(
                self.visit(
                    customer, self.phases(queue.service, service_phase) if under_way else self.services
                )
            )
        env.process(self.arrivals(self.phases(queue.arrival, arrival_phase)))

    def phases(self, process: Law, phase: Array) -> "PhaseChanges":
        return (orbit_changes if process.signed else markov_changes)(
            process, self.queue.discrete, phase, self.rng
        )

    def arrivals(self, changes: "PhaseChanges") -> Activity:
        _, self.log.phase, _ = next(changes)
        for duration, phase, arrives in changes:
            yield self.env.timeout(duration)
            if self.queue.discrete:
                yield self.env.timeout(0)  # the slot's departures come first
            self.log.phase = phase
            if arrives and self.log.level == self.queue.capacity:
                self.log.lose()
            elif arrives:
                self.env.process(self.visit(self.log.arrive(), self.services))
                if self.log.level == self.queue.n_policy and not self.switched_on.triggered:
                    self.switched_on.succeed()

    def visit(self, customer: Customer, service: "PhaseChanges") -> Activity:
        with self.servers.request() as turn:
            yield turn
            yield self.switched_on
            self.log.serve(customer)
            yield self.env.timeout(next_interval(service))
            self.log.depart()
            if self.log.level == 0:
                self.switched_on = self.env.event()


PhaseChanges = Iterator[tuple[float, int, bool]]
"""The time spent in a phase, the phase that follows, and whether an event comes between.

The first takes no time, and leads to the phase at time 0.
"""


def next_interval(changes: PhaseChanges) -> float:
    """The time until the process next has an event."""
    total, ends = 0.0, False
    while not ends:
        duration, _, ends = next(changes)
        total += duration
    return total


def markov_changes(process: Law, discrete: bool, initial: Array, rng: Random) -> PhaseChanges:
    rows = np.hstack(process.matrices(discrete)).clip(min=0)  # without a generator's diagonal
    phase = pick(initial, rng)
    yield 0.0, phase, False
    while True:
        duration = 1.0 if discrete else rng.exponential(1 / rows[phase].sum())
        event, phase = divmod(pick(rows[phase], rng), len(rows))
        yield duration, phase, bool(event)


def orbit_changes(process: Law, discrete: bool, initial: Array, rng: Random) -> PhaseChanges:
    orbit = Orbit(process_flows(process, discrete), initial, rng)
    yield 0.0, 0, False
    while True:
        yield orbit.next_event(0, "a process of the queue")[0], 0, True


def orbit_walk(env: simpy.Environment, model: RapQBD, start: Start, rng: Random, log: Log) -> Activity:
    orbit = Orbit(orbit_flows(model), start.block_phase(), rng)
    thresholds = [entry.first for entry in model.levels]
    while True:
        assert isinstance(log.level, int)
        duration, rises = orbit.next_event(bisect_right(thresholds, log.level) - 1, "the model")
        yield env.timeout(duration)
        log.move(1 if rises else -1)


def markov_walk(
    env: simpy.Environment, model: BlockModel | MultiQBD, start: Start, rng: Random, log: Log
) -> Activity:
    log.phase = pick(start.block_phase(), rng)
    options_at = options(model)
    while True:
        weights, jumps = options_at(log.level, log.phase)
        yield env.timeout(1 if model.discrete else rng.exponential(1 / sum(weights)))
        change, log.phase, marked = jumps[pick(weights, rng)]
        log.move(change, marked=marked)


Options = tuple[list[float], list[tuple[Any, int, bool]]]
"""The weights of a state's jumps, and each one's change of level, next phase and mark."""


@remembered
def options(model: BlockModel | MultiQBD) -> Callable[[Any, int], Options]:
    @lru_cache(maxsize=2**14)
    def options_at(level: Any, phase: int) -> Options:
        found: list[tuple[float, tuple[Any, int, bool]]]
        if isinstance(model, MultiQBD):
            empty = {m for m, coordinate in enumerate(level) if coordinate == 0}
            found = [
                (weight, (move, target, False)) for weight, move, target in transitions(model, empty, phase)
            ]
        else:
            found = list(block_jumps(model, level, phase))
        total = sum(weight for weight, _ in found)
        if model.discrete or total == 0:  # what a slot has left over, or an absorbing state, stays put
            found.append((max(0.0, 1 - total), (0, phase, False)))
        return [weight for weight, _ in found], [jump for _, jump in found]

    return options_at


def block_jumps(model: BlockModel, level: int, phase: int) -> Iterator[tuple[float, tuple[int, int, bool]]]:
    marked = model.marked_blocks(level)
    for change, total in model.blocks(level).items():
        for target in range(total.shape[1]):
            part = marked[change][phase, target] if change in marked else 0.0
            yield part, (change, target, True)
            yield max(0.0, total[phase, target] - part), (change, target, False)


def pick(weights: Sequence[float] | Array, rng: Random) -> int:
    """An index, drawn in proportion to `weights`."""
    cumulative = list(accumulate(weights))
    return bisect_right(cumulative, rng.random() * cumulative[-1])
