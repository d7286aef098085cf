"""The solver `workload`: MMAP/PH/1 with classes in order of arrival, by priority, or preemptive."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...scenarios import Array, Feature, Measure, Renewal, Serves, questions
from ..cost import MULTIPLICATIONS_PER_SECOND, Cost
from ..distributions.statistics import Distribution, statistic
from ..fundamental.equation import EPS, Stack
from ..solver import Answer
from ..stationary.occupation import occupation_times
from ..stationary.trials import SAFETY, SIGNED_NUDGE
from ..transient.inversion import inverse_function
from ..truncation.budget import Budget
from .arrivals import Arrivals
from .loads import is_stable
from .states import OF_CUSTOMER_TIMES, QueueSolver
from .workload import Class, Marks, Workload

ROUNDING = 256 * EPS
"""Of the last sums: relative for a moment, and absolute for a probability."""
TRIALS = ((0, 1.0), (1, 1.13), (-1, 0.71), (1, 0.83))
"""The direction in which each moves the load, and its unit of time. A Schur form rounds a slow rate as it
does the fastest one. That is too coarse for a nudge to show, but comes out differently in each unit."""
SCHUR_PRODUCTS = 100
SECONDS_PER_EQUATION = 3e-4
"""A Riccati or Sylvester equation costs so many products of its matrices, and this overhead."""

_TIME_BEHIND = {questions.LEVEL: questions.SOJOURN_TIME, questions.QUEUE_LENGTH: questions.WAITING_TIME}
"""The time during which those arrive whom a customer leaves behind in each count."""


class _OfClasses(Distribution):
    """A quantity of the `own` classes. `trials` holds the queue, and copies with nudged rates."""

    def __init__(self, trials: list[Workload], own: list[int], sojourn: bool, budget: Budget) -> None:
        self.trials, self.own, self.sojourn, self.budget = trials, own, sojourn, budget
        self.zeros = np.zeros(trials[0].generator.shape)

    def _ends(self, trial: Workload, marks: Marks) -> Stack:
        size = len(self.zeros) * (1 + sum(len(one.T) for one in trial.classes))
        self.budget.spend_seconds(len(self.own) * (marks.order + 1) * _equation_seconds(size))
        self.budget.spend(len(self.own) * marks.order**2 * size**2)
        return np.sum([trial.ends(k, marks, sojourn=self.sojourn) for k in self.own], axis=0)

    def _by_trials(self, method: Callable[[Workload], Array], *, absolute: bool = False) -> Answer:
        values, *others = map(method, self.trials)
        change = np.abs(np.array(others) - values).max(axis=0)
        return Answer(values, SAFETY * change + ROUNDING * (1 if absolute else np.abs(values)))


class _Time(_OfClasses):
    """The wait or the sojourn."""

    def moments(self, order: int) -> Answer:
        factorials = np.cumprod([1.0, *range(1, order + 1)])

        def of(trial: Workload) -> Array:
            marks = Marks(self.zeros, trial.unit * np.eye(len(self.zeros)), order)
            return self._ends(trial, marks).sum(axis=1) * factorials / trial.rates[self.own].sum()

        return self._by_trials(of)

    def split(self, x: float) -> Answer:
        if x == 0:
            at_once, error = self._by_trials(self._at_once, absolute=True)
            return Answer(np.append(at_once, 1 - at_once), np.repeat(error, 2) * (not self.sojourn))
        above, error = self._tail(x)
        return Answer(np.array([1 - above, above]), np.full(2, error + self._doubt))

    @property
    def scale(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        return float(self._mean.values[1])

    @cached_property
    def _tail(self) -> Callable[[float], Answer]:
        return inverse_function(self._transform_of_tail)

    @cached_property
    def _mean(self) -> Answer:
        return self.moments(1)

    @cached_property
    def _doubt(self) -> float:
        """What rounding does to a probability: about what it does, relatively, to the total and the mean."""
        return SAFETY * float((self._mean.errors / self._mean.values).sum())

    def _at_once(self, trial: Workload) -> Array:
        rate = sum((trial.found(k).idle @ trial.classes[k].arrivals).sum() for k in self.own)
        return np.array([rate * (not self.sojourn) / trial.rates[self.own].sum()])

    def _transform_of_tail(self, points: Stack) -> Stack:
        queue, same = self.trials[0], np.eye(len(self.zeros))
        transform = np.array([self._ends(queue, Marks(-s * same, self.zeros)).sum() for s in points])
        return (1 - transform / queue.rates[self.own].sum()) / points


class _Count(_OfClasses):
    """The level or the queue length of customers who leave it in their order of arrival.

    With e(z) for the rate at which they leave others behind, the flows balance if the generating function by
    phase has p(z) (D + (z - 1) D_own) = (z - 1) e(z).
    """

    whole = True
    _known = Answer(np.zeros(0), np.zeros(0))

    def masses(self, highest: int) -> Answer:
        """P(count = n), for n from 0 to at least `highest`."""
        if highest >= len(self._known.values):
            self._known = self._by_trials(
                lambda one: self._masses(one, 2 ** highest.bit_length()), absolute=True
            )
        return self._known

    def split(self, x: float) -> Answer:
        below, error = (part[: int(x) + 1].sum() for part in self.masses(int(x)))
        return Answer(np.array([below, 1 - below]), np.full(2, error))

    def moments(self, order: int) -> Answer:
        from scipy.special import stirling2

        orders = np.arange(order + 1)
        from_binomial = np.asarray(stirling2(orders[:, None], orders, exact=True), float) * np.cumprod(
            [1.0, *orders[1:]]
        )
        return self._by_trials(lambda one: from_binomial @ self._binomial_moments(one, order))

    def _counted(self, trial: Workload) -> Array:
        return np.sum([trial.classes[k].arrivals for k in self.own], axis=0)

    def _masses(self, trial: Workload, highest: int) -> Array:
        counted, found = self._counted(trial), [np.zeros(len(self.zeros))]
        waiting = occupation_times(trial.generator - counted, counted.sum(axis=1))
        for change in np.diff(self._ends(trial, Marks(-counted, counted, highest)), axis=0, prepend=0):
            found.append((found[-1] @ counted + change) @ waiting)
        return np.sum(found[1:], axis=1)

    def _binomial_moments(self, trial: Workload, order: int) -> Array:
        """The series about z = 1. Each equation leaves a multiple free, which the next one decides."""
        counted, found = self._counted(trial), [trial.phase]
        left = self._ends(trial, Marks(self.zeros, counted, order))
        regular = trial.generator + np.outer(counted.sum(axis=1), trial.phase)
        for n in range(1, order + 1):
            found.append(
                np.linalg.solve(regular.T, left[n - 1] - found[-1] @ counted + left[n].sum() * trial.phase)
            )
        return np.sum(found, axis=1)


def _equation_seconds(size: int) -> float:
    return SECONDS_PER_EQUATION + SCHUR_PRODUCTS * size**3 / MULTIPLICATIONS_PER_SECOND


class WorkloadSolver(QueueSolver):
    """Waits, sojourns and numbers of each class in the long run, with no truncation."""

    name = "workload"
    serves = Serves(
        {
            *(Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.CORRELATED_ARRIVALS),
            *(Feature.CLASSES, Feature.PRIORITY, Feature.PREEMPTIVE),
        },
        {*OF_CUSTOMER_TIMES, *questions.every_statistic_of(*_TIME_BEHIND), questions.LEVEL_MASS},
    )

    def why_not(self, measure: Measure) -> str | None:
        assert measure.question
        queue, (asked, quantity) = self.queue, measure.question
        if not queue.classes:
            return "does not serve a queue without classes"
        if measure.from_starts or getattr(measure, "phase", None):
            return "the measure is not stationary, or asks about a phase"
        if queue.discipline == "priority" and not is_stable(queue):
            return "a later class is unstable"
        in_order = queue.discipline == "fcfs" or measure.customer_class is not None
        interrupted = queue.discipline == "preemptive" and quantity == questions.QUEUE_LENGTH
        if quantity in _TIME_BEHIND and asked != questions.MEAN and (interrupted or not in_order):
            return "of customers who overtake one another it gives only the mean number"
        return None

    def cost(self, measure: Measure) -> Cost:
        if self.why_not(measure):
            return Cost()
        size = math.prod(law.phase_count() for law in self.queue.arrivals)
        size *= 1 + sum(law.phase_count() for law in self.queue.services)
        return Cost(20 * len(self.queue.services) * _equation_seconds(size), 400.0 * size**2)

    def evaluate(self, measure: Measure) -> Answer:
        assert measure.question
        self.budget.renew(self.allowance)
        (asked, quantity), index = measure.question, self.queue.class_index(measure.customer_class)
        own = list(range(len(self.queue.services))) if index is None else [index]
        if quantity not in _TIME_BEHIND:
            return statistic(
                _Time(self._trials, own, quantity == questions.SOJOURN_TIME, self.budget), measure
            )
        if asked == questions.MEAN:
            return self._by_littles_law(own, quantity)
        count = _Count(self._trials, own, quantity == questions.LEVEL, self.budget)
        if measure.question == questions.LEVEL_MASS:
            levels = [int(level or 0) for level in measure.xs]
            return Answer(*(part[levels] for part in count.masses(max(levels))))
        return statistic(count, measure)

    def _by_littles_law(self, own: list[int], quantity: questions.Quantity) -> Answer:
        queue = self._trials[0]
        values, errors = (
            part[1:] * queue.rates[own].sum()
            for part in _Time(self._trials, own, True, self.budget).moments(1)
        )
        return Answer(values - queue.loads[own].sum() * (quantity == questions.QUEUE_LENGTH), errors)

    @cached_property
    def _trials(self) -> list[Workload]:
        return [self._nudged(*trial, seed) for seed, trial in enumerate(TRIALS)]

    def _nudged(self, direction: int, unit: float, seed: int) -> Workload:
        """The queue with each rate changed by more than its rounding, and its load moved in `direction`."""
        arrivals, rng = Arrivals(self.queue), np.random.default_rng(seed)

        def nudged(rates: Array, load: int) -> Array:
            change = SIGNED_NUDGE * direction * (load + rng.uniform(-0.5, 0.5, rates.shape))
            return unit * rates * (1 + change)

        def balanced(rates: Array, exits: Array | float) -> Array:
            moves = rates - np.diag(rates.diagonal())
            return moves - np.diag(moves.sum(axis=1) + exits)

        classes = []
        for kind, law in enumerate(self.queue.services):
            assert isinstance(law, Renewal)
            (alpha, T), exits = law.representation(), nudged(law.exit(), -1)
            classes.append(
                Class(
                    nudged(arrivals.batches[kind, 1].toarray(), 1),
                    alpha,
                    balanced(nudged(T, 0), exits),
                    exits,
                )
            )
        generator = nudged(arrivals.quiet.toarray(), 0) + sum(one.arrivals for one in classes)
        return Workload(balanced(generator, 0), classes, self.queue.discipline, unit)
