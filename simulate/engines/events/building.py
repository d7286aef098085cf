"""From a queue and a start to the tables of the event engine."""

import math

import numpy as np

from ....scenarios import Array, InputError, Law, Queue, Start
from ...kernels.jumps import tabulate
from ...kernels.orbit import make_flows, padded, workspace
from ..draws import Draws, draws_of
from .disciplines import BY_NAME, ORBIT, SHARING
from .system import CLASS, NONE, OUTCOME, PROCESS, UNLIMITED, Orbits, Rules
from .traffic import arrival_blocks, class_loads, largest_batch, rounding

MOST_CUSTOMERS = 2**24
"""In the system at once. They take about 3 GB."""

_WITHIN_A_SLOT = 0.1
_ENDLESS_LINE = 2**14
"""A class that the servers cannot keep up with never runs out of so many, and needs no more."""


class Blueprint:
    """The parts of a `System` that do not change in a run.

    Args:
        queue: The model.
        start: The state at time 0.
        watched: The one class that traces show, if not all.
    """

    def __init__(self, queue: Queue, start: Start, watched: int | None) -> None:
        self._queue = queue
        self.streams: list[Draws] = []
        self.stream_of: dict[str, int] = {}
        """For each law that has a stream, by its key."""
        self.flow_keys: list[str] = []
        self._flows: list[tuple[Law, Array]] = []
        self._jumps: list[list[tuple[float, int, int, int]]] = []
        """For each Markov state: the rate, the next state, the customers and the class of each jump."""

        arrivals = [key for key in queue.laws if key.endswith("arrival")]
        services = [key for key in queue.laws if key.endswith("service")]
        processes = [self._process(key, kind, start.arrival_phase) for kind, key in enumerate(arrivals)]
        correlated = not queue.services[0].independent
        if correlated:
            processes.append(self._process("service", 0, start.service_phase))
        self.processes = np.array(processes, PROCESS)

        at_start = start.class_levels(queue)
        if sum(at_start) > MOST_CUSTOMERS // 2:
            raise InputError(
                f"start {start.name!r}: the simulator holds at most {MOST_CUSTOMERS // 2:,} customers"
            )
        streams = [NONE if correlated else self._stream(key) for key in services]
        self.classes = np.zeros(len(services), CLASS)
        self.classes["stream"], self.classes["at_start"] = streams, at_start
        self.classes["most"] = _most_kept(queue, watched)

        discipline = ORBIT if queue.retrial_rate else BY_NAME[queue.discipline]
        servers, (least_bulk, most_bulk) = int(min(queue.servers, UNLIMITED)), queue.bulk or (1, 1)
        self.rules = Rules(
            discipline=discipline,
            servers=servers,
            seats=UNLIMITED if discipline == SHARING else servers,
            capacity=queue.capacity or UNLIMITED,
            n_policy=queue.n_policy,
            least_bulk=least_bulk,
            most_bulk=most_bulk,
            population=queue.population or 0,
            retrial_rate=float(queue.retrial_rate or 0),
            sources=len(arrivals),
            batch_stream=NONE if queue.batch is None else self._add(_batch_sizes(queue.batch)),
            patience_stream=self._stream("patience"),
            vacation_stream=self._stream("vacation"),
            first_service_stream=NONE if correlated else self._first_stream("service", start.service_phase),
            service_process=len(arrivals) if correlated else NONE,
            on_at_start=start.serving,
            slots=queue.discrete,
            instant=_WITHIN_A_SLOT if queue.discrete else rounding(queue),
            watched=NONE if watched is None else watched,
            margin=max(largest_batch(queue), sum(at_start)) + 2,
        )
        rows = self._jumps or [[(1.0, 0, 0, 0)]]
        self.jumps = tabulate([[jump[0] for jump in row] for row in rows], queue.discrete)
        self.outcomes = np.zeros(len(self.jumps.cells), OUTCOME)
        for state, row in enumerate(rows):
            self.outcomes[state << self.jumps.shift :][: len(row)] = [jump[1:] for jump in row]
        pairs = [law.matrices(queue.discrete) for law, _ in self._flows]
        self.flows = make_flows([(C, [D]) for C, D in pairs], queue.discrete) if pairs else None

    def orbits(self) -> Orbits | None:
        """Fresh orbits for one run."""
        if self.flows is None:
            return None
        initial = np.array([padded(self.flows, point) for _, point in self._flows])
        return Orbits(self.flows, initial, initial.copy(), workspace(self.flows))

    def _add(self, draws: Draws) -> int:
        self.streams.append(draws)
        return len(self.streams) - 1

    def _stream(self, key: str) -> int:
        if key not in self._queue.laws:
            return NONE
        self.stream_of[key] = self._add(draws_of(self._queue.laws[key], self._queue.discrete))
        return self.stream_of[key]

    def _first_stream(self, key: str, phase: Array | None) -> int:
        """That of intervals which begin in the start's phase, if that makes a difference."""
        if phase is None or len(phase) == 1:
            return NONE
        return self._add(draws_of(self._queue.laws[key], self._queue.discrete, phase))

    def _process(self, key: str, kind: int, phase: Array | None) -> tuple[int, ...]:
        """The fields of `PROCESS`."""
        law, discrete = self._queue.laws[key], self._queue.discrete
        if has_stream(key, law, discrete):
            return self._stream(key), self._first_stream(key, phase), NONE, NONE, 0, 0, kind
        initial = law.initial(discrete) if phase is None else phase
        if law.signed:
            self._flows.append((law, initial))
            self.flow_keys.append(key)
            return NONE, NONE, len(self._flows) - 1, NONE, 0, 0, kind
        first, quiet = len(self._jumps), law.matrices(discrete)[0]
        blocks = [(quiet - np.diag(quiet.diagonal()), 0, kind), *arrival_blocks(law, kind, discrete)]
        for source in range(len(quiet)):
            self._jumps.append(
                [
                    (float(block[source, target]), first + int(target), customers, own_kind)
                    for block, customers, own_kind in blocks
                    for target in np.flatnonzero(block[source] > 0)
                ]
            )
        # One more state, whose jump chooses the phase at time 0.
        self._jumps.append(
            [(float(initial[j]), first + int(j), 0, kind) for j in np.flatnonzero(initial > 0)]
        )
        return NONE, NONE, NONE, len(self._jumps) - 1, 0, 0, kind


def has_stream(key: str, law: Law, discrete: bool) -> bool:
    """Whether a law's intervals are drawn ahead. Arrivals with phases are not: measures may see those."""
    seen = key.endswith("arrival") and not law.signed and law.phase_count(discrete) > 1
    return law.independent and not seen


def _batch_sizes(chances: Array) -> Draws:
    cumulative = np.cumsum(chances)
    return lambda rng, count: 1.0 + np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right")


def _most_kept(queue: Queue, watched: int | None) -> Array:
    """A high class can be stable beside a low one that grows for ever, and would fill the memory."""
    classes = np.arange(len(queue.services))
    by_class = queue.discipline in ("priority", "preemptive")
    if watched is None or not by_class or queue.top or queue.patience or queue.servers == math.inf:
        return np.full(len(classes), UNLIMITED)
    overloaded = np.cumsum(class_loads(queue)) >= queue.servers
    return np.where(overloaded & (classes > watched), _ENDLESS_LINE, UNLIMITED)
