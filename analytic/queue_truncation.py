"""The solver `truncation` as users meet it: it hands each measure to the method that suits the model."""

from functools import cached_property

from ..scenarios import DeclinedError, Measure, Scenario, Serves
from .ages import AgeSolver
from .cost import SHORT, Cost
from .enumeration import EnumerationSolver
from .queues.arrivals import Arrivals
from .queues.loads import is_extended
from .solver import Answer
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

    def why_not(self, measure: Measure) -> str | None:
        if not is_extended(self.scenario.model):
            return TruncationSolver.serves.why_not(self.scenario.model, measure) or super().why_not(measure)
        return None if self._goes_by_age(measure) else self._listing.declines(measure)

    def cost(self, measure: Measure) -> Cost:
        """With further features it is slow, so a method that is made for the queue goes first."""
        return Cost(SHORT) if is_extended(self.scenario.model) else super().cost(measure)

    def evaluate(self, measure: Measure) -> Answer:
        if not is_extended(self.scenario.model):
            return super().evaluate(measure)
        self._ages.allowance = self._listing.allowance = self.allowance
        if self._goes_by_age(measure):
            try:
                return self._ages.evaluate(measure)
            except DeclinedError:  # a line that is seldom long may still be listed
                if self._listing.declines(measure):
                    raise
        return self._listing.evaluate(measure)

    def _goes_by_age(self, measure: Measure) -> bool:
        return not self._ages.declines(measure) and self._order_matters

    @cached_property
    def _order_matters(self) -> bool:
        """Whether those who wait differ, so that a listing would have a state for each order of the line."""
        queue = self._ages.queue
        if queue.patience and not (queue.patience.has_matrix_form and queue.patience.phase_count() == 1):
            return True
        return bool(queue.classes) and Arrivals(queue).class_shares() is None

    @cached_property
    def _ages(self) -> AgeSolver:
        return AgeSolver(self.scenario)

    @cached_property
    def _listing(self) -> EnumerationSolver:
        return EnumerationSolver(self.scenario)
