"""The Laplace transform of a wait or a sojourn in M/G/1, built as in `mg1`, and its inversion."""

from collections.abc import Callable

import numpy as np

from ...scenarios import ConvergenceError, DeclinedError, Law, Queue, Renewal
from ..distributions.statistics import Distribution
from ..fundamental.equation import EPS, Stack
from ..general.quadrature import integrable
from ..queues.loads import arrival_rates
from ..solver import Answer
from ..transient.inversion import inverse_function
from ..truncation.budget import Budget

DECAYS = 45
"""After so many times 1 / Re s, exp(-s x) is negligible."""
NEGLIGIBLE = 1e-21
"""The weight of a node that is left out. Ten thousand such are lost in rounding."""
MOST_ITERATIONS = 5000
OPERATIONS_PER_EXPONENTIAL = 40
KINK_MARGIN = 8
"""At a kink the series converges slowly, and its last change says too little of what is left."""

Transform = Callable[[Stack], Stack]


class TimeTransform:
    """That of the `own` classes' single customers, under "fcfs", "priority" or "preemptive"."""

    def __init__(self, queue: Queue, own: list[int], sojourn: bool, budget: Budget) -> None:
        self.queue, self.own, self.sojourn, self.budget = queue, own, sojourn, budget
        self.rates = arrival_rates(queue)
        self.loads = self.rates * [law.moment(1) for law in queue.services]

    def at(self, s: Stack, clock: float, trial: int) -> Stack:
        """Its values, where |s - `clock`| is at most `clock`. Each `trial` has another quadrature."""
        shares = self.rates[self.own] / self.rates[self.own].sum()
        return shares @ np.array([self._of_class(k, s, clock, trial) for k in self.own])

    def _of_class(self, own: int, s: Stack, clock: float, trial: int) -> Stack:
        queue, ranked = self.queue, self.queue.discipline in ("priority", "preemptive")
        services = [self._complement(law, np.real(s).min(), clock, trial) for law in queue.services]

        def work(classes: int, at: Stack) -> Stack:
            return sum((self.rates[k] * services[k](at) for k in range(classes)), 0 * at)

        eta = _fixed_point(lambda at: s + work(own * ranked, at), s, self.loads[: own * ranked].sum())
        ahead = own + 1 if ranked else len(services)
        found = np.full(s.shape, max(1 - self.loads.sum(), 0), dtype=complex)
        if queue.vacation:
            vacation = self._complement(queue.vacation, np.real(s).min(), clock, trial)
            found *= vacation(eta) / (eta * queue.vacation.moment(1))
        shares = np.diff(np.minimum(np.cumsum(self.loads), 1), prepend=0)
        for other in range(ahead, len(services)):
            left = services[other](eta) / (eta * queue.services[other].moment(1))
            found += shares[other] * (1 if queue.discipline == "preemptive" else left)
        wait = found / (1 - work(ahead, eta) / eta)
        if not self.sojourn:
            return wait
        return wait * (1 - services[own](eta if queue.discipline == "preemptive" else s))

    def _complement(self, law: Law, least: float, clock: float, trial: int) -> Transform:
        """1 - E[exp(-s X)], where Re s is at least `least`. It keeps its digits however short X is."""
        if isinstance(law, Renewal):
            alpha, T = law.representation()

            def by_resolvent(s: Stack) -> Stack:
                self.budget.spend(len(s) * (OPERATIONS_PER_EXPONENTIAL + len(T)) * len(T) ** 2)
                times = np.linalg.solve(s[:, None, None] * np.eye(len(T)) - T, np.ones((len(T), 1)))
                return s * (times[..., 0] @ alpha)

            return by_resolvent
        with np.errstate(divide="ignore"):  # a density may take the logarithm of the time 0
            rule = integrable(law).rule(clock, DECAYS / least, trial)

        matters = rule.weights > NEGLIGIBLE
        nodes, weights = rule.nodes[matters], rule.weights[matters]

        def by_quadrature(s: Stack) -> Stack:
            self.budget.spend(OPERATIONS_PER_EXPONENTIAL * len(s) * len(nodes))
            return rule.mass_beyond - np.array([np.expm1(-one * nodes) @ weights for one in s])

        return by_quadrature


class InvertedTime(Distribution):
    """A time without an atom above 0, from its `transform`. Its probabilities have absolute accuracy."""

    def __init__(self, transform: TimeTransform) -> None:
        self.transform, self.scale = transform, transform.queue.services[transform.own[0]].moment(1)
        self._tail = inverse_function(self._transform_of_tail)

    def moments(self, order: int) -> Answer:
        raise NotImplementedError("the moment series give them")

    def split(self, x: float) -> Answer:
        above, error = self._above(x) if x else self._above_zero()
        return Answer(np.array([1 - above, above]), np.full(2, error))

    def _above_zero(self) -> tuple[float, float]:
        queue, own, rates = self.transform.queue, self.transform.own, self.transform.rates
        if self.transform.sojourn:
            return 1.0, 0.0
        # An arrival waits while the server is with a class that it does not displace, or on vacation.
        busy = np.minimum(np.cumsum(self.transform.loads), 1)
        blocking = busy[own if queue.discipline == "preemptive" else [-1] * len(own)]
        return float(
            rates[own] @ (blocking + bool(queue.vacation) * (1 - busy[-1])) / rates[own].sum()
        ), 64 * EPS

    def _transform_of_tail(self, s: Stack) -> Stack:
        # Those who overtake move the argument of the laws' transforms by up to twice their rate.
        clock = (np.abs(s).max() + 2 * self.transform.rates.sum()) ** 2 / (2 * np.real(s).min())
        return np.column_stack([(1 - self.transform.at(s, clock, trial)) / s for trial in (0, 1)])

    def _above(self, x: float) -> tuple[float, float]:
        try:
            (fine, coarse), errors = self._tail(x)
        except (ConvergenceError, DeclinedError):  # more time would seldom help
            raise DeclinedError(
                f"the inversion converges too slowly at {x:g}, as it does near a kink"
            ) from None
        return fine, KINK_MARGIN * (errors.max() + abs(fine - coarse))


def _fixed_point(step: Transform, start: Stack, contraction: float) -> Stack:
    """Kendall's equation for a busy period. Each step shrinks the error by the factor `contraction`."""
    found = start
    for _ in range(MOST_ITERATIONS):
        before, found = found, step(found)
        if (contraction * np.abs(found - before) <= 4 * EPS * np.abs(found).max()).all():
            return found
    raise ConvergenceError("the transform of the busy period does not converge")
