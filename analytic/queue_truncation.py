"""The solver `truncation` as users meet it: it hands each measure to the method that suits the model."""

from contextlib import suppress

from ..scenarios import DeclinedError, Measure, Queue, Scenario, Serves
from .ages import AgeSolver
from .cost import SHORT, Cost
from .enumeration import EnumerationSolver
from .queues.arrivals import Arrivals
from .queues.loads import is_extended
from .solver import Answer, Solver
from .truncation import TruncationSolver

_METHODS = (TruncationSolver, EnumerationSolver, AgeSolver)


class QueueTruncationSolver(TruncationSolver):
    """`truncation` for all models. A queue with further features has its states listed, or its age cut."""

    serves = Serves(
        {feature for method in _METHODS for feature in method.serves.features},
        {question for method in _METHODS for question in method.serves.questions},
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.trades_digits = is_extended(scenario.model)
        self._methods: list[Solver] = []
        """For a queue with further features, in the order in which they are tried."""
        if isinstance(queue := scenario.model, Queue) and is_extended(queue):
            self._methods = [AgeSolver(scenario)] * _waiting_customers_differ(queue)
            self._methods.append(EnumerationSolver(scenario))

    def why_not(self, measure: Measure) -> str | None:
        if not self._methods:
            return TruncationSolver.serves.why_not(self.scenario.model, measure) or super().why_not(measure)
        reasons = [method.declines(measure) for method in self._methods]
        return reasons[-1] if all(reasons) else None

    def cost(self, measure: Measure) -> Cost:
        """With further features it is slow, so a method that is made for the queue goes first."""
        return Cost(SHORT) if self._methods else super().cost(measure)

    def evaluate(self, measure: Measure) -> Answer:
        if not self._methods:
            return super().evaluate(measure)
        *first, last = (method for method in self._methods if not method.declines(measure))
        for method in self._methods:
            method.allowance = self.allowance
        for method in first:
            with suppress(DeclinedError):
                return method.evaluate(measure)
        return last.evaluate(measure)


def _waiting_customers_differ(queue: Queue) -> bool:
    """Whether the number who wait says too little of the line, so that each order would be a state."""
    if queue.patience and not (queue.patience.has_matrix_form and queue.patience.phase_count() == 1):
        return True
    is_markov = all(law.has_matrix_form for law in queue.laws.values())
    return is_markov and bool(queue.classes) and Arrivals(queue).class_shares() is None
