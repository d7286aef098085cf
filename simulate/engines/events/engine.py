"""The Python side of the event engine: it keeps the kernel supplied with draws and with room."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....scenarios import Feature, Law, QbdlabError, Queue, Serves, Start
from ....scenarios.spec.features import BOTH_TIMES, MATRIX_QUEUES
from ...kernels import heap
from ...kernels.orbit import negative_intensity, scan
from ...kernels.random_bits import seed_words
from ..draws import require_sampler
from ..engine import BUFFER, Control, Engine, PathTooLongError
from ..samplers import process_flows
from ..trace import BEGUN, VISIT, Detail, Stop, Trace
from .building import MOST_CUSTOMERS, Blueprint, has_stream
from .disciplines import SHARING, SRPT
from .loop import DONE, SHORT, advance
from .system import CUSTOMER, FIRST_SOURCE_TIMER, NONE, STATE, STREAM, System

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

_MOST_CONTROLS = 8
"""Each costs a degree of freedom, of the 127 that a long run has."""
_LEAST_SCV = 1e-6
_DRAWS_A_RECORD = 0.55
"""From one stream: a little more than a plain queue takes, so that it seldom runs short within a piece."""
_FIRST_ROOM = 512
"""For customers. It doubles whenever it runs out."""


class EventEngine(Engine):
    """Simulates a queue customer by customer.

    Args:
        queue: The model.
        watched: The one class that traces show, as if the others were not there. By default they show all.

    Raises:
        DeclinedError: A law has no sampler.
    """

    serves = Serves(QUEUE_FEATURES)
    nominal_speed = 2.5e7

    def __init__(self, queue: Queue, watched: int | None = None) -> None:
        for key, law in queue.laws.items():
            require_sampler(key, law)
        self._queue, self._watched = queue, watched
        self._blueprints: dict[Start, Blueprint] = {}
        self.phase_of = np.arange(queue.arrivals[0].phase_count(queue.discrete)) % queue.most_phases()
        self.controls = controls_of(queue)

    def paths(
        self, start: Start, stop: Stop, rng: np.random.Generator, sampled: bool, longest: int
    ) -> Iterator[Trace]:
        session = self._session(start, rng, min(BUFFER, longest))
        while len(stop.hits):
            while session.advance(stop, len(session.trace.clock)) != DONE:
                if len(session.trace.clock) >= longest + session.trace.bounds[session.state["path"]]:
                    raise PathTooLongError
                session.lengthen(longest)
            paths = int(session.state["path"])
            yield session.hand_over(paths)
            stop = stop.after(paths)

    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        session = self._session(start, rng, min(steps, BUFFER) + 1)
        never = Stop(np.full(1, np.inf), np.zeros(1, np.int64), self.hit(0))
        for done in range(0, steps, BUFFER):
            last = min(BUFFER, steps - done)
            session.advance(never, last + 1)
            session.trace.bounds[1] = last + 1
            yield session.hand_over(1)
            session.go_on_from(last)

    def check(self, start: Start) -> None:
        for key, law in self._queue.laws.items():
            if law.signed:
                given = {"arrival": start.arrival_phase, "service": start.service_phase}.get(key)
                phase = law.initial(self._queue.discrete) if given is None else given
                scan(process_flows(law, self._queue.discrete), 0, phase, f"the {key} process")

    def _session(self, start: Start, rng: np.random.Generator, records: int) -> "_Session":
        if start not in self._blueprints:
            self._blueprints[start] = Blueprint(self._queue, start, self._watched)
        return _Session(self._blueprints[start], self.controls, rng, records)


def controls_of(queue: Queue) -> tuple[Control, ...]:
    """The first two powers of the laws that are drawn ahead, where they vary and have a finite variance."""

    def varies(key: str, law: Law) -> bool:
        return has_stream(key, law, queue.discrete) and law.squared_cv(queue.discrete) > _LEAST_SCV

    laws = {key: law for key, law in queue.laws.items() if key != "patience" and varies(key, law)}
    controls = [
        Control(key, order, law.moment(order, queue.discrete))
        for order in (1, 2)
        for key, law in laws.items()
        if law.tail_index > 2 * order
    ]
    return tuple(controls[:_MOST_CONTROLS])


class _Session:
    """One system under way, with the buffers that it writes."""

    def __init__(
        self, blueprint: Blueprint, controls: tuple[Control, ...], rng: np.random.Generator, records: int
    ) -> None:
        self._blueprint, self._controls = blueprint, controls
        self._rng = np.random.Generator(np.random.SFC64(seed_words(rng)))  # the fastest that numpy has
        self._surprises = np.zeros(len(controls))
        self.trace, self._counts = Trace.empty(records, 1), np.empty((2, records), np.int64)

        rules, low_water = blueprint.rules, math.ceil(_DRAWS_A_RECORD * records)
        self._block = low_water + rules.margin
        self._firsts = self._block * np.arange(len(blueprint.streams))
        streams = np.zeros(len(self._firsts), STREAM)
        streams["cursor"], streams["low_water"] = self._firsts, self._firsts + low_water
        rows = FIRST_SOURCE_TIMER + rules.sources + rules.margin + _FIRST_ROOM
        self._system = System(
            rules=rules,
            state=np.zeros(1, STATE),
            customers=np.zeros(rows, CUSTOMER),
            calendar=heap.new_heap(rows),
            line=heap.new_heap(rows),
            serving=heap.new_heap(rows),
            classes=blueprint.classes.copy(),
            streams=streams,
            draws=np.concatenate([[], *(draws(self._rng, self._block) for draws in blueprint.streams)]),
            processes=blueprint.processes.copy(),
            jumps=blueprint.jumps,
            outcomes=blueprint.outcomes,
            orbits=blueprint.orbits(),
            words=seed_words(rng),
            visits=np.empty(records + rows, VISIT),
        )
        self.state = self._system.state[0]
        self.state["failed"] = NONE

    def advance(self, stop: Stop, records: int) -> int:
        """Run the kernel until it is `DONE`, or has written so many records."""
        while (status := advance(self._system, stop, self.trace, *self._counts, records)) == SHORT:
            if (flow := int(self.state["failed"])) != NONE:
                orbits, name = self._system.orbits, f"the {self._blueprint.flow_keys[flow]} process"
                assert orbits is not None
                raise negative_intensity(orbits.flows, flow, orbits.points[flow], name)
            self._replace_draws()
            self._make_room()
            self.state["short"] = False
        return status

    def hand_over(self, paths: int) -> Trace:
        """The paths that have been written. The next ones will take their place."""
        self._replace_draws()
        detail = Detail(
            self._counts[0], self._counts[1], self._system.visits[: self.state["visits"]], self._surprises
        )
        self._surprises = np.zeros(len(self._controls))
        self.state["record"] = self.state["path"] = self.state["visits"] = 0
        return self.trace.first(paths)._replace(detail=detail)

    def go_on_from(self, record: int) -> None:
        """Begin the next piece of a run with this record, and set the clock back to 0 to keep its digits."""
        trace, system, state = self.trace, self._system, self.state
        trace.clock[0], trace.event[0] = 0.0, BEGUN
        trace.level[0, 0], trace.state[0] = trace.level[0, record], trace.state[record]
        self._counts[:, 0] = self._counts[:, record]
        in_use = system.customers[: state["unused"]]
        in_use["due"] -= state["now"]
        in_use["arrived"] -= state["now"]
        heap.shift_keys(system.calendar, -state["now"])
        heap.shift_keys(system.serving, self._serving_shift())
        state["now"], state["attained"], state["record"] = 0.0, 0.0, 1

    def lengthen(self, longest: int) -> None:
        """Make room for more of the path that is under way."""
        old, records = self.trace, len(self.trace.clock)
        more = min(3 * records, longest + int(old.bounds[self.state["path"]]) - records)
        self.trace = Trace(
            *(_longer(one, more) for one in (old.clock, old.level, old.state, old.event, old.bounds))
        )
        self._counts = _longer(self._counts, more)

    def _serving_shift(self) -> float:
        discipline = self._system.rules.discipline
        return {SHARING: -self.state["attained"], SRPT: self.state["now"]}.get(discipline, 0.0)

    def _replace_draws(self) -> None:
        """Note how the draws that were used differ from their known moments, and replace them."""
        system = self._system
        blocks, used = (
            system.draws.reshape(-1, self._block),
            (system.streams["cursor"] - self._firsts).tolist(),
        )
        for place, (key, order, moment) in enumerate(self._controls):
            draws = blocks[(stream := self._blueprint.stream_of[key]), : used[stream]]
            self._surprises[place] += (draws.sum() if order == 1 else draws @ draws) / moment - len(draws)
        for block, count, fresh in zip(blocks, used, self._blueprint.streams, strict=True):
            if count:
                block[:-count], block[-count:] = block[count:], fresh(self._rng, count)
        system.streams["cursor"] = self._firsts

    def _make_room(self) -> None:
        system = self._system
        rows = int(self.state["unused"]) + system.rules.margin
        if rows > len(system.customers):
            if self.state["level"] > MOST_CUSTOMERS // 2:
                raise QbdlabError(
                    f"the queue grew past {MOST_CUSTOMERS // 2:,} customers, and seems to be unstable"
                )
            names = "customers", "calendar", "line", "serving"
            system = system._replace(**{name: _longer(getattr(system, name), rows) for name in names})
        if (needed := int(self.state["visits"]) + rows) > len(system.visits):
            system = system._replace(visits=_longer(system.visits, needed))
        self._system = system


def _longer(array: Any, more: int) -> Any:
    """With so many zeros after the last axis."""
    return np.concatenate([array, np.zeros((*array.shape[:-1], more), array.dtype)], axis=-1)
