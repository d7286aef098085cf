"""From a queue and a start to the tables of the event engine."""

import math

import numpy as np

from ....scenarios import Array, InputError, Law, Queue, Start
from ...kernels import Booleans
from ..draws import Script, keys_of
from . import supplies
from .chains import Chains
from .parts.disciplines import BY_NAME, ORBIT, SHARING
from .state.system import CLASS, NONE, PROCESS, SYSTEM, UNLIMITED
from .traffic import class_loads, largest_batch, rounding

MOST_CUSTOMERS = 2**24
"""In the system at once. They take about 4 GB."""

_WITHIN_A_SLOT = 0.1
_ENDLESS_LINE = 2**14
"""A class that the servers cannot keep up with never runs out of so many, and needs no more."""
_USUAL_SERVICES = 2
"""For each server: the work at which a queue is taken to be half crowded."""


class Blueprint:
    """The parts of a `System` that do not change in a run.

    Args:
        queue: The model.
        start: The state at time 0.
        watched: The one class that traces show, if not all.
        script: Draws to use in place of random ones.

    Attributes:
        systems: One system, in which only the fields of `RULES` are set.
        margin: The most customers that one step can bring, or draws that it can take from one stream.
        controls: The places of the surprises that serve as controls.
    """

    def __init__(self, queue: Queue, start: Start, watched: int | None, script: Script | None) -> None:
        self._queue, self._script = queue, script or {}
        self.streams: list[supplies.Stream] = []
        self._chains = Chains(queue.discrete)

        at_start = start.class_levels(queue)
        if sum(at_start) > MOST_CUSTOMERS // 2:
            raise InputError(
                f"start {start.name!r}: the simulator holds at most {MOST_CUSTOMERS // 2:,} customers"
            )
        correlated = not queue.services[0].independent
        self.classes = np.zeros(len(queue.services), CLASS)
        self.classes["stream"] = [
            NONE if correlated else self._stream(key) for key in keys_of(queue, "service")
        ]
        self.classes["watched"] = [watched in (None, kind) for kind in range(len(self.classes))]
        self.classes["hinders"] = ~_after_watched(queue, watched)
        self.classes["at_start"], self.classes["most"] = at_start, _most_kept(queue, watched)

        arrivals = enumerate(keys_of(queue, "arrival"))
        processes = [self._process(key, kind, start.arrival_phase) for kind, key in arrivals]
        if correlated:
            processes.append(self._process("service", 0, start.service_phase))
        self.processes = np.array(processes, PROCESS)
        self.jumps, self.outcomes = self._chains.tables()

        rules = _keys_as_numbers(queue) | {
            "on_at_start": start.serving,
            "batch_stream": self._batch_stream(),
            "vacation_stream": self._stream("vacation"),
            "patience_stream": self._stream("patience"),
            "first_service_stream": self._first_stream(
                "service", None if correlated else start.service_phase
            ),
            "service_process": len(queue.arrivals) if correlated else NONE,
            "restarts": any(stream.remembers for stream in self.streams),
            "stream_count": len(self.streams),
            "process_count": len(self.processes),
            "jump_shift": self.jumps.shift,
        }
        self.systems = np.zeros(1, SYSTEM)
        for name, value in rules.items():
            self.systems[name] = value
        # Correlated service is drawn as it begins, which it may at all the servers at once.
        seated = queue.servers if correlated and queue.servers < math.inf else 0
        self.margin = int(max(largest_batch(queue), sum(at_start), seated)) + 2
        self.controls = np.array(supplies.controls_of(self.streams), np.int64)

    def _add(self, stream: supplies.Stream) -> int:
        self.streams.append(stream)
        return len(self.streams) - 1

    def _stream(self, key: str) -> int:
        if key in self._script:
            return self._add(supplies.scripted(self._script[key]))
        if key in self._queue.laws:
            return self._add(supplies.renewals(self._queue.laws[key], self._queue.discrete))
        return NONE

    def _batch_stream(self) -> int:
        if self._queue.batch is None or "batch" in self._script:
            return self._stream("batch")
        return self._add(supplies.batch_sizes(self._queue.batch))

    def _first_stream(self, key: str, phase: Array | None) -> int:
        """That of intervals which begin in the start's phase, if that makes a difference."""
        if phase is None or len(phase) == 1:
            return NONE
        return self._add(supplies.renewals(self._queue.laws[key], self._queue.discrete, phase))

    def _process(self, key: str, kind: int, phase: Array | None) -> tuple[int, ...]:
        """The fields of `PROCESS`."""
        law, discrete = self._queue.laws[key], self._queue.discrete
        stream = first_stream = initial_state = surprises = NONE
        if key in self._script or _is_drawn_ahead(law, discrete):
            stream, first_stream = self._stream(key), self._first_stream(key, phase)
        else:
            initial = law.initial(discrete) if phase is None else phase
            if law.signed:
                stream = self._add(supplies.orbit_intervals(key, law, discrete, initial))
            else:
                work = self.classes["hinders"] * [one.moment(1, discrete) for one in self._queue.services]
                initial_state = self._chains.add(law, kind, initial, work)
                surprises = self._add(supplies.NO_DRAWS)
        return stream, first_stream, surprises, initial_state, 0, 0, kind, NONE


def _is_drawn_ahead(law: Law, discrete: bool) -> bool:
    """Whether a process is a stream of renewals. One with phases is not, since measures may see those."""
    return law.independent and (law.signed or law.phase_count(discrete) == 1)


def _keys_as_numbers(queue: Queue) -> dict[str, float]:
    """The fields of `RULES` that follow from the queue alone."""
    discipline = ORBIT if queue.retrial_rate else BY_NAME[queue.discipline]
    servers, (least_bulk, most_bulk) = int(min(queue.servers, UNLIMITED)), queue.bulk or (1, 1)
    busy = min(float(class_loads(queue).sum()), servers)
    return {
        "discipline": discipline,
        "servers": servers,
        "seats": UNLIMITED if discipline == SHARING else servers,
        "capacity": queue.capacity or UNLIMITED,
        "n_policy": queue.n_policy,
        "least_bulk": least_bulk,
        "most_bulk": most_bulk,
        "population": queue.population or 0,
        "retrial_rate": queue.retrial_rate or 0,
        "paced": discipline in (SHARING, ORBIT) or queue.population is not None,
        "sources": len(queue.arrivals),
        "class_count": len(queue.services),
        "slots": queue.discrete,
        "instant": _WITHIN_A_SLOT if queue.discrete else rounding(queue),
        "usual_work": _USUAL_SERVICES
        * max(busy, 1)
        * max(law.moment(1, queue.discrete) for law in queue.services),
    }


def _after_watched(queue: Queue, watched: int | None) -> Booleans:
    """For each class, whether it has a lower priority than the watched one."""
    classes = np.arange(len(queue.services))
    by_class = watched is not None and queue.discipline in ("priority", "preemptive")
    return (classes > (watched or 0)) & by_class


def _most_kept(queue: Queue, watched: int | None) -> Array:
    """A high class can be stable beside a low one that grows for ever, and would fill the memory."""
    grows = (np.cumsum(class_loads(queue)) >= queue.servers) & (not queue.top and not queue.patience)
    return np.where(grows & _after_watched(queue, watched), _ENDLESS_LINE, UNLIMITED)
