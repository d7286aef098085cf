"""The service side of a queue as matrices, level by level."""

import math
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise

import numpy as np
from scipy.linalg import block_diag

from ..scenarios import Array, Queue, Renewal


class Servers:
    """How service moves between arrivals, in rates, or in probabilities for a slot.

    The phases of level n are first those with the servers off, if 0 < n < N under an N-policy, then those
    with the servers on. Several servers are alike, so a phase counts the customers in each service phase.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self.S0, self.S1 = queue.service.matrices(queue.discrete)
        service = queue.service
        self.alpha = service.initial() if isinstance(service, Renewal) else None
        """Where a service begins. MAP and RAP service has no such vector: it resumes where it froze."""
        self._pool = ServerPool(len(self.S0))
        self.idle_phases = len(self.S0) if self.alpha is None else 1

    def progress(self, level: int) -> Array:
        """Transitions without a departure, with the diagonal."""
        frozen = np.eye(self.idle_phases) * self.queue.discrete
        if level == 0:
            return frozen
        busy = self._busy(level)
        working = self.S0 if busy == 1 else self._pool.move(busy, busy, self.S0)
        return np.asarray(block_diag(frozen, working)) if self._may_be_off(level) else working

    def departure(self, level: int) -> Array:
        """Transitions to the level below, at which the next customer starts service."""
        busy = self._busy(level)
        if self.alpha is None:
            working = self.S1
        else:
            working = self._pool.move(busy, busy - 1, self.S1.sum(axis=1, keepdims=True))
            if level > busy:
                working = working @ self._pool.seat(busy - 1, self.alpha)
        rows, columns = (self.off_phases(n) for n in (level, level - 1))
        return np.pad(working, ((rows, 0), (columns, 0)))

    def arrival(self, level: int) -> Array:
        """Where an admitted arrival takes each phase, on the level above."""
        size = self.phases(level + 1)
        parts = []
        if level == 0 or self._may_be_off(level):
            if level + 1 < self.queue.n_policy:
                parts.append(np.eye(self.idle_phases, size))
            else:
                parts.append(self.switch_on(level + 1))
        if level > 0:
            busy = self._busy(level)
            seats = self.alpha is not None and busy < self.queue.servers
            on = self._pool.seat(busy, self.alpha) if seats else np.eye(self._pool.size(busy))
            parts.append(np.pad(on, ((0, 0), (size - on.shape[1], 0))))
        return np.vstack(parts)

    def exchange(self, level: int) -> Array:
        """A departure and an arrival in one slot. Service moves first, so the departure makes room."""
        return self.departure(level) @ self.arrival(level - 1)

    def switch_on(self, level: int) -> Array:
        """From the idle phases to the working ones, when the servers go on at `level`."""
        return self._seat_all(level, self.alpha)

    def off_phases(self, level: int) -> int:
        """How many phases of `level` have customers but the servers off."""
        return self.idle_phases * self._may_be_off(level)

    def phases(self, level: int) -> int:
        """How many phases the servers have at `level`, off and on together."""
        if level == 0:
            return self.idle_phases
        return self.off_phases(level) + self._pool.size(self._busy(level))

    def start(self, level: int, service_phase: Array, serving: bool) -> Array:
        """The phase vector at time 0."""
        if not serving:
            frozen = service_phase if self.alpha is None else np.ones(1)
            return np.pad(frozen, (0, self.phases(level) - len(frozen)))
        working = service_phase if self.alpha is None else self._seat_all(level, service_phase)[0]
        return np.pad(working, (self.phases(level) - len(working), 0))

    def _may_be_off(self, level: int) -> bool:
        return 0 < level < self.queue.n_policy

    def _busy(self, level: int) -> int:
        return min(level, self.queue.servers)

    def _seat_all(self, level: int, vector: Array | None) -> Array:
        """Idle servers go on at `level`. Without a `vector`, service resumes where it froze."""
        matrix = np.eye(self.idle_phases)
        if vector is not None:
            for busy in range(self._busy(level)):
                matrix = matrix @ self._pool.seat(busy, vector)
        return matrix


class ServerPool:
    """Servers that are alike, with so many `phases` of service. A state counts the busy ones by phase."""

    def __init__(self, phases: int) -> None:
        self.phases = phases

    def size(self, busy: int) -> int:
        """The number of states with so many busy servers."""
        return math.comb(busy + self.phases - 1, busy)

    def counts(self, busy: int) -> Array:
        """The servers in each phase, with a row for each state."""
        return np.array(list(_states(busy, self.phases)), dtype=float)

    def move(self, busy: int, busy_after: int, rates: Array) -> Array:
        """Any one server moves by `rates`: to another phase, or out of service if `busy_after` is less."""
        if busy == 1:
            return rates
        before, after = _states(busy, self.phases), _states(busy_after, self.phases)
        matrix = np.zeros((len(before), len(after)))
        for state, row in before.items():
            for phase, target in np.argwhere(np.array(state)[:, None] * rates):
                moved = _add(_add(state, phase, -1), target, busy_after == busy)
                matrix[row, after[moved]] += state[phase] * rates[phase, target]
        return matrix

    def seat(self, busy: int, vector: Array | None) -> Array:
        """One more customer starts service, in a phase drawn from `vector`."""
        assert vector is not None
        if busy == 0:
            return vector[None]
        before, after = _states(busy, self.phases), _states(busy + 1, self.phases)
        matrix = np.zeros((len(before), len(after)))
        for state, row in before.items():
            for phase, weight in enumerate(vector):
                matrix[row, after[_add(state, phase, 1)]] += weight
        return matrix


@lru_cache(maxsize=8)
def _states(busy: int, phases: int) -> dict[tuple[int, ...], int]:
    """The index of each way to spread `busy` customers over the phases. One customer keeps their order."""
    if phases == 1:
        return {(busy,): 0}
    # Stars and bars: each way to place phases - 1 bars among the customers is one state.
    bars = combinations_with_replacement(range(busy + 1), phases - 1)
    counts = [tuple(after - before for before, after in pairwise((0, *places, busy))) for places in bars]
    return {state: index for index, state in enumerate(reversed(counts))}


def _add(state: tuple[int, ...], phase: int, customers: int) -> tuple[int, ...]:
    return (*state[:phase], state[phase] + customers, *state[phase + 1 :])
