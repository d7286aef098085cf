"""A *mode* is all of the state but the age: the servers, the batch at the head of the line, and the phase
that the arrival process had when that batch came."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Queue
from ..enumeration.clocks import Clock
from ..enumeration.configurations import NONE, Configuration, customers
from ..enumeration.listing import OPERATIONS_PER_MOVE
from ..enumeration.rules import Rules
from ..queues.arrivals import Arrivals, Batch
from ..truncation.budget import Budget
from ..truncation.matrices import ROUNDING, Sparse, diagonal, from_entries, identity, kron, norm

IDLE = Configuration(off=0)
"""The servers of an empty queue, as the `Rules` of one without vacations have them."""


class Head(NamedTuple):
    """A mode but for its phase.

    Attributes:
        servers: Who is in service.
        vacation: The phase of the vacation that is under way.
        kind: The class of the batch at the head of the line.
        pending: How many of that batch have not been called yet. They may have left.
    """

    servers: Configuration
    vacation: int = NONE
    kind: int = NONE
    pending: int = 0

    def without_first(self) -> "Head":
        """Once the first of the batch has been called."""
        return self._replace(pending=self.pending - 1) if self.pending > 1 else Head(self.servers)


class _Move(Enum):
    SERVICE, SEATED, GONE, VACATION_BEGINS = auto(), auto(), auto(), auto()


class Modes:
    """The modes of a queue, as heads ⊗ arrival phases, and the moves between them.

    Attributes:
        blocked: Whether no server is free, so that the age rises.
        calling: Whether a free server calls the first customer of the batch. That takes no time.
        searching: Whether a free server looks for the next batch, so that the age falls.
        with_line: Whether the mode occurs at ages above 0.
        resting: Whether time passes in it at age 0.
        services: The rates at which services and vacations move on or end.
        arrivals: Those of the arrival process, out of the modes that are `searching`.
        seated: From `calling`, the chances of each mode if the customer is there.
        gone: The same if it has left.
        vacation_begins: The chances of each mode after a search that finds nobody, if a vacation follows.
        pace: About the highest rate of any mode.
    """

    def __init__(self, queue: Queue, budget: Budget) -> None:
        self.queue, self.process = queue, Arrivals(queue)
        self._rules = Rules(queue.model_copy(update={"patience": None, "vacation": None}))
        self._vacation = queue.vacation and Clock.of(queue.vacation)
        self._heads, numbers = [Head(IDLE)], {Head(IDLE): 0}
        self._entries: defaultdict[_Move | Batch, list[tuple[int, int, float]]] = defaultdict(list)
        for row, head in enumerate(self._heads):  # the list grows on the way
            for move, weight, to in self._moves(head):
                budget.spend(OPERATIONS_PER_MOVE)
                if numbers.setdefault(to, len(numbers)) == len(self._heads):
                    self._heads.append(to)
                self._entries[move].append((row, numbers[to], weight))

        self.blocked = self.column(self._is_blocked) > 0
        self.calling = ~self.blocked & (self.column(lambda head: head.pending) > 0)
        self.searching = ~self.blocked & ~self.calling
        self.with_line = self.column(lambda head: customers(head.servers.serving)) >= queue.servers - 1
        self.resting = self.searching & (not queue.vacation)

        same_phase = identity(self.process.phases)
        self.services = kron(self._matrix(_Move.SERVICE), same_phase)
        self.seated = kron(self._matrix(_Move.SEATED), same_phase)
        self.gone = kron(self._matrix(_Move.GONE), same_phase)
        self.vacation_begins = kron(self._matrix(_Move.VACATION_BEGINS), same_phase)
        quiet = diagonal(self.searching) @ kron(identity(len(self._heads)), self.process.quiet)
        batches = (kron(self._matrix(batch), block) for batch, block in self.process.batches.items())
        self.arrivals = Sparse(sum(batches, quiet))
        self.pace = norm(self.services) + norm(self.arrivals)

    @property
    def slowest_time(self) -> float:
        """The longest time scale of the arrivals, services and vacations."""
        laws = filter(None, (*self.queue.services, self.queue.vacation))
        switching = sum(self.process.batches.values(), self.process.quiet).toarray()
        rates = [np.sort(-np.linalg.eigvals(switching).real)[1:]]  # the first is the 0 of a generator
        rates += [-np.linalg.eigvals(law.matrices()[0]).real for law in laws]
        return 1 / max(float(np.concatenate(rates).min()), ROUNDING * self.pace)

    def column(self, function: Callable[[Head], float]) -> Array:
        """`function` of the head of each mode."""
        return np.repeat([float(function(head)) for head in self._heads], self.process.phases)

    def _is_blocked(self, head: Head) -> bool:
        return head.vacation != NONE or customers(head.servers.serving) == self.queue.servers

    def _moves(self, head: Head) -> Iterator[tuple[_Move | Batch, float, Head]]:
        blocked = self._is_blocked(head)
        if blocked or not head.pending:
            for rate, servers in self._rules.moves(head.servers):
                yield _Move.SERVICE, rate, head._replace(servers=servers)
        if self._vacation and head.vacation != NONE:
            for phase, rate in self._vacation.changes[head.vacation]:
                yield _Move.SERVICE, rate, Head(IDLE, phase)
            yield from ((_Move.SERVICE, rate, Head(IDLE)) for _, rate in self._vacation.ends[head.vacation])
        if blocked:
            return
        if head.pending:
            yield _Move.GONE, 1.0, head.without_first()
            for chance, servers in self._rules.arrival(head.servers, head.kind, 1):
                yield _Move.SEATED, chance, head.without_first()._replace(servers=servers)
            return
        for kind, size in self.process.batches:
            yield (kind, size), 1.0, head._replace(kind=kind, pending=size)
        for phase, chance in (self._vacation and self._vacation.begins) or ():
            yield _Move.VACATION_BEGINS, chance, Head(IDLE, phase)

    def _matrix(self, move: _Move | Batch) -> Sparse:
        return from_entries(self._entries[move], len(self._heads))


def ways_to_be_busy(queue: Queue) -> int:
    """In how many ways all the servers can be spread over the phases of service, in each arrival phase."""
    phases = sum(law.phase_count() for law in queue.services)
    arrival_phases = math.prod(law.phase_count() for law in queue.arrivals)
    return arrival_phases * math.comb(int(queue.servers) + phases - 1, phases - 1)
