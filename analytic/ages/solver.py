"""Each measure, from the density of the age."""

from collections.abc import Callable

import numpy as np

from ...scenarios import DeclinedError, Feature, Measure, Scenario, Serves, questions
from ..cost import AllowanceError
from ..distributions.observation import Weights
from ..distributions.statistics import statistic
from ..general.panels import has_panels
from ..queues.loads import arrival_rates
from ..queues.states import (
    OF_CUSTOMER_TIMES,
    STATE_QUESTIONS,
    QueueSolver,
    States,
    among_served,
    state_answer,
)
from ..solver import Answer
from .counts import counted
from .mesh import Solutions, solve_on_fitted_panels, with_error
from .modes import Modes, ways_to_be_busy
from .times import CustomerTime, Flows

LONGEST = 60.0
"""The seconds that it may take even where nothing else answers, since simulation then can."""
MOST_WAYS = 2000
"""For all the servers to be busy. With more, no allowance would pay for the equations."""

_OF_THE_FLOWS: dict[object, Callable[[Flows], float]] = {
    questions.THROUGHPUT: Flows.throughput,
    questions.ABANDONMENT_PROBABILITY: Flows.abandonment_probability,
}


class AgeSolver(QueueSolver):
    """BMAP/PH/c in order of arrival, with classes, vacations and patience of any law, in the long run."""

    name = "truncation"
    serves = Serves(
        {
            *(Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.SEVERAL_SERVERS, Feature.CORRELATED_ARRIVALS),
            *(Feature.BATCHES, Feature.CLASSES, Feature.VACATIONS, Feature.PATIENCE, Feature.GENERAL_LAW),
        },
        STATE_QUESTIONS | OF_CUSTOMER_TIMES,
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._solutions: Solutions | None = None
        self._failed_with = -1.0
        self._counts: dict[int | None, tuple[States, Weights]] = {}

    def why_not(self, measure: Measure) -> str | None:
        queue = self.queue
        if measure.from_starts:
            return "the measure is not stationary"
        if not all(law.has_matrix_form for key, law in queue.laws.items() if key != "patience"):
            return "only patience may have a law with no matrix form"
        if queue.patience and not has_panels(queue.patience):
            return "it cannot integrate this patience"
        if ways_to_be_busy(queue) > MOST_WAYS:
            return "the arrivals and the servers have too many phases"
        return None

    def evaluate(self, measure: Measure) -> Answer:
        self.budget.renew(min(self.allowance, LONGEST))
        kind = self.queue.class_index(measure.customer_class)
        kinds = list(range(len(self.queue.services))) if kind is None else [kind]
        if not (rate := arrival_rates(self.queue)[kinds].sum()):
            raise DeclinedError("the customers in question never come")
        solutions = self._solved()
        if measure.question in OF_CUSTOMER_TIMES:
            assert measure.question
            sojourn = measure.question.quantity == questions.SOJOURN_TIME
            time = CustomerTime(solutions, kinds, sojourn=sojourn, served=among_served(self.queue, measure))
            answer = statistic(time, measure)
        elif measure.question == questions.MEAN_LEVEL:  # by Little's law, which needs no list of levels
            time = CustomerTime(solutions, kinds, sojourn=True, served=False)
            answer = Answer(*(rate * part[1:] for part in time.moments(1)))
        elif method := _OF_THE_FLOWS.get(measure.question):
            flows = (Flows(density, kinds) for density in solutions.densities)
            values, errors = with_error([np.array([method(one)]) for one in flows])
            answer = Answer(values, errors + 2 * solutions.neglected * np.maximum(values, 1))
        else:
            if kind not in self._counts:
                self._counts[kind] = counted(solutions, kind, self.budget)
            answer = state_answer(self.queue, *self._counts[kind], measure)
        return Answer(*(np.reshape(part, self.scenario.shape(measure)) for part in answer))

    def _solved(self) -> Solutions:
        """All measures share the density, and do not repeat an attempt that was too much."""
        if self._solutions is None:
            if self.allowance <= self._failed_with:
                raise AllowanceError("the density of the age needs too many states")
            self._failed_with = self.allowance
            self._solutions = solve_on_fitted_panels(Modes(self.queue, self.budget), self.budget)
        return self._solutions
