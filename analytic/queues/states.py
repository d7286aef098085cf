"""Measures as averages over the states of a chain, whichever method listed and weighted those states."""

import math
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...scenarios import (
    Array,
    DeclinedError,
    Function,
    Measure,
    Queue,
    Reward,
    Scenario,
    StateMeasure,
    questions,
)
from ..cost import QUICK, Cost
from ..distributions.observation import Observed, Weights
from ..distributions.statistics import statistic
from ..distributions.variables import Count
from ..solver import Answer, Solver
from ..truncation.budget import Budget
from ..truncation.matrices import ROUNDING
from ..truncation.refinement import UNDERFLOW

MEAN_SOJOURN = questions.Question(questions.MEAN, questions.SOJOURN_TIME)
BY_LITTLES_LAW = frozenset({questions.MEAN_WAIT, MEAN_SOJOURN})
OF_CUSTOMER_TIMES = questions.every_statistic_of(*questions.CUSTOMER_TIMES)
ACCURACY = 1e-8
"""The relative error at which no lower floor is tried."""


class States(NamedTuple):
    """What holds in each state, for the customers who count: those of one class, or all.

    Attributes:
        level: Their number.
        waiting: How many of them are not in service.
        unstarted: How many of them have never been in service.
        busy: The servers that are busy with them.
        phase: The arrival phase, from 0.
        admitted: The rate at which they are admitted.
        lost: The rate at which they are turned away.
        abandoning: The rate at which they lose patience.
    """

    level: Array
    waiting: Array
    unstarted: Array
    busy: Array
    phase: Array
    admitted: Array
    lost: Array
    abandoning: Array


def state_answer(queue: Queue, states: States, weights: Weights, measure: Measure) -> Answer:
    """A measure that asks one of the `STATE_QUESTIONS`, for each of its `xs`."""
    assert measure.question
    if method := _AVERAGES.get(measure.question):
        return method(queue, states, weights, measure)
    counts, most = {
        questions.LEVEL: (states.level, math.inf),
        questions.QUEUE_LENGTH: (states.waiting, math.inf),
        questions.BUSY_SERVERS: (states.busy, queue.servers),
    }[measure.question.quantity]
    return statistic(Observed(Count(counts, min(most, queue.top or math.inf)), weights, math.inf), measure)


def needs_a_tagged_customer(queue: Queue, measure: Measure) -> bool:
    """Whether the measure asks more of a customer's time than the mean that Little's law gives."""
    if measure.question not in OF_CUSTOMER_TIMES:
        return False
    return measure.from_starts or measure.question not in BY_LITTLES_LAW or among_served(queue, measure)


def among_served(queue: Queue, measure: Measure) -> bool:
    """Whether some customers abandon, and the measure leaves them out."""
    return queue.patience is not None and getattr(measure, "among", None) == "served"


def _sum(weights: Weights, column: Array, largest: float | None = None) -> Answer:
    """The weighted sum of `column`. Just beyond the cut it is at most `largest`, or twice its own largest."""
    vector, errors, neglected, balance = weights
    sizes = np.abs(column)
    error = errors @ sizes + 4 * ROUNDING * np.abs(vector) @ sizes + UNDERFLOW
    error += 2 * neglected * (2 * sizes.max() if largest is None else largest)
    if balance:
        error += balance.expect(column[:, None]).errors[0]
    return Answer(np.array([vector @ column]), np.array([error]))


def _ratio(above: Answer, below: Answer) -> Answer:
    if not below.values > 2 * below.errors:
        raise DeclinedError("the customers in question all but never come")
    values = above.values / below.values
    return Answer(values, (above.errors + np.abs(values) * below.errors) / (below.values - below.errors))


def tabulated(function: Function, states: States) -> tuple[Array, float]:
    """The function in each state, and a bound on it up to twice the highest level."""
    values, largest, phase = np.zeros(len(states.level)), 0.0, states.phase.astype(int)
    for piece in function:
        holds = states.level >= piece.first
        coefficients = piece.coefficients(max(phase.max() + 1, *piece.widths, piece.phase or 1))
        constant, linear, quadratic = coefficients[:, phase[holds]]
        values[holds] = constant + states.level[holds] * (linear + states.level[holds] * quadratic)
        far = 2.0 * max(states.level.max(), piece.first)
        largest = max(largest, float(np.abs(coefficients).max(axis=1) @ far ** np.arange(3)))
    return values, largest


