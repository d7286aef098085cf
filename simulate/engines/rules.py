"""What can happen next in a Markov queue or block model, stated event by event."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, BlockModel, Marked, Queue, Renewal, Start
from .trace import ADMITTED, LOST, MARKED, STARTS


class Outcome(NamedTuple):
    """A change of level, the configuration that follows, and the event to log."""

    change: int
    configuration: Hashable
    event: int


Weighted = Iterator[tuple[float, Outcome]]


class Rules(ABC):
    """A Markov model whose state is a level and a configuration."""

    discrete: bool
    cuts: list[int]
    """Ascending levels, from 0. The same rules hold from each up to the next."""

    @abstractmethod
    def outcomes(self, level: int, configuration: Hashable) -> Weighted:
        """What can happen, with its rate or its probability in a slot. Outcomes may repeat."""

    @abstractmethod
    def initial(self, start: Start) -> Weighted:
        """The configurations at time 0, with their probabilities."""

    @abstractmethod
    def phase(self, configuration: Hashable) -> int:
        """The phase that measures see."""


def _positive(row: Array) -> list[tuple[int, float]]:
    """The entries that are transitions. That leaves out a generator's diagonal."""
    return [(int(index), float(row[index])) for index in np.flatnonzero(row > 0)]


class BlockRules(Rules):
    """A block model. The configuration is the phase."""

    def __init__(self, model: BlockModel) -> None:
        self.model, self.discrete = model, model.discrete
        self.cuts = [entry.first for entry in model.levels] + ([] if model.top is None else [model.top + 1])

    def outcomes(self, level: int, configuration: Hashable) -> Weighted:
        assert isinstance(configuration, int)
        entry = self.model.entry(level)
        marked = entry.marked or Marked()
        parts = (-1, entry.down, marked.down), (0, entry.local, marked.local), (1, entry.up, marked.up)
        for change, total, marked_part in parts:
            if total is None:
                continue
            event = ADMITTED if change > 0 else 0
            marked_row = np.zeros(total.shape[1]) if marked_part is None else marked_part[configuration]
            for row, flag in (total[configuration] - marked_row, 0), (marked_row, MARKED):
                for phase, weight in _positive(row):
                    yield weight, Outcome(change, phase, event | flag)

    def initial(self, start: Start) -> Weighted:
        for phase, weight in _positive(start.block_phase()):
            yield weight, Outcome(0, phase, 0)

    def phase(self, configuration: Hashable) -> int:
        assert isinstance(configuration, int)
        return configuration


class _Servers(NamedTuple):
    busy: tuple[int, ...]
    """The service phase of each customer in service, sorted. With none, the servers are off."""
    frozen: int | None = None
    """The phase in which MAP service will resume."""


class _Shop(NamedTuple):
    arrival: int
    servers: _Servers


class QueueRules(Rules):
    """A queue, from its arrival and service processes. The configuration holds the phase of each."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.discrete = queue, queue.discrete
        self.arrival_quiet, self.arrival_event = queue.arrival.matrices(queue.discrete)
        self.service_quiet, self.service_event = queue.service.matrices(queue.discrete)
        self.afresh = queue.service.initial(queue.discrete) if isinstance(queue.service, Renewal) else None
        most_leaving = queue.servers if queue.discrete else 1
        cuts = {*range(queue.servers + most_leaving + 1), queue.n_policy - 1, queue.n_policy}
        top = queue.capacity
        self.cuts = sorted(cuts if top is None else {cut for cut in cuts if cut < top} | {top, top + 1})

    def outcomes(self, level: int, configuration: Hashable) -> Weighted:
        assert isinstance(configuration, _Shop)
        phase, servers = configuration
        arrivals = [
            (weight, target, arrives)
            for matrix, arrives in ((self.arrival_quiet, False), (self.arrival_event, True))
            for target, weight in _positive(matrix[phase])
        ]
        if self.discrete:
            changes = [
                (chance * weight, served, target, arrives)
                for served, chance in self._all_servers_move(servers).items()
                for weight, target, arrives in arrivals
            ]
        else:
            changes = [(weight, servers, target, arrives) for weight, target, arrives in arrivals]
            changes += [(weight, served, phase, False) for weight, served in self._one_server_moves(servers)]
        for weight, served, target, arrives in changes:
            for chance, outcome in self._settle(level, servers, served, target, arrives):
                yield weight * chance, outcome

    def initial(self, start: Start) -> Weighted:
        assert isinstance(start.level, int)
        arrival, service = start.queue_phases(self.queue)
        starting = min(start.level, self.queue.servers) if start.serving else 0
        if starting or self.afresh is not None:
            options = self._seat(_Servers(()), starting, service)
        else:
            options = {_Servers((), phase): weight for phase, weight in _positive(service)}
        for phase, weight in _positive(arrival):
            for servers, chance in options.items():
                yield weight * chance, Outcome(0, _Shop(phase, servers), starting << STARTS)

    def phase(self, configuration: Hashable) -> int:
        assert isinstance(configuration, _Shop)
        return configuration.arrival

    def _server_moves(self, phase: int, others: _Servers) -> Iterator[tuple[float, _Servers]]:
        """One customer in `phase` moves on within service, or completes it."""
        for target, weight in _positive(self.service_quiet[phase]):
            yield weight, others._replace(busy=tuple(sorted((*others.busy, target))))
        for target, weight in _positive(self.service_event[phase]):
            yield weight, others._replace(frozen=target) if self.afresh is None else others

    def _one_server_moves(self, servers: _Servers) -> Iterator[tuple[float, _Servers]]:
        for phase, count in Counter(servers.busy).items():
            place = servers.busy.index(phase)
            others = _Servers(servers.busy[:place] + servers.busy[place + 1 :])
            yield from ((count * weight, moved) for weight, moved in self._server_moves(phase, others))

    def _all_servers_move(self, servers: _Servers) -> dict[_Servers, float]:
        options = {_Servers((), servers.frozen): 1.0}
        for phase in servers.busy:
            before, options = options, defaultdict(float)
            for others, chance in before.items():
                for weight, moved in self._server_moves(phase, others):
                    options[moved] += chance * weight
        return options

    def _settle(self, level: int, before: _Servers, after: _Servers, phase: int, arrives: bool) -> Weighted:
        """Let the served leave, then the arrival join, then waiting customers take the free servers."""
        queue = self.queue
        present = level - len(before.busy) + len(after.busy)
        on = bool(before.busy) and present > 0
        event = 0
        if arrives:
            event = LOST if present == queue.capacity else ADMITTED
            present += event == ADMITTED
        starting = min(present, queue.servers) - len(after.busy) if on or present >= queue.n_policy else 0
        for servers, chance in self._seat(after, starting, self.afresh).items():
            yield chance, Outcome(present - level, _Shop(phase, servers), event | starting << STARTS)

    def _seat(self, servers: _Servers, customers: int, phases: Array | None) -> dict[_Servers, float]:
        """Start serving `customers` more, each in a phase drawn from `phases`, or where service froze."""
        if phases is None:
            return {_Servers((servers.frozen or 0,)) if customers else servers: 1.0}
        options = {servers: 1.0}
        for _ in range(customers):
            before, options = options, defaultdict(float)
            for others, chance in before.items():
                for phase, weight in _positive(phases):
                    options[_Servers(tuple(sorted((*others.busy, phase))))] += chance * weight
        return options
