"""The event engine, as the experiments see it."""

import math
from collections.abc import Iterator

import numpy as np

from ....scenarios import Feature, Queue, Serves, Start
from ....scenarios.spec.features import BOTH_TIMES, MATRIX_QUEUES
from ...kernels.orbit import scan
from ..draws import Script, require_sampler
from ..engine import BUFFER, Engine
from ..samplers import process_flows
from ..trace import PathTooLongError, Stop, Trace
from .building import Blueprint
from .loop import DONE
from .session import Session

QUEUE_FEATURES = frozenset(
    {
        *BOTH_TIMES,
        *MATRIX_QUEUES,
        *(Feature.SIGNED, Feature.GENERAL_LAW, Feature.BATCHES, Feature.BULK, Feature.PATIENCE),
        *(Feature.RETRIALS, Feature.VACATIONS, Feature.POPULATION, Feature.INFINITE_SERVERS, Feature.CLASSES),
        *(Feature.LCFS, Feature.RANDOM, Feature.SJF, Feature.PRIORITY, Feature.SHARING, Feature.SRPT),
        Feature.PREEMPTIVE,
    }
)
"""What this engine and its SimPy twin serve."""


class EventEngine(Engine):
    """Simulates a queue customer by customer.

    Args:
        queue: The model.
        watched: The one class that traces show, as if the others were not there. By default they show all.
        script: Draws to use in place of random ones.

    Raises:
        DeclinedError: A law has no sampler.
    """

    serves = Serves(QUEUE_FEATURES)
    nominal_speed = 2.5e7
    speed_of_orbits, speed_of_orbit_paths = 5e6, 1e6
    """With a RAP or ME law. Python begins an orbit afresh for each path."""

    def __init__(self, queue: Queue, watched: int | None = None, script: Script | None = None) -> None:
        for key, law in queue.laws.items():
            require_sampler(key, law)
        self._queue, self._watched, self._script = queue, watched, script
        self._blueprints: dict[Start, Blueprint] = {}
        self.phase_of = np.arange(queue.arrivals[0].phase_count(queue.discrete)) % queue.most_phases()
        self.controls = len(Blueprint(queue, Start(name="empty", level=0), watched, script).controls)

    def paths(
        self, start: Start, stop: Stop, rng: np.random.Generator, sampled: bool, longest: int
    ) -> Iterator[Trace]:
        session = self._session(start, rng, min(BUFFER, longest), math.inf)
        while len(stop.hits):
            while session.advance(stop, len(session.trace.clock)) != DONE:
                if len(session.trace.clock) >= longest + session.trace.bounds[session.system["path"]]:
                    raise PathTooLongError
                session.lengthen(longest)
            trace = session.paths()
            yield trace
            stop = stop.after(trace.paths)

    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        session = self._session(start, rng, min(steps, BUFFER) + 1, steps)
        never = Stop(np.full(1, np.inf), np.zeros(1, np.int64), self.hit(0))
        for done in range(0, steps, BUFFER):
            last = min(BUFFER, steps - done)
            session.advance(never, last + 1)
            yield session.piece(last)
            session.go_on_from(last)

    def check(self, start: Start) -> None:
        for key, law in self._queue.laws.items():
            if law.signed:
                given = {"arrival": start.arrival_phase, "service": start.service_phase}.get(key)
                phase = law.initial(self._queue.discrete) if given is None else given
                scan(process_flows(law, self._queue.discrete), 0, phase, f"the {key} process")

    def _session(self, start: Start, rng: np.random.Generator, records: int, steps: float) -> Session:
        if start not in self._blueprints:
            self._blueprints[start] = Blueprint(self._queue, start, self._watched, self._script)
        return Session(self._blueprints[start], rng, records, steps)
