"""The solver `mg1-formulas`: M/G/1 with classes, batches, vacations and any discipline.

A customer first waits for what it finds: the service or vacation in progress, unless it preempts that, and
the work of those whom it may not overtake. That work has the transform of Pollaczek and Khinchine. Those
who arrive later and overtake it then stretch this time into a busy period of theirs.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...scenarios import BMAP, Array, Feature, Law, Measure, Serves, questions
from ..cost import SHORT
from ..distributions.statistics import Distribution, statistic
from ..fundamental.equation import EPS
from ..general.panels import has_panels
from ..queues.loads import arrival_rates, batch_chances, is_extended, is_stable
from ..queues.states import QueueSolver
from ..solver import Answer
from . import by_size
from .mg1_counts import PoissonCount
from .mg1_scope import OF_MOMENTS, QUANTITIES, TIME_BEHIND, has_formula, highest_order
from .mg1_times import InvertedTime, TimeTransform
from .moment_series import (
    composed,
    moments_of,
    over_one_minus,
    poisson_counts,
    product,
    series_of,
    unit,
    with_interruptions,
)

ROUNDINGS = 128
"""Of the laws' moments and of the series, for each order."""

_MEAN_BUSY = questions.Question(questions.MEAN, questions.BUSY_SERVERS)


class _Moments(Distribution):
    """A distribution of which only the moments are known."""

    def __init__(self, known: Answer) -> None:
        self.known = known

    def moments(self, order: int) -> Answer:
        return Answer(*(part[: order + 1] for part in self.known))

    def split(self, x: float) -> Answer:
        raise NotImplementedError


