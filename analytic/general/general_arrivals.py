"""G/PH/c and G/PH/c/K, from the chain of GI/M/1 type at the arrivals (Neuts, 1981).

Without a capacity, arrivals find x_c R^j at level c + j. Between two of them, all the levels above c then act
as one whose generator is T = S0 + R S1, with S0 and S1 those of the busy servers (Sengupta, 1989).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...scenarios import Array, DeclinedError, Queue, Renewal
from ..cost import LONG
from ..distributions.levels import FiniteLevels, RecursiveLevels
from ..distributions.observation import Observed, Weights
from ..distributions.spread import nudged
from ..distributions.statistics import Distribution
from ..distributions.variables import AbsorptionTime
from ..fundamental.equation import EPS
from ..servers import Servers
from ..skip_free import LevelRecursion, gim1_matrix
from ..skip_free.elimination import stationary_by_elimination
from ..truncation.budget import Budget
from ..truncation.matrices import Sparse, banded
from .long_run import LOAD_NUDGE, LongRun, as_series, balanced
from .quadrature import integrable
from .uniformization import event_counts, through_interval

FEWEST_COUNTS, MOST_COUNTS = 64, 2**16
FLOOR = 1e-100
"""The probability that the distribution of a wait may neglect."""


class GeneralArrivals(LongRun):
    """An arrival finds a level up to `last`, which is K, or c with the levels above it censored."""

    def __init__(self, queue: Queue, trial: int) -> None:
        super().__init__(queue, trial)
        self.law, self.servers = integrable(queue.arrival), Servers(queue)
        self.speed = nudged(np.ones(1), trial, LOAD_NUDGE).item()
        self.count, self.last = queue.servers, queue.capacity or queue.servers
        self.R = None if queue.capacity else self._rate_matrix()
        sizes = np.array(
            [self.servers.phases(level) for level in range(self.last + 1 + (not queue.capacity))]
        )
        self.ends = np.cumsum(sizes)
        cuts, states = {*range(min(self.count + 2, len(sizes))), len(sizes) - 1}, self.ends[self.last]
        admit = banded(sizes, cuts, self._admission)[:states].toarray()
        end, during = through_interval(self.law, admit, banded(sizes, cuts, self._service), trial)

        self.found = stationary_by_elimination(end[:, :states])
        if self.R is not None:
            self.tail_weights = np.linalg.solve(np.eye(len(self.R)) - self.R, np.ones(len(self.R)))
            self.found /= 1 + self.found[-len(self.R) :] @ (self.tail_weights - 1)
        rate = 1 / queue.arrival.moment(1)
        *times, highest = np.split(rate * self.found @ during, self.ends[:-1])
        self.busy_periods, self.admitted = rate * self.found[0], rate
        if self.R is None:
            self.levels = FiniteLevels(np.array([[vector.sum()] for vector in (*times, highest)]))
            self.admitted, self.lost = (rate * part.sum() for part in np.split(self.found, [self.ends[-2]]))
        else:
            self.levels = RecursiveLevels(
                LevelRecursion([*times], highest[None], self.R[None]), 1, hides_inner_phases=True
            )

    @cached_property
    def _busy(self) -> tuple[Array, Array]:
        """S0 and S1."""
        event = nudged(self.speed * self.servers.departure(self.count + 1), self.trial)
        return balanced(self.speed * self.servers.progress(self.count), event.sum(axis=1)), event

    def _rate_matrix(self) -> Array:
        """The departures between two arrivals are counted until the powers of R make more irrelevant."""
        most = FEWEST_COUNTS
        while most <= MOST_COUNTS:
            counts = event_counts(self.law, *self._busy, most, self.trial).end
            # Cut too short, the series makes the queue unstable. The powers of R then do not fall.
            R = np.abs(gim1_matrix(as_series(counts)).matrix)
            if (np.linalg.matrix_power(R, most) @ counts[-1]).max() <= EPS / 4 * R.max():
                return R
            most *= 2
        raise DeclinedError(f"more than {MOST_COUNTS:,} departures between arrivals would have to be counted")

    def _admission(self, level: int) -> dict[int, Array]:
        if level == len(self.ends) - 1:
            return {0: np.eye(self.servers.phases(level))}
        return {1: self.servers.arrival(level)}

    def _service(self, level: int) -> dict[int, Array]:
        if level > self.count:
            quiet, event = self._busy
            return {-1: event, 0: quiet if self.R is None else quiet + self.R @ event}
        if level == 0:
            return {}
        return {-1: self.speed * self.servers.departure(level), 0: self.speed * self.servers.progress(level)}

    def _line(self) -> tuple[float, Array, Sparse, Array]:
        """The wait as a phase-type law: its chance of being 0, and its start, moves and exit rates."""
        first = self.ends[min(self.count, self.last) - 1]
        at_once = self.found[:first].sum()
        if self.last <= self.count and self.R is None:
            return at_once, np.zeros(0), Sparse((0, 0)), np.zeros(0)
        (quiet, event), exits = self._busy, self._busy[1].sum(axis=1)
        if self.R is None:
            places = self.last - self.count
            moves = sparse.kron(sparse.eye_array(places), quiet) + sparse.kron(
                sparse.eye_array(places, k=-1), event
            )
            start = self.found[first : self.ends[-2]]
            return at_once, start, Sparse(moves), np.pad(exits, (0, len(start) - len(exits)))
        weights = self.tail_weights  # the density is x_c exp(T x) S1 1, and this scaling makes T Markovian
        moves = (quiet + self.R @ event) * weights / weights[:, None]
        return at_once, self.found[first:] * weights, Sparse(moves), exits / weights

    def wait(self) -> Distribution:
        return _phase_type(*self._line())

    def sojourn(self) -> Distribution:
        service = self.queue.service
        assert isinstance(service, Renewal)
        (at_once, start, moves, exits), (alpha, T) = self._line(), service.representation()
        both = sparse.block_array([[moves, Sparse(np.outer(exits, alpha))], [None, Sparse(T)]])
        return _phase_type(
            0, np.append(start, at_once * alpha), Sparse(both), np.append(0 * exits, service.exit())
        )


def _phase_type(at_once: float, start: Array, moves: Sparse, exits: Array) -> Distribution:
    time = AbsorptionTime(
        at_once=np.array([at_once], float),
        entering=Sparse(start[None]),
        transitions=moves,
        exits=exits,
        discrete=False,
        budget=Budget(LONG / 10),
        floor=FLOOR,
    )
    return Observed(time, Weights(np.ones(1), np.zeros(1)), FLOOR)
