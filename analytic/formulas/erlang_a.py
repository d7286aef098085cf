"""The solver `erlang-a`: M/M/c with patience of any law (Baccelli and Hebuterne, 1981).

The *offered wait* V is that of a customer who would never leave. It is 0 with the chance that a server is
free, and otherwise has the density λ π(c - 1) exp(λ H(x) - c μ x), where H(x) = E[min(patience, x)] and
π(n) is proportional to (λ / μ)^n / n!. A customer waits for the lesser of V and its patience. Given V = x
> 0, the number waiting is Poisson with mean λ H(x).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from ...scenarios import Array, Feature, Law, Measure, Queue, Serves, questions
from ..distributions.observation import Weights
from ..distributions.statistics import Distribution, statistic
from ..fundamental.equation import EPS
from ..general.panels import INSTANT, Panels, atoms_of, edges_for, has_panels, resolving, sides
from ..queues.states import (
    OF_CUSTOMER_TIMES,
    STATE_QUESTIONS,
    QueueSolver,
    States,
    among_served,
    state_answer,
)
from ..solver import Answer

UNDERFLOWS = 750
"""A density whose logarithm lies so far below the peak is 0 in floats."""
NEGLIGIBLE = 1e-40
"""Below this share of its peak the density need not be resolved. Each error includes that share."""
SURVIVAL_FLOOR = 1e-4
"""Below this, H needs the chance to be still patient only to absolute accuracy."""
DEVIATIONS = 14
"""The Poisson tail beyond so many of them, and their square, is below `NEGLIGIBLE`."""
OPERATIONS_PER_MASS = 20
ROUNDINGS = 16
"""Of the exponent's two terms, and of the sums."""


class _OfferedWait(NamedTuple):
    """V on one rule: `free[n]` is π(n) below c, and the arrays are functions on `panels`."""

    panels: Panels
    free: Array
    density: Array
    leaves: Array
    stays: Array
    roundings: Array
    """How many units in the last place the density may be off."""

    @classmethod
    def of(cls, queue: Queue, panels: Panels) -> "_OfferedWait":
        assert queue.patience
        rate, service = 1 / queue.arrival.moment(1), 1 / queue.service.moment(1)
        leaves, stays = sides(queue.patience, panels.nodes)
        gained, served = rate * panels.running(stays), queue.servers * service * panels.nodes
        steps = np.log(service * np.arange(queue.servers - 1, 0, -1) / rate)
        logs = np.append(np.cumsum(steps, dtype=np.longdouble)[::-1], 0)  # of π(n) / π(c - 1)
        peak = max(logs.max(), (gained - served).max())
        free, density = np.exp(logs - peak).astype(float), rate * np.exp(gained - served - float(peak))
        total = free.sum() + panels.integral(density)
        return cls(panels, free / total, density / total, leaves, stays, gained + served + queue.servers + 1)

    def rounding(self) -> float:
        """The relative error of a value that is not far in a tail."""
        return ROUNDINGS * EPS * (self.panels.integral(self.density * self.roundings) + len(self.free) + 4)


def _answer(fine: Array, coarse: Array, rounding: float) -> Answer:
    """A value far in a tail has an exponent of its own size, and so more rounding."""
    in_tail = 1 + np.abs(np.log(np.maximum(fine, NEGLIGIBLE)))
    return Answer(fine, 4 * np.abs(fine - coarse) + rounding * in_tail * np.abs(fine) + NEGLIGIBLE)


class _CustomerTime(Distribution):
    """The wait, or with the mean `service` the sojourn, of the admitted or of those who are `served`."""

    def __init__(self, rules: tuple[_OfferedWait, ...], patience: Law, service: float, served: bool) -> None:
        self.rules, self.patience, self.service, self.served = rules, patience, service, served
        self.scale = service or rules[0].panels.edges[-1] / UNDERFLOWS

    def moments(self, order: int) -> Answer:
        fine, coarse = (self._moments(one, order) for one in self.rules)
        return _answer(fine / fine[0], coarse / coarse[0], self.rules[0].rounding())

    def split(self, x: float) -> Answer:
        fine, coarse = (self._split(one, x) for one in self.rules)
        return _answer(fine / fine.sum(), coarse / coarse.sum(), self.rules[0].rounding())

    def atoms(self) -> Array:
        return atoms_of(self.patience)

    def _moments(self, offered: _OfferedWait, order: int) -> Array:
        panels, nodes = offered.panels, offered.panels.nodes
        own = [panels.integral(offered.density * offered.stays * nodes**k) for k in range(order + 1)]
        own[0] += offered.free.sum()
        waits = own
        if not self.served:  # E[min(patience, x)^k] is the integral of k u^(k - 1) P(patience > u) up to x
            powers = (panels.running(k * nodes ** (k - 1) * offered.stays) for k in range(1, order + 1))
            waits = [1.0, *(panels.integral(offered.density * power) for power in powers)]
        services = [
            sum(math.perm(k, j) * self.service**j * own[k - j] for j in range(1, k + 1))
            for k in range(order + 1)
        ]
        return np.add(waits, services)

    def _split(self, offered: _OfferedWait, x: float) -> Array:
        panels, served, at_once = offered.panels, offered.density * offered.stays, offered.free.sum()
        below, above = panels.split(served, x)
        below += at_once
        if not self.served:
            left, still = (side.item() for side in sides(self.patience, np.array([x])))
            longer = panels.split(offered.density, x)[1]
            below += panels.split(offered.density * offered.leaves, x)[0] + left * longer
            above = still * longer
        if self.service:  # of those who began by x, some are still in service
            unfinished = np.exp(np.minimum((panels.nodes - x) / self.service, UNDERFLOWS / 2))
            in_service = at_once * math.exp(-x / self.service) + panels.split(served * unfinished, x)[0]
            below, above = below - in_service, above + in_service
        return np.array([below, above])