def _of_the_state(_: Queue, states: States, weights: Weights, measure: StateMeasure) -> Answer:
    return Answer(*np.hstack([_sum(weights, *tabulated(one, states)) for one in measure.functions()]))


def _reward(_: Queue, states: States, weights: Weights, measure: Reward) -> Answer:
    column = measure.per_arrival * states.admitted + measure.per_loss * states.lost
    largest = (abs(measure.per_arrival) + abs(measure.per_loss)) * (states.admitted + states.lost).max()
    for values, bound in (tabulated(function, states) for function in measure.rates()):
        column, largest = column + values, largest + bound
    return _sum(weights, column, largest)


def _loss(queue: Queue, states: States, weights: Weights, _: Any) -> Answer:
    offered = states.admitted + states.lost
    return _ratio(_sum(weights, states.lost, offered.max() if queue.capacity else 0), _sum(weights, offered))


def _throughput(_: Queue, states: States, weights: Weights, __: Any) -> Answer:
    return _sum(weights, states.admitted - states.abandoning)


def _per_customer(field: str) -> Callable[..., Answer]:
    """A rate or a count over the rate of admissions. For a count that is Little's law."""

    def answer(queue: Queue, states: States, weights: Weights, _: Any) -> Answer:
        # The cut may lie below the level at which anybody waits, so the level gives the bound.
        hazard = np.abs(queue.patience.matrices()[0]).max() if queue.patience and field == "abandoning" else 1
        largest = 2 * states.level.max() * hazard
        return _ratio(_sum(weights, getattr(states, field), largest), _sum(weights, states.admitted))

    return answer


_AVERAGES: dict[questions.Question, Callable[..., Answer]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _of_the_state),
    questions.MEAN_REWARD: _reward,
    questions.LOSS_PROBABILITY: _loss,
    questions.THROUGHPUT: _throughput,
    questions.ABANDONMENT_PROBABILITY: _per_customer("abandoning"),
    questions.MEAN_WAIT: _per_customer("unstarted"),
    MEAN_SOJOURN: _per_customer("level"),
}
STATE_QUESTIONS = frozenset(_AVERAGES) | questions.every_statistic_of(*questions.COUNTS)
"""The questions that `state_answer` takes."""


class QueueSolver(Solver):
    """A solver for queues only, which pays for its work from a `budget`."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.budget = Budget(self.allowance)

    @property
    def queue(self) -> Queue:
        """The scenario's model."""
        assert isinstance(self.scenario.model, Queue)
        return self.scenario.model

    def cost(self, measure: Measure) -> Cost:
        """The size of the job shows only on the way. Each stage is priced, and declined, before it begins."""
        return Cost()


class CutSolver(QueueSolver):
    """One that neglects the states beyond a cut, and moves the cut while a small value lacks digits."""

    floors: ClassVar[tuple[float, ...]] = (1e-20, 1e-50, 1e-130, 1e-270)
    """The probabilities that may be neglected, in the order in which they are tried."""

    def evaluate(self, measure: Measure) -> Answer:
        self.budget.renew(self.allowance)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            answer = self.with_floor(measure, self.floors[0])
            self.budget.renew(min(self.allowance, QUICK))
            with suppress(DeclinedError):  # then the last answer stands, with its error
                for floor in self.floors[1:]:
                    if not (wanting := answer.errors > ACCURACY * np.abs(answer.values) + 1e-200).any():
                        break
                    before, answer = answer, self.with_floor(measure, floor)
                    if not (answer.errors < before.errors / 2)[wanting].any():
                        break
        return Answer(*(np.reshape(part, self.scenario.shape(measure)) for part in answer))

    @abstractmethod
    def with_floor(self, measure: Measure, floor: float) -> Answer:
        """The measure's values in the order of its grid, if a probability of `floor` may be neglected."""
