"""MAP/G/1/K, from the finite chain at the starts of service."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...scenarios import Array, DeclinedError, Queue
from ..distributions.levels import FiniteLevels, moments_of_sum
from ..skip_free.elimination import stationary_by_elimination
from ..stationary.occupation import occupation_times
from ..truncation.matrices import Sparse
from .lattice import Grid, Wait
from .long_run import OneServer
from .quadrature import integrable
from .uniformization import event_counts, remainder_moments

MOST_STATES_ON_A_GRID = 600


class FiniteRoom(OneServer):
    """A service starts at a level from 1 to K - 1, or at 1 if that is K. Row n - 1 stands for level n."""

    def __init__(self, queue: Queue, trial: int) -> None:
        super().__init__(queue, trial)
        assert queue.capacity
        self.room, (self.D0, self.D1) = queue.capacity, self.matrices(queue.arrival)
        self.rates, size, firsts = self.D1.sum(axis=1), len(self.D0), max(self.room - 1, 1)
        self.idle = occupation_times(self.D0, self.rates)
        counts = event_counts(integrable(queue.service), self.D0, self.D1, self.room, trial)
        end, during = (self._by_level(part, firsts) for part in counts)

        following = np.zeros((firsts, size, firsts, size))
        following[:, :, : self.room - 1] = end[:, :, 1:]
        following[:, :, 0] += end[:, :, 0] @ self.idle @ self.D1
        starts = stationary_by_elimination(following.reshape(firsts * size, -1)).reshape(firsts, size)
        times = np.vstack([starts[0] @ end[0, :, 0] @ self.idle, np.tensordot(starts, during)])

        self.rows, self.starts = times / times.sum(), np.zeros((self.room, size))
        self.starts[:firsts] = starts / times.sum()
        """The rate of starts of service at each level."""
        self.levels, self.flows = FiniteLevels(self.rows), self.rows @ self.rates
        self.admitted, self.lost, self.busy_periods = self.flows[:-1].sum(), self.flows[-1], self.flows[0]

    def _by_level(self, counts: Array, firsts: int) -> Array:
        """From the level and phase at the start to those that these counts of arrivals lead to."""
        size, at_least = counts.shape[-1], np.cumsum(counts[::-1], axis=0)[::-1]
        matrix = np.zeros((firsts, size, self.room, size))
        for row in range(firsts):
            free = self.room - 1 - row
            matrix[row, :, row:-1], matrix[row, :, -1] = counts[:free].swapaxes(0, 1), at_least[free]
        return matrix

    def _find_wait(self) -> Wait:
        sides = np.array([self.flows[0], self.flows[1:-1].sum()]) / self.admitted
        return Wait(self.queue.service, sides, self._wait_on_grid, self.room, self._wait_moments)

    @cached_property
    def _during_service(self) -> tuple[Array, Sparse, Sparse]:
        """Below the top level: the starts of service, the generator, and the arrivals to each level."""
        levels, up = sparse.eye_array(self.room - 1), sparse.eye_array(self.room - 1, k=1)
        filling = sparse.kron(levels, self.D0) + sparse.kron(up, self.D1)
        return (
            self.starts[:-1].reshape(1, -1),
            Sparse(filling),
            Sparse(sparse.kron(levels, self.rates[:, None])),
        )

    def _wait_moments(self, order: int) -> Array:
        """An arrival at level n waits for what remains of one service, and for n - 1 more."""
        service = np.array([self.queue.service.moment(k) for k in range(order + 1)])
        total, factorials = np.zeros(order + 1), np.cumprod(np.maximum(np.arange(order + 1.0), 1))
        if self.room > 1:
            found = remainder_moments(self.queue.service, *self._during_service, order, self.trial)
            by_level = self._remainders(service).T if found is None else found[:, 0].T * factorials
            for of_level in by_level[::-1]:
                total = of_level + moments_of_sum(total, service)
        return np.append(1, total[1:] / self.admitted)

    def _remainders(self, service: Array) -> Array:
        """The arrivals to each level times the moments of what remains of the service, for any tail."""
        remaining = np.zeros((len(service), self.room - 1, len(self.D0)))
        remaining[0] = self.rows[1:-1]
        for k in range(1, len(service)):  # the balance of remaining time^k at each level
            entering = np.zeros(len(self.D0))
            for row in range(self.room - 1):
                gained = entering + service[k] * self.starts[row] - k * remaining[k - 1, row]
                remaining[k, row] = gained @ self.idle
                entering = remaining[k, row] @ self.D1
        return remaining @ self.rates

    def _wait_on_grid(self, grid: Grid) -> Array:
        if self.starts.size > MOST_STATES_ON_A_GRID:
            raise DeclinedError(
                f"the distribution of a wait is found for up to {MOST_STATES_ON_A_GRID} states"
            )
        starts, filling, arriving = self._during_service
        remaining = grid.residuals(starts, filling.toarray(), arriving.toarray(), self.trial)[:, 0]
        service, total = grid.transform(grid.masses), 0
        for of_level in remaining.T[::-1]:
            total = grid.transform(np.append(0, of_level)) + total * service
        return np.cumsum(grid.terms(np.asarray(total))) / self.admitted