class ErlangASolver(QueueSolver):
    """M/M/c+G in the long run. Its cost hardly grows with the number of servers."""

    name = "erlang-a"
    serves = Serves(
        {
            Feature.QUEUE,
            Feature.CONTINUOUS_TIME,
            Feature.SEVERAL_SERVERS,
            Feature.PATIENCE,
            Feature.GENERAL_LAW,
        },
        STATE_QUESTIONS | OF_CUSTOMER_TIMES,
    )

    def why_not(self, measure: Measure) -> str | None:
        queue = self.queue
        if not queue.patience:
            return "does not serve a queue without patience"
        if measure.from_starts:
            return "the measure is not stationary"
        if not all(law.has_matrix_form and law.phase_count() == 1 for law in (queue.arrival, queue.service)):
            return "arrivals are not Poisson, or service is not exponential"
        return None if has_panels(queue.patience) else "it cannot integrate this patience"

    def evaluate(self, measure: Measure) -> Answer:
        assert measure.question
        self.budget.renew(self.allowance)
        quantity, rate = measure.question.quantity, 1 / self.queue.arrival.moment(1)
        if quantity in questions.CUSTOMER_TIMES:
            time = self._time(
                sojourn=quantity == questions.SOJOURN_TIME, served=among_served(self.queue, measure)
            )
            values, errors = statistic(time, measure)
            return Answer(values, errors + 8 * EPS * measure.probability * bool(time.service))  # a difference
        if measure.question == questions.MEAN_LEVEL:  # by Little's law, which needs no list of levels
            return Answer(*(rate * part[1:] for part in self._time(sojourn=True, served=False).moments(1)))
        if measure.question == questions.ABANDONMENT_PROBABILITY:
            return self._integral(lambda one: one.panels.integral(one.density * one.leaves))
        if measure.question == questions.THROUGHPUT:
            return self._integral(
                lambda one: rate * (one.free.sum() + one.panels.integral(one.density * one.stays))
            )
        return state_answer(self.queue, *self._levels, measure)

    def _integral(self, function: Callable[[_OfferedWait], float]) -> Answer:
        fine, coarse = (np.array([function(one)]) for one in self._rules)
        return _answer(fine, coarse, self._rules[0].rounding())

    def _time(self, *, sojourn: bool, served: bool) -> _CustomerTime:
        assert self.queue.patience
        return _CustomerTime(self._rules, self.queue.patience, self.queue.service.moment(1) * sojourn, served)

    @cached_property
    def _rules(self) -> tuple[_OfferedWait, ...]:
        queue, patience = self.queue, self.queue.patience
        assert patience
        rate, service = 1 / queue.arrival.moment(1), queue.service.moment(1)
        clearing = queue.servers / service
        last = (rate * patience.moment(1) + UNDERFLOWS) / clearing  # H never exceeds the mean patience
        edges = edges_for(patience, INSTANT * min(1 / rate, 1 / clearing, patience.moment(1)), last)

        def functions(panels: Panels) -> list[Array]:
            offered = _OfferedWait.of(queue, panels)
            share = offered.density / (offered.density.max() or 1)
            # Where there is density, a panel spans only a few services, and a few deviations of the line.
            lines = np.sqrt(rate * panels.running(offered.stays)) + panels.nodes / service
            pace = np.cos(lines) * (share.max(axis=1, keepdims=True) > NEGLIGIBLE) + 2
            return [offered.stays + SURVIVAL_FLOOR, share + NEGLIGIBLE, pace]

        return tuple(_OfferedWait.of(queue, panels) for panels in resolving(edges, functions))

    @cached_property
    def _levels(self) -> tuple[States, Weights]:
        rate, servers = 1 / self.queue.arrival.moment(1), self.queue.servers
        mixtures = []
        for offered in self._rules:
            weights = offered.panels.weights * offered.density
            kept = weights > NEGLIGIBLE * weights.sum() / weights.size
            mixtures.append((weights[kept], rate * offered.panels.running(offered.stays)[kept]))
        longest = mixtures[0][1].max(initial=0)
        lines = np.arange(longest + DEVIATIONS * math.sqrt(longest) + DEVIATIONS**2)
        self.budget.spend(OPERATIONS_PER_MASS * len(lines) * sum(len(means) for _, means in mixtures))
        logs = gammaln(lines + 1)
        fine, coarse = (
            np.append(
                offered.free,
                sum(
                    (w * np.exp(xlogy(lines, m) - m - logs) for w, m in zip(*mixture, strict=True)), 0 * lines
                ),
            )
            for offered, mixture in zip(self._rules, mixtures, strict=True)
        )
        _, errors = _answer(fine, coarse, self._rules[0].rounding())
        errors[servers:] += 4 * EPS * (logs + lines) * fine[servers:]
        level = np.arange(len(fine), dtype=float)
        waiting, nothing = (level - servers).clip(0), 0 * level
        states = States(level, waiting, waiting, level - waiting, nothing, nothing + rate, nothing, nothing)
        return states, Weights(fine, errors, NEGLIGIBLE + float(pdtrc(lines[-1], longest)))
