"""What can happen next in a Markov queue or block model, stated event by event.

A *configuration* is all of the state but the level: a phase, or the phases of the arrivals and the servers.
"""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array, Banded, BlockModel, DeclinedError, Feature, Model, Queue, Start
from ..trace import ADMITTED, LOST, MARKED, STARTS_SHIFT

_MOST_OWN_LEVELS = 200_000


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

    @abstractmethod
    def phases_under_way(self, configuration: Hashable) -> Hashable:
        """The phases that are at work, however many servers are in each."""

    @abstractmethod
    def waiting(self, level: int, configuration: Hashable) -> int:
        """The customers who have not started service."""

    @abstractmethod
    def describe(self, configuration: Hashable) -> str:
        """The configuration in words, with phases counted from 1."""


def rules_of(model: Model) -> Rules:
    """The rules of a Markov queue or block model."""
    by_feature: dict[Feature, Any] = {
        Feature.QUEUE: QueueRules,
        Feature.BLOCKS: BlockRules,
        Feature.BANDED: BlockRules,
    }
    (feature,) = model.features & by_feature.keys()
    return by_feature[feature](model)


def _positive(row: Array) -> list[tuple[int, float]]:
    """The entries that are transitions. That leaves out a generator's diagonal."""
    return [(int(index), float(row[index])) for index in np.flatnonzero(row > 0)]


class BlockRules(Rules):
    """A block model or a banded chain. The configuration is the phase."""

    def __init__(self, model: BlockModel | Banded) -> None:
        self.model, self.discrete = model, model.discrete
        ends = [*(entry.first for entry in model.levels[1:]), None if model.top is None else model.top + 1]
        cuts = {*model.thresholds(), *ends}
        for entry, end in zip(model.levels, ends, strict=True):
            if getattr(entry, "per_level", None):
                if end is None or end - entry.first > _MOST_OWN_LEVELS:
                    raise DeclinedError(
                        f"the simulator tabulates the rates of up to {_MOST_OWN_LEVELS:,} levels"
                    )
                cuts.update(range(entry.first, end))
        self.cuts = sorted(cut for cut in cuts if cut is not None)

    def outcomes(self, level: int, configuration: Hashable) -> Weighted:
        assert isinstance(configuration, int)
        marked = self.model.marked_blocks(level)
        for change, total in self.model.blocks(level).items():
            event = ADMITTED if change > 0 else 0
            marked_row = marked[change][configuration] if change in marked else np.zeros(total.shape[1])
            for row, flag in (total[configuration] - marked_row, 0), (marked_row, MARKED):
                for phase, weight in _positive(row):
                    yield weight, Outcome(change, phase, event | flag)

    def initial(self, start: Start) -> Weighted:
        for phase, weight in _positive(start.block_phase()):
            yield weight, Outcome(0, phase, 0)

    def phase(self, configuration: Hashable) -> int:
        assert isinstance(configuration, int)
        return configuration

    def phases_under_way(self, configuration: Hashable) -> Hashable:
        return configuration

    def waiting(self, level: int, configuration: Hashable) -> int:
        return 0

    def describe(self, configuration: Hashable) -> str:
        return f"phase {self.phase(configuration) + 1}"


class _Servers(NamedTuple):
    busy: tuple[int, ...]
    """The service phase of each customer in service, sorted. With none, the servers are off."""
    frozen: int | None = None
    """The phase in which MAP service will resume."""


class _Configuration(NamedTuple):
    arrival: int
    servers: _Servers


class QueueRules(Rules):
    """A queue, from its arrival and service processes. The configuration holds the phase of each."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.discrete = queue, queue.discrete
        self.arrival_quiet, self.arrival_event = queue.arrival.matrices(queue.discrete)
        self.service_quiet, self.service_event = queue.service.matrices(queue.discrete)
        self.fresh_phases = queue.service.initial(queue.discrete) if queue.service.independent else None
        """The phases in which each service begins, or None if it resumes where the last one ended."""
        most_leaving = queue.servers if queue.discrete else 1
        cuts = {*range(queue.servers + most_leaving + 1), queue.n_policy - 1, queue.n_policy}
        top = queue.capacity
        self.cuts = sorted(cuts if top is None else {cut for cut in cuts if cut < top} | {top, top + 1})

    def outcomes(self, level: int, configuration: Hashable) -> Weighted:
        assert isinstance(configuration, _Configuration)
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
        if starting or self.fresh_phases is not None:
            options = self._seat(_Servers(()), starting, service)
        else:
            options = {_Servers((), phase): weight for phase, weight in _positive(service)}
        for phase, weight in _positive(arrival):
            for servers, chance in options.items():
                yield weight * chance, Outcome(0, _Configuration(phase, servers), starting << STARTS_SHIFT)

    def phase(self, configuration: Hashable) -> int:
        assert isinstance(configuration, _Configuration)
        return configuration.arrival

    def phases_under_way(self, configuration: Hashable) -> Hashable:
        assert isinstance(configuration, _Configuration)
        return configuration.arrival, frozenset(configuration.servers.busy), configuration.servers.frozen

    def waiting(self, level: int, configuration: Hashable) -> int:
        assert isinstance(configuration, _Configuration)
        return level - len(configuration.servers.busy)

    def describe(self, configuration: Hashable) -> str:
        assert isinstance(configuration, _Configuration)
        words = f"arrival phase {configuration.arrival + 1}"
        if busy := sorted(set(configuration.servers.busy)):
            words += f" and service phase {', '.join(str(phase + 1) for phase in busy)}"
        return words

    def _server_moves(self, phase: int, others: _Servers) -> Iterator[tuple[float, _Servers]]:
        """One customer in `phase` moves on within service, or completes it."""
        for target, weight in _positive(self.service_quiet[phase]):
            yield weight, others._replace(busy=tuple(sorted((*others.busy, target))))
        for target, weight in _positive(self.service_event[phase]):
            yield weight, others._replace(frozen=target) if self.fresh_phases is None else others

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
        for servers, chance in self._seat(after, starting, self.fresh_phases).items():
            yield (
                chance,
                Outcome(present - level, _Configuration(phase, servers), event | starting << STARTS_SHIFT),
            )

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
