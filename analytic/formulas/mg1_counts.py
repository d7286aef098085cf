"""The distribution of a count in M/G/1, from the transform of the time in which its customers arrive.

Where single Poisson customers leave in their order of arrival, those present are distributed as those who
arrive during one sojourn. So the level has the generating function T(λ (1 - z)), with T the sojourn's
Laplace transform, and its coefficients are a discrete Fourier transform on a circle inside |z| = 1.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...scenarios import ConvergenceError, Law, Queue, Renewal
from ..distributions.statistics import Distribution
from ..fundamental.equation import EPS, Stack
from ..general.quadrature import integrable
from ..queues.loads import arrival_rates
from ..solver import Answer
from ..truncation.budget import Budget

ALIASING = 1e-15
"""The radius to the power of the number of points: what later coefficients can add to an earlier one."""
OVERSAMPLING = 8
"""Points for each coefficient that is kept. Rounding then grows by at most 75 on its way to a coefficient."""
ROUNDINGS = 16
DECAYS = 45
"""After so many times 1 / Re s, exp(-s x) is negligible."""
MOST_ITERATIONS = 5000
OPERATIONS_PER_EXPONENTIAL = 40

Transform = Callable[[Stack], Stack]


class PoissonCount(Distribution):
    """The level, or the queue length, of the `own` classes, who leave in their order of arrival."""

    whole = True

    def __init__(self, queue: Queue, own: list[int], sojourn: bool, budget: Budget) -> None:
        self.queue, self.own, self.sojourn, self.budget = queue, own, sojourn, budget
        self.rates = arrival_rates(queue)
        self.loads = self.rates * [law.moment(1) for law in queue.services]
        self._masses = cache(self._inverted)

    def moments(self, order: int) -> Answer:
        raise NotImplementedError("the moment series give them")

    def masses(self, highest: int) -> Answer:
        """P(count = n), for n from 0 to at least `highest`."""
        return self._masses(2 ** max(highest.bit_length(), 3))

    def split(self, x: float) -> Answer:
        below, error = (part[: int(x) + 1].sum() for part in self.masses(int(x)))
        return Answer(np.array([below, 1 - below]), np.full(2, error))

    def _inverted(self, count: int) -> Answer:
        points, rate = OVERSAMPLING * count, self.rates[self.own].sum()
        self.budget.allocate(points)
        radius = ALIASING ** (1 / points)
        s = rate * (1 - radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points))
        found = [sum(self.rates[k] / rate * self._time(k, s, trial) for k in self.own) for trial in (0, 1)]
        gain = radius ** -np.arange(count)
        fine, coarse = (np.fft.irfft(values, points)[:count] * gain for values in found)
        # The transform is a ratio of differences, which cancel the more the smaller s and the slack are.
        slack = max(1 - self.loads[: max(self.own) + 1].sum(), EPS)
        noise = ROUNDINGS * EPS * np.mean(np.abs(found[0]) * (1 + self.rates.sum() / np.abs(s))) / slack
        return Answer(fine, 4 * np.abs(fine - coarse) + gain * noise + ALIASING)

    def _time(self, own: int, s: Stack, trial: int) -> Stack:
        """The transform of the wait or the sojourn of one class, as in `mg1`."""
        queue, ranked = self.queue, self.queue.discipline in ("priority", "preemptive")
        services = [self._transform(law, np.real(s).min(), trial) for law in queue.services]

        def work(classes: int, at: Stack) -> Stack:
            return sum((self.rates[k] * (1 - services[k](at)) for k in range(classes)), 0 * at)

        eta = _fixed_point(lambda at: s + work(own * ranked, at), s, self.loads[: own * ranked].sum())
        ahead = own + 1 if ranked else len(services)
        found = np.full(s.shape, max(1 - self.loads.sum(), 0), dtype=complex)
        if queue.vacation:
            found *= (1 - self._transform(queue.vacation, np.real(s).min(), trial)(eta)) / (
                eta * queue.vacation.moment(1)
            )
        shares = np.diff(np.minimum(np.cumsum(self.loads), 1), prepend=0)
        for other in range(ahead, len(services)):
            left = (1 - services[other](eta)) / (eta * queue.services[other].moment(1))
            found += shares[other] * (1 if queue.discipline == "preemptive" else left)
        wait = found / (1 - work(ahead, eta) / eta)
        return wait * services[own](eta if queue.discipline == "preemptive" else s) if self.sojourn else wait

    def _transform(self, law: Law, least: float, trial: int) -> Transform:
        """E[exp(-s X)], where Re s is at least `least`, and |s - λ| at most the rate λ of all arrivals."""
        if isinstance(law, Renewal):
            (alpha, T), exits = law.representation(), law.exit()

            def by_resolvent(s: Stack) -> Stack:
                self.budget.spend(len(s) * (OPERATIONS_PER_EXPONENTIAL + len(T)) * len(T) ** 2)
                return np.linalg.solve(s[:, None, None] * np.eye(len(T)) - T, exits[:, None])[..., 0] @ alpha

            return by_resolvent
        with np.errstate(divide="ignore"):  # a density may take the logarithm of the time 0
            rule = integrable(law).rule(self.rates.sum(), DECAYS / least, trial)

        def by_quadrature(s: Stack) -> Stack:
            self.budget.spend(OPERATIONS_PER_EXPONENTIAL * len(s) * len(rule.nodes))
            return np.array([np.exp(-one * rule.nodes) @ rule.weights for one in s])

        return by_quadrature


def _fixed_point(step: Transform, start: Stack, contraction: float) -> Stack:
    """Kendall's equation for a busy period. Each step shrinks the error by the factor `contraction`."""
    found = start
    for _ in range(MOST_ITERATIONS):
        before, found = found, step(found)
        if (contraction * np.abs(found - before) <= 4 * EPS * np.abs(found).max()).all():
            return found
    raise ConvergenceError("the transform of the busy period does not converge")