class MG1FormulasSolver(QueueSolver):
    """Moments and distributions in the long run, for one server and Poisson arrivals."""

    name = "mg1-formulas"
    serves = Serves(
        {
            *(Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.GENERAL_LAW, Feature.CORRELATED_ARRIVALS),
            *(Feature.BATCHES, Feature.VACATIONS, Feature.CLASSES, Feature.LCFS, Feature.RANDOM),
            *(Feature.PRIORITY, Feature.PREEMPTIVE, Feature.SJF, Feature.SRPT, Feature.RETRIALS),
        },
        {
            *(questions.Question(one, quantity) for one in OF_MOMENTS for quantity in QUANTITIES),
            *(_MEAN_BUSY, questions.THROUGHPUT, questions.LEVEL_MASS),
            *questions.every_statistic_of(*TIME_BEHIND, *questions.CUSTOMER_TIMES),
            questions.MEAN_REWARD,
        },
    )

    def why_not(self, measure: Measure) -> str | None:
        queue = self.queue
        if not is_extended(queue):
            return "does not serve a queue without classes, batches, vacations, retrials or a discipline"
        if measure.from_starts:
            return "the measure is not stationary"
        if not all(law.has_matrix_form and law.phase_count() == 1 for law in queue.arrivals):
            return "arrivals are not Poisson"
        if queue.classes and any(isinstance(law, BMAP) for law in queue.arrivals):
            return "the classes have batches of different sizes"
        assert measure.question
        integrates = measure.question.statistic not in OF_MOMENTS or queue.discipline in ("sjf", "srpt")
        if getattr(measure, "phase", None) or (integrates and not all(map(has_panels, queue.laws.values()))):
            return "it does not take a phase, or a law that it cannot integrate"
        return None if has_formula(queue, measure) else "no formula is known for this measure of this queue"

    def evaluate(self, measure: Measure) -> Answer:
        assert measure.question
        index, quantity = self.queue.class_index(measure.customer_class), measure.question.quantity
        own, order = list(range(len(self._rates))) if index is None else [index], highest_order(measure)
        if quantity not in QUANTITIES:
            value = (self._loads if measure.question == _MEAN_BUSY else self._rates)[own].sum()
            value = value * getattr(measure, "per_arrival", 1)
            return Answer(value, ROUNDINGS * EPS * abs(value))
        if measure.question.statistic not in OF_MOMENTS:
            return self._from_the_transform(own, measure)
        if quantity != questions.BUSY_PERIOD and (
            self.queue.retrial_rate or self.queue.discipline in ("sjf", "srpt")
        ):
            return statistic(_Moments(self._mean_only(quantity)), measure)
        moments = self._moments(quantity, own, order)
        ranked = self.queue.discipline in ("priority", "preemptive") and not is_stable(self.queue)
        slack = 1 - self._loads[: max(own) + 1 if ranked else None].sum()
        orders = np.arange(order + 1)
        return statistic(
            _Moments(Answer(moments, ROUNDINGS * EPS * orders * (orders + 1 / slack) * moments)), measure
        )

    def _from_the_transform(self, own: list[int], measure: Measure) -> Answer:
        assert measure.question
        self.budget.renew(min(self.allowance, SHORT))
        quantity = measure.question.quantity
        sojourn = TIME_BEHIND.get(quantity, quantity) == questions.SOJOURN_TIME
        transform = TimeTransform(self.queue, own, sojourn, self.budget)
        if quantity not in TIME_BEHIND:
            return statistic(InvertedTime(transform), measure)
        count = PoissonCount(transform)
        if measure.question != questions.LEVEL_MASS:
            return statistic(count, measure)
        levels = [int(level or 0) for level in measure.xs]
        return Answer(*(part[levels] for part in count.masses(max(levels))))

    def _moments(self, quantity: questions.Quantity, own: list[int], order: int) -> Array:
        if quantity == questions.BUSY_PERIOD:
            work = self._work(own, order)
            return moments_of(
                unit(order) + composed(work, with_interruptions(work)) / self._batch_rates.sum()
            )
        rate, counts = self._rates[own].sum(), quantity in TIME_BEHIND
        if quantity == questions.QUEUE_LENGTH and self.queue.discipline == "preemptive":
            return self._moments(questions.LEVEL, own, order) - unit(order, 1) * self._loads[own].sum()
        # With one class, the order of service does not change a count.
        discipline = "fcfs" if counts and not self.queue.classes else self.queue.discipline
        sojourn = TIME_BEHIND.get(quantity, quantity) == questions.SOJOURN_TIME
        by_class = [self._time(k, discipline, sojourn, order) for k in own]
        times = moments_of(self._rates[own] / rate @ np.array(by_class))
        return poisson_counts(times, rate) if counts else times

    def _time(self, own: int, discipline: str, sojourn: bool, order: int) -> Array:
        """The series of the wait or the sojourn of one class."""
        everybody = range(len(self._rates))
        ranked = discipline in ("priority", "preemptive")
        overtaking = range(own) if ranked else everybody if discipline == "lcfs" else range(0)
        ahead = range(own + 1) if ranked else range(0) if discipline == "lcfs" else everybody

        # The shares of the time in which the server is with each class. An unstable one gets what is left.
        shares = np.diff(np.minimum(np.cumsum(self._loads), 1), prepend=0)
        idle, vacation = max(1 - self._loads.sum(), 0), self.queue.vacation
        found = idle * (self._residual(vacation, order) if vacation and idle else unit(order))
        for other in everybody[len(ahead) :]:
            if shares[other] > 0:
                yields = discipline == "preemptive"
                found += shares[other] * (
                    unit(order) if yields else self._residual(self.queue.services[other], order)
                )
        service = series_of(self.queue.services[own], order)
        earlier_in_batch = np.cumsum(self._sizes[::-1])[::-1]
        found = product(
            over_one_minus(found, self._work(ahead, order + 1)[1:]),
            composed(earlier_in_batch / earlier_in_batch.sum(), service),
        )
        if discipline == "random" and order > 1:
            found[2] /= 1 - self._loads.sum() / 2  # Takács, 1963

        eta = with_interruptions(self._work(overtaking, order))
        if sojourn and discipline == "preemptive":
            return composed(product(found, service), eta)
        return product(composed(found, eta), service if sojourn else unit(order))

    def _mean_only(self, quantity: questions.Quantity) -> Answer:
        """The moments of the orders 0 and 1, with retrials or where short jobs go first."""
        rate, service, vacation = self._rates[0], self.queue.service, self.queue.vacation
        if retrial_rate := self.queue.retrial_rate:  # the server also idles until somebody tries again
            load = self._loads[0]
            wait = np.array([rate * service.moment(2) / 2 + load / retrial_rate]) / (1 - load)
            delay = Answer(wait, ROUNDINGS * EPS * wait / (1 - load))
        elif self.queue.discipline == "srpt":
            formula = by_size.srpt_wait if quantity == questions.WAITING_TIME else by_size.srpt_delay
            delay = formula(rate, service)
        else:
            found = rate * service.moment(2) / 2
            if vacation:
                found += (1 - self._loads[0]) * self._residual(vacation, 1)[1]
            delay = Answer(*(found * part for part in by_size.sjf_factor(rate, service)))
        mean = delay.values + service.moment(1) * (quantity in (questions.LEVEL, questions.SOJOURN_TIME))
        scale = rate if quantity in TIME_BEHIND else 1
        return Answer(
            np.append(1, scale * mean), np.append(0, scale * (delay.errors + ROUNDINGS * EPS * mean))
        )

    def _work(self, classes: Sequence[int], order: int) -> Array:
        """The logarithm of the series of the work that these classes bring in a unit of time."""
        total = np.zeros(order + 1)
        for k in classes:
            total += self._batch_rates[k] * composed(
                [0, *self._sizes], series_of(self.queue.services[k], order)
            )
        total[0] = 0
        return total

    @staticmethod
    def _residual(law: Law, order: int) -> Array:
        """The series of what is left of a time, at a random instant within it."""
        return series_of(law, order + 1)[1:] / law.moment(1)

    @cached_property
    def _sizes(self) -> Array:
        """The chances of the batch sizes 1, 2, ..."""
        law = self.queue.arrivals[0]
        return np.ravel(law.D) / np.sum(law.D) if isinstance(law, BMAP) else batch_chances(self.queue)

    @cached_property
    def _rates(self) -> Array:
        return arrival_rates(self.queue)

    @cached_property
    def _batch_rates(self) -> Array:
        return self._rates / (self._sizes @ np.arange(1, len(self._sizes) + 1))

    @cached_property
    def _loads(self) -> Array:
        return self._rates * [law.moment(1) for law in self.queue.services]
