"""MAP/G/1, from the chain of M/G/1 type at the starts of service (Lucantoni, 1991)."""

import math

import numpy as np

from ...scenarios import Array, DeclinedError, Queue
from ..distributions.levels import ROUNDING, LevelVectors, moments_of_sum, power_sums, shifted
from ..fundamental.equation import EPS
from ..skip_free import LevelRecursion, mg1_matrix, skip_free_stationary
from ..skip_free.elimination import stationary_by_elimination
from ..solver import Answer
from ..stationary.occupation import occupation_times
from .lattice import Grid, Wait
from .long_run import OneServer, as_series, balanced
from .quadrature import integrable
from .uniformization import Interval, event_counts, remainder_moments

FEWEST_COUNTS, MOST_COUNTS = 64, 2**16
MOST_COUNTS_FOR_MOMENTS = 2**13


class SingleServer(OneServer, LevelVectors):
    """A heavy tail makes the series of arrivals in a service endless. But the powers of G converge, so all
    counts beyond some number can be taken as that number. Only the moments need the whole tail, and they
    follow from those of the service time."""

    def __init__(self, queue: Queue, trial: int) -> None:
        super().__init__(queue, trial)
        self.law, (self.D0, self.D1) = integrable(queue.service), self.matrices(queue.arrival)
        self.levels, self.phases, self.rates = self, len(self.D0), self.D1.sum(axis=1)
        self.settled = stationary_by_elimination(self.D0 + self.D1)
        self.admitted = float(self.settled @ self.rates)
        self.load = self.admitted * queue.service.moment(1)
        self._most = FEWEST_COUNTS // 2
        self._count_further()
        while not self._powers_have_converged():
            self._count_further()
        # While the level is 0, the phase moves by D0, or by D1 and a busy period.
        self.while_idle = balanced(self.D0 + self.D1 @ self.G, 0 * self.rates)
        self.empty = (1 - self.load) * stationary_by_elimination(self.while_idle)
        self.busy_periods = float(self.empty @ self.rates)
        self._known = self.empty[None]

    def _count_further(self) -> None:
        if (most := 2 * self._most) > MOST_COUNTS:
            raise DeclinedError(f"more than {MOST_COUNTS:,} arrivals in a service would have to be counted")
        self._counts: Interval = event_counts(self.law, self.D0, self.D1, most, self.trial)
        self._most, self._recursion = most, None

    def _powers_have_converged(self) -> bool:
        self.G = np.abs(mg1_matrix(as_series(self._counts.end)).matrix)
        power = np.linalg.matrix_power(self.G, self._most // 2)
        return self._counts.end[-1].max() * np.ptp(power, axis=0).max() <= 4 * EPS

    def _starts(self) -> LevelRecursion:
        """The rate of starts of service, by the number of customers left waiting."""
        if self._recursion is None:
            series, idle = as_series(self._counts.end), occupation_times(self.D0, self.rates)
            moves = dict(enumerate(series, -1))
            first = {move: block for move, block in moves.items() if move > 0}
            first[0] = series[1] + series[0] @ idle @ self.D1
            found = skip_free_stationary(lambda level: moves if level else first, 1)
            self._recursion = found.scaled((1 - self.load) / (found.level(0) @ series[0] @ idle).sum())
        return self._recursion

    def head(self, count: int) -> Array:
        if count > len(self._known):
            while self._most < 2 * count and self._counts.end[-1].any():
                self._count_further()
            size, recursion = max(count, self._most // 2, 3), self._starts()
            starts, during = np.vstack([*recursion.boundary, recursion.above(size - 3)]), self._counts.during
            self._known = np.vstack([self.empty, np.zeros(starts.shape)])
            for before, after in np.ndindex(self.phases, self.phases):
                self._known[1:, after] += np.convolve(starts[:, before], during[:, before, after])[: size - 1]
        return self._known[:count]

    def excess(self, level: int, order: int, weights: Array) -> Answer:
        """From the sums over all levels, less those below."""
        totals, below = self._level_moments(order, weights), self.head(level) @ weights
        signs = (-1.0) ** np.arange(order + 1)
        under = power_sums(np.append(0, below[::-1]), order)
        rounding = ROUNDING * (shifted(np.abs(totals), level) + np.abs(under) * np.sqrt(level))
        return Answer(shifted(totals, -level) - signs * under, rounding)

    def _level_moments(self, order: int, weights: Array) -> Array:
        if order == 0:
            return np.array([self.settled @ weights])
        if np.ptp(weights) == 0 and (order == 1 or self.phases == 1):
            # Little's law. Under Poisson arrivals it holds for every factorial moment.
            sojourn = self.sojourn().moments(order).values * self.admitted ** np.arange(order + 1)
            return weights[0] * _stirling_numbers(order) @ sojourn
        while self._counts.end[-1].max() * float(self._most) ** (order + 2) > EPS:
            if self._most >= MOST_COUNTS_FOR_MOMENTS:
                raise DeclinedError("under so heavy a tail, this moment of the level needs Poisson arrivals")
            self._count_further()
        starts, during = self._starts(), self._counts.during @ weights
        levels = np.array([shifted(one, 3) for one in starts.sums_from(2, order).T]).T
        levels += starts.level(0) + np.outer(2.0 ** np.arange(order + 1), starts.level(1))
        pairs = zip(levels.T, power_sums(during, order).T, strict=True)
        return sum((moments_of_sum(*pair) for pair in pairs), np.eye(order + 1)[0] * (self.empty @ weights))

    def _find_wait(self) -> Wait:
        at_once = self.busy_periods / self.admitted
        late = self.load if self.phases == 1 else 1 - at_once
        sides = np.array([at_once, late])
        return Wait(self.queue.service, sides, self._wait_on_grid, self.phases**2, self._wait_moments)

    def _wait_moments(self, order: int) -> Array:
        """The workload is a sum of ladder heights, each the remainder of a service (Asmussen, 1991)."""
        ladder, identity = None, np.eye(self.phases)
        if self.phases > 1:  # slow phases cost the expansion its digits
            ladder = remainder_moments(
                self.queue.service, self.D1, self.while_idle, identity, order, self.trial
            )
        if ladder is None:
            terms = self._workload_by_expansion(order)
        else:
            terms, renewals = [self.settled], np.linalg.inv(identity - ladder[0])
            for k in range(1, order + 1):
                terms.append(sum(terms[j] @ ladder[k - j] for j in range(k)) @ renewals)
        return (
            np.array([math.factorial(k) * term @ self.rates for k, term in enumerate(terms)]) / self.admitted
        )

    def _workload_by_expansion(self, order: int) -> list[Array]:
        """E[workload^k; phase] / k!, from its transform about 0: V(s) (s I + D0 + D1 F(s)) = s y_0."""
        service = [self.queue.service.moment(k) / math.factorial(k) for k in range(order + 2)]
        generator = self.D0 + self.D1
        deflated = generator - np.abs(self.D0).max() * self.settled
        terms = [self.settled]
        for k in range(1, order + 1):
            pushed = sum(service[j] * terms[k - j] for j in range(1, k + 1)) @ self.D1
            part = np.linalg.solve(deflated.T, terms[-1] - pushed - (k == 1) * self.empty)
            # The equation of the next order has a solution for just one multiple of the settled phases.
            following = sum(service[j] * terms[k + 1 - j] for j in range(2, k + 2)) @ self.rates
            multiple = (following - part @ (1 - service[1] * self.rates)) / (1 - self.load)
            terms.append(part + multiple * self.settled)
        return terms

    def _wait_on_grid(self, grid: Grid) -> Array:
        """The renewal equation of the ladder heights, for the steps of the workload's distribution."""
        ladder = grid.residuals(self.D1, self.while_idle, np.eye(self.phases), self.trial)
        padded = np.pad(ladder, ((1, 1), (0, 0), (0, 0)))
        renewal = np.eye(self.phases) - grid.transform((padded[1:] + padded[:-1]) / 2)
        first = grid.transform(self.empty @ padded[:-1])
        if self.phases == 1:
            return np.cumsum(grid.terms(first[:, 0] / renewal[:, 0, 0]))
        steps = np.linalg.solve(renewal.mT, first[..., None])[..., 0]
        return np.cumsum(grid.terms(steps @ self.rates / self.admitted))


def _stirling_numbers(order: int) -> Array:
    """Of the second kind. They turn factorial moments into moments."""
    numbers = np.eye(order + 1)
    for n in range(2, order + 1):
        numbers[n, 1:] = np.arange(1, order + 1) * numbers[n - 1, 1:] + numbers[n - 1, :-1]
    return numbers
