"""The stationary wait of admitted customers, from the state that their arrival leaves behind."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ...scenarios import Array, Piece, Queue
from ..chain import Polynomial
from ..servers import Servers
from .counting import Counter
from .distribution import StationaryDistribution
from .phase_type_wait import PhaseTypeWait, phase_type_wait

NO_MASS = 1e-18
"""A share of the customers that rounding would not show."""
FEW_STATES = 120
"""Up to this order, the phase-type form of the wait is as quick as counting departures."""
MOST_STATES = 1000
MANY_DEPARTURES = 1e4
"""Beyond this many during a wait, counting them is slower than a phase-type form of `MOST_STATES`."""


class Waiting:
    """The wait before service in `queue`, whose chain has the distribution `stationary`.

    A customer who is number n in the system, with c servers on, waits for n - c departures. With the servers
    off it first waits for N - n more arrivals.
    """

    def __init__(self, queue: Queue, stationary: StationaryDistribution) -> None:
        self.queue, self.stationary, self.chain = queue, stationary, stationary.chain
        self.servers = Servers(queue)
        self.D0, self.D1 = queue.arrival.matrices(queue.discrete)

    def mean(self) -> float:
        """By Little's law: the mean number waiting, over the rate of admissions."""
        count, waiting = self.queue.servers, []
        for regime in self.chain.regimes:
            off = np.arange(self.servers.phases(regime.first)) < self.servers.off_phases(regime.first)
            off, coefficients = np.tile(off, len(self.D0)), np.zeros((3, regime.phases))
            coefficients[1] = off | (regime.first > count)
            coefficients[0] = -count * coefficients[1] * ~off
            waiting.append((regime.first, coefficients))
        return self.stationary.integrals([waiting])[0, 0] / self._admission_rate

    def distribution(self, time: float) -> tuple[float, float]:
        """P(wait ≤ time), and the size of the terms that it is the sum of."""
        if self.chain.top is not None and self._many_departures(time) and self._highest < self.chain.top / 2:
            return self._unbounded.distribution(time)
        if not self._suits_phase_type(time):
            late = self._late_while_on(time)
        else:
            served, late = self._phase_type.split(time)
            if self.queue.n_policy == 1 and late > self._admission_rate / 2:
                # A small probability is added up, and not left over.
                share = (self._rate_without_wait + served) / self._admission_rate
                return share, share
        return 1 - (late + self._late_while_off(time)) / self._admission_rate, 1.0

    def _suits_phase_type(self, time: float) -> bool:
        if self.chain.top is not None or self.chain.signed:
            return False
        last, quiet = self.chain.regimes[-1], self._busy_servers[0]
        order = (last.first - self.queue.servers + last.phases) * len(quiet)
        return order <= FEW_STATES or (order <= MOST_STATES and self._many_departures(time))

    def _many_departures(self, time: float) -> bool:
        if (self.chain.top or np.inf) <= self._saturated + MANY_DEPARTURES:
            return False
        most = self._busy_servers[1].sum(axis=1).max() * time
        return most > MANY_DEPARTURES and self._highest > MANY_DEPARTURES

    @cached_property
    def _unbounded(self) -> "Waiting":
        """The same queue without its capacity, for when that is never reached."""
        chain = replace(self.chain, regimes=self.chain.regimes[:-1])
        return Waiting(self.queue.replace(capacity=None), StationaryDistribution(chain))

    def _late_while_on(self, time: float) -> float:
        """The rate of customers who join working servers and wait longer than `time`."""
        count = self.queue.servers
        if self._highest <= count:
            return 0.0
        quiet, event = self._busy_servers
        counter = Counter(quiet=quiet, event=event, discrete=self.queue.discrete, cap=self._highest - count)
        least, terms = counter.counts(time, np.ones((len(quiet), 1)))
        # Row k: P(wait > time) by service phase, for the customer who is number `first` + k.
        first, late = count + 1 + least, np.cumsum(terms[..., 0], axis=0)
        stop = first + len(late)

        rate = self.stationary.integrals([self._joining_from(stop)])[0, 0]
        for level, vectors in self.stationary.stretches(first - 1, stop):
            places = np.arange(level - first, level - first + len(vectors))
            for step, block in self._admissions(level):
                inside = (places + step >= 0) & (places + step < len(late))
                if inside.any():
                    joined = self._working(vectors[inside] @ block, level + step)
                    rate += (joined * late[places[inside] + step]).sum()
        return rate

    def _late_while_off(self, time: float) -> float:
        """The same for customers who find the servers off, and do not switch them on.

        Number n waits for N - n arrivals and n - c departures. The order does not matter to their sum, so one
        process serves all n: it counts departures, while each moves the arrival phase on by one customer, and
        at any of them may turn to counting arrivals. Whenever it turns, the wait ends at event N - c.
        """
        threshold, count, size = self.queue.n_policy, self.queue.servers, len(self.D0)
        if threshold == 1:
            return 0.0
        following = np.linalg.solve(self.queue.discrete * np.eye(size) - self.D0, self.D1)
        firsts = [self._first_to_wait]
        while len(firsts) < min(count, threshold - 1):
            firsts.append(following.T @ firsts[-1])

        if threshold - count > 1:
            seating = self.servers.switch_on(threshold)
            quiet, event = self.servers.progress(threshold), self.servers.departure(threshold + 1)
        else:
            seating, quiet, event = np.zeros((firsts[0].shape[1], 0)), np.zeros((0, 0)), np.zeros((0, 0))
        serving = np.arange(size * (len(quiet) + 1)) < size * len(quiet)
        events = np.asarray(block_diag(np.kron(following, event), self.D1))
        events[:-size, -size:] = np.kron(following, event.sum(axis=1, keepdims=True))
        counter = Counter(
            quiet=np.asarray(block_diag(np.kron(np.eye(size), quiet), self.D0)),
            event=events,
            discrete=self.queue.discrete,
            cap=threshold,
            closed=serving[:, None] == serving,
        )
        least, terms = counter.counts(time, np.array([serving, ~serving], dtype=float).T)
        counts = least + np.arange(len(terms))

        unturned, turned = ((firsts[-1] @ seating).ravel() @ terms[:, :-size]).T
        remaining = threshold - count - counts
        rate = ((turned + (remaining - 1) * unturned) * (remaining > 0)).sum()
        for number, vector in enumerate(firsts, start=1):
            rate += (terms[counts < threshold - number, -size:, 1] @ vector.sum(axis=1)).sum()
        return rate

    def _admissions(self, level: int) -> list[tuple[int, Array]]:
        """The blocks of admitted arrivals out of `level`, each with the step that it makes."""
        regime = self.chain.regime(level)
        blocks = [(1, regime.up)] if regime.up.size else []
        if self.queue.discrete and level:
            blocks.append((0, np.kron(self.D1, self.servers.exchange(level))))
        return blocks

    def _working(self, vectors: Array, level: int) -> Array:
        """The part of phase vectors at `level` that has the servers on, by service phase alone."""
        by_service = vectors.reshape(len(vectors), len(self.D0), -1).sum(axis=1)
        return by_service[:, self.servers.off_phases(level) :]

    def _joining_from(self, number: int, *, below: bool = False) -> Polynomial:
        """The rate of admissions that leave the servers on and at least `number` customers in the system,
        or with `below`, fewer."""
        pieces = self.chain.polynomial((Piece(first=number - 1), Piece(first=number)))
        for level, coefficients in pieces:
            for step, block in self._admissions(level):
                if (level + step < number) == below:
                    coefficients[0] += self._working(block, level + step).sum(axis=1)
        return pieces

    @cached_property
    def _busy_servers(self) -> tuple[Array, Array]:
        """The transitions without a departure and with one, while customers wait."""
        return self.servers.progress(self._saturated), self.servers.departure(self._saturated + 1)

    @cached_property
    def _phase_type(self) -> PhaseTypeWait:
        count, last = self.queue.servers, self.chain.thresholds[-1]
        (quiet, event), (R, beyond) = self._busy_servers, self.stationary.geometric_tail()
        head, joining = np.zeros((last - count, len(quiet))), np.zeros((len(R), len(quiet)))
        for first, vectors in self.stationary.stretches(count, last + 1):
            for level, vector in enumerate(vectors, first):
                for step, block in self._admissions(level):
                    if count < level + step <= last:
                        head[level + step - count - 1] += self._working(vector[None] @ block, level + step)[0]
        for step, block in self._admissions(last):
            joining += self._working(block if step else R @ block, last + 1)
        return phase_type_wait(
            head=head,
            last=self.stationary.level(last),
            R=R,
            beyond=beyond,
            joining=joining,
            quiet=quiet,
            event=event,
            discrete=self.queue.discrete,
        )

    @cached_property
    def _rate_without_wait(self) -> float:
        return self.stationary.integrals([self._joining_from(self.queue.servers + 1, below=True)])[0, 0]

    @cached_property
    def _first_to_wait(self) -> Array:
        """The rate of arrivals to an empty system, by the arrival and the frozen service phase after them."""
        flows = [
            self.stationary.level(level) @ block
            for level in (0, 1)
            for step, block in self._admissions(level)
            if level + step == 1
        ]
        return np.sum(flows, axis=0).reshape(len(self.D0), -1)[:, : self.servers.off_phases(1)]

    @cached_property
    def _admission_rate(self) -> float:
        return self.stationary.integrals([self.chain.constant(lambda regime: regime.admitted)])[0, 0]

    @property
    def _saturated(self) -> int:
        """A level at which all servers work."""
        return max(self.queue.servers, self.queue.n_policy)

    @cached_property
    def _highest(self) -> int:
        """A level that customers never pass, or too seldom for rounding to show."""
        # A geometric tail has fallen by e^-64 at 64 times its mean, so this guess usually holds.
        level = self._saturated + 64 * int(self.stationary.mean + 1)
        while self.chain.top is None or level < self.chain.top:
            if self.stationary.integrals([self._joining_from(level)])[1, 0] < NO_MASS * self._admission_rate:
                return level
            level *= 2
        return self.chain.top
