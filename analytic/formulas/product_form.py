"""The solver `product-form`: Poisson arrivals under processor sharing, or with enough servers.

These queues are *insensitive*: the level has the distribution that it would have with exponential service of
the same mean. Each customer present is of a class with the chance of that class's share of the load.
"""

from functools import cached_property

import numpy as np

from ...scenarios import Array, Exponential, Feature, Measure, Poisson, Queue, Serves, questions
from ..distributions.observation import Weights
from ..fundamental.equation import EPS
from ..general.panels import has_panels
from ..level_dependent import level_dependent_distribution
from ..queues.loads import arrival_rates, is_extended
from ..queues.reblocking import Reblocked
from ..queues.states import MEAN_SOJOURN, OF_CUSTOMER_TIMES, STATE_QUESTIONS, CutSolver, States, state_answer
from ..solver import Answer
from .own_service import own_service_answer

SECONDS_PER_LEVEL = 4e-4
"""Where the rates of a level are built on their own: below the number of servers, and in a population."""
OPERATIONS_PER_PAIR = 10
"""Of a total level and a class's level."""


class ProductFormSolver(CutSolver):
    """M/G/c with processor sharing, M/G/∞ and M/G/c/c, with classes, a capacity or a finite population."""

    name = "product-form"
    serves = Serves(
        {
            *(Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.GENERAL_LAW, Feature.CORRELATED_ARRIVALS),
            *(Feature.SEVERAL_SERVERS, Feature.CAPACITY, Feature.POPULATION, Feature.CLASSES),
            *(Feature.INFINITE_SERVERS, Feature.SHARING),
        },
        STATE_QUESTIONS | OF_CUSTOMER_TIMES,
    )

    def why_not(self, measure: Measure) -> str | None:
        queue, ample = self.queue, self.queue.servers >= (self.queue.top or np.inf)
        if not (ample or queue.discipline == "sharing"):
            return "does not serve a queue in which customers may wait"
        if not is_extended(queue):
            return "it leaves a plain loss system to erlang-loss"
        if measure.from_starts:
            return "the measure is not stationary"
        if not all(law.has_matrix_form and law.phase_count() == 1 for law in queue.arrivals):
            return "arrivals are not Poisson"
        if measure.question in questions.every_statistic_of(questions.SOJOURN_TIME) - {MEAN_SOJOURN}:
            return (
                None
                if ample and all(map(has_panels, queue.services))
                else "only the mean sojourn is insensitive"
            )
        return None

    def with_floor(self, measure: Measure, floor: float) -> Answer:
        if measure.question in OF_CUSTOMER_TIMES - {MEAN_SOJOURN}:
            return own_service_answer(self.queue, measure)
        states, weights = self._total(floor)
        if (index := self.queue.class_index(measure.customer_class)) is not None:
            states, weights = self._of_class(states, weights, index)
        return state_answer(self.queue, states, weights, measure)

    def _total(self, floor: float) -> tuple[States, Weights]:
        if floor not in self._solved:
            chain = self._exponential_twin
            self.budget.spend_seconds(
                0 if self._solved else SECONDS_PER_LEVEL * (self.queue.population or chain.regular)
            )
            found = level_dependent_distribution(
                chain.blocks, top=chain.top, growth=chain.growth, floor=floor, budget=self.budget
            )
            states = States(*chain.table(found.cut).T[: len(States._fields)])
            states = states._replace(waiting=0 * states.level, unstarted=0 * states.level)
            self._solved[floor] = states, Weights(found.probabilities, found.errors, found.beyond)
        return self._solved[floor]

    def _of_class(self, total: States, weights: Weights, index: int) -> tuple[States, Weights]:
        """Thin the level: each customer present counts with the chance of the class's share of the load."""
        rates, levels = arrival_rates(self.queue), len(total.level)
        share, others = self._loads[index], np.delete(self._loads, index).sum()
        self.budget.spend(OPERATIONS_PER_PAIR * levels**2)
        flows = weights.vector * [total.admitted, total.lost] * rates[index] / rates.sum()
        by_total = np.vstack([weights.vector, weights.errors, flows]).T
        thinned = np.zeros(by_total.shape)
        for row in by_total[::-1]:  # Horner's rule for the generating function at 1 - share + share z
            thinned = (others * thinned + share * np.vstack([0 * row, thinned[:-1]])) / (share + others)
            thinned[0] += row
        vector, errors = thinned.T[:2]
        admitted, lost = np.divide(thinned.T[2:], vector, out=np.zeros((2, levels)), where=vector > 0)
        rounding = 8 * EPS * (1 + weights.vector @ total.level + total.level) * vector
        states = total._replace(busy=total.level, admitted=admitted, lost=lost)
        return states, Weights(vector, errors + rounding, weights.neglected)

    @cached_property
    def _solved(self) -> dict[float, tuple[States, Weights]]:
        return {}

    @cached_property
    def _loads(self) -> Array:
        return arrival_rates(self.queue) * [law.moment(1) for law in self.queue.services]

    @cached_property
    def _exponential_twin(self) -> Reblocked:
        queue, rate = self.queue, arrival_rates(self.queue).sum()
        laws = {"arrival": Poisson(rate=rate), "service": Exponential(rate=rate / self._loads.sum())}
        return Reblocked(
            Queue(**laws, servers=queue.servers, capacity=queue.capacity, population=queue.population)
        )
