"""The measures of a Markov queue with batches, patience, classes and the like, from its listed states."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...scenarios import (
    Array,
    DeclinedError,
    Deviation,
    Feature,
    FirstPassage,
    Measure,
    Scenario,
    Serves,
    features,
    questions,
)
from ..distributions.observation import CutReachedError, Observed, Weights
from ..distributions.statistics import statistic
from ..distributions.variables import time_within
from ..queues.arrivals import Arrivals
from ..queues.loads import EXTENSIONS, is_stable
from ..queues.states import (
    STATE_QUESTIONS,
    CutSolver,
    among_served,
    needs_a_tagged_customer,
    state_answer,
    tabulated,
)
from ..solver import Answer
from ..truncation.evolution import through_time
from ..truncation.long_run import deviations
from ..truncation.matrices import ROUNDING, Sparse, diagonal
from .customers import before_customers, tagged_chain
from .search import Search, Subject
from .truncated import Truncated

HELD_BACK = 1000
"""A time may meet the cut so many times as often as the long run does. Its error counts each meeting."""
LONGEST = 20.0
"""The seconds that an enumeration may take even where nothing else answers, since simulation then can."""
WORST_ERROR = 1e-3
"""Relative to the largest value, or to 1. A rougher answer would be little check on another solver's."""


class EnumerationSolver(CutSolver):
    """Each measure, on the states that a `Search` lists."""

    name = "truncation"
    serves = Serves(
        features.BOTH_TIMES | features.MATRIX_QUEUES | (EXTENSIONS - {Feature.SJF, Feature.SRPT}),
        STATE_QUESTIONS
        | questions.every_statistic_of(*questions.QUANTITIES.values())
        | {questions.LEVEL_DEVIATION},
    )
    floors = (1e-13, 1e-22, 1e-50, 1e-130, 1e-270)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._search = Search(self.queue, scenario.starts, self.budget)

    def evaluate(self, measure: Measure) -> Answer:
        self.allowance = min(self.allowance, LONGEST)
        return super().evaluate(measure)

    def why_not(self, measure: Measure) -> str | None:
        queue = self.queue
        if getattr(measure, "stages", None) or (isinstance(measure, FirstPassage) and measure.phase):
            return "with these features it does not take stages, or the phase of a passage"
        if measure.long_run and not is_stable(queue, self._last_class(measure)):
            return "another class is unstable"
        return None

    def _last_class(self, measure: Measure) -> int:
        """The last class that bears on the measure. Under preemption the later ones may be invisible."""
        queue, index = self.queue, self.queue.class_index(measure.customer_class)
        shared = queue.top or queue.vacation or queue.n_policy > 1
        return (
            index
            if index is not None and queue.discipline == "preemptive" and not shared
            else len(queue.services) - 1
        )

    def _draws_classes_late(self, measure: Measure) -> bool:
        """Whether nothing depends on a customer's class before its service, and the measure does not look."""
        queue, blind = self.queue, ("fcfs", "lcfs", "random")
        if not queue.classes or queue.discipline not in blind or queue.servers == math.inf:
            return False
        watches = measure.customer_class is not None and (
            getattr(measure, "customers", None) or _targets(measure)
        )
        return not watches and Arrivals(queue).class_shares() is not None

    def _highest_level_needed(self, measure: Measure) -> int:
        """However seldom the servers are all busy, a cut below them would show no wait at all."""
        queue = self.queue
        waits = measure.question and measure.question.quantity == questions.WAITING_TIME
        if waits and needs_a_tagged_customer(queue, measure) and queue.servers < math.inf:
            return queue.servers * (queue.bulk[0] if queue.bulk else 1)
        return max(_targets(measure), default=0)

    def with_floor(self, measure: Measure, floor: float) -> Answer:
        classes, method = self._last_class(measure) + 1, self._method(measure)
        subject = Subject(measure.from_starts, classes, self._draws_classes_late(measure), measure.long_run)
        target = self._highest_level_needed(measure)
        values, errors = self._search.answer(
            subject,
            target,
            floor,
            lambda on, low: method(on, measure, low),
            may_be_rough=floor == self.floors[0],
        )
        if not (errors <= WORST_ERROR * max(1, np.abs(values).max())).all():
            raise DeclinedError("the states that there is time to list leave it too few digits")
        return Answer(values, errors)

    def _method(self, measure: Measure) -> Callable[..., Answer]:
        assert measure.question
        if needs_a_tagged_customer(self.queue, measure):
            return self._of_a_customer
        if measure.question in STATE_QUESTIONS:
            return self._of_the_state
        if measure.question == questions.LEVEL_DEVIATION:
            return self._deviation
        return {questions.BUSY_PERIOD: self._busy_period, questions.PASSAGE_TIME: self._passage_time}[
            measure.question.quantity
        ]

    def _of_the_state(self, truncated: Truncated, measure: Measure, floor: float) -> Answer:
        view = truncated.view(self.queue.class_index(measure.customer_class))
        weights = self._at_times(truncated, measure, floor) if measure.from_starts else [truncated.stationary]
        found = [state_answer(self.queue, view.states, view.weights(one), measure) for one in weights]
        return Answer(*np.hstack(found))

    def _deviation(self, truncated: Truncated, measure: Deviation, floor: float) -> Answer:
        view, beyond = truncated.view(self.queue.class_index(measure.customer_class)), truncated.beyond.sum()
        columns = view.chances @ np.column_stack(
            [tabulated(one, view.states)[0] for one in measure.functions()]
        )
        if measure.at is None:
            space = truncated.space
            (values, errors), ranges = deviations(
                space, truncated.balance, np.column_stack([columns, space.overflow])
            )
            # Each batch that is held back, after the start or in the long run, moves the chain a little.
            if (held := np.abs(values[:, -1:]) + beyond).max() > HELD_BACK * floor:
                raise CutReachedError
            return Answer(values[:, :-1], errors[:, :-1] + (4 * held + view.rounding) * ranges[:-1])
        limit, times = truncated.balance.expect(columns), np.tile(measure.at, len(truncated.starts))[:, None]
        spent, rounding, misplaced, _ = map(
            np.array, zip(*self._at_times(truncated, measure, floor), strict=True)
        )
        drift: Array = times * (limit.errors + 2 * beyond + view.rounding + ROUNDING)
        return Answer(spent @ columns - times * limit.values, rounding @ columns + misplaced[:, None] + drift)

    def _at_times(self, truncated: Truncated, measure: Measure, floor: float) -> list[Weights]:
        """For each start and time, the distribution then. For what accrues, the time in each so far."""
        space, times = truncated.space, [float(at or 0) for at in measure.ats]
        self.budget.allocate(truncated.starts.size * len(times) / 10)
        evolution = through_time(space.transitions, space.discrete, self.budget, floor, forward=True)
        end, total, roundings, neglected = map(
            np.asarray, evolution.over(truncated.starts.T, times, totals=True)
        )
        held = space.overflow @ total
        if held.max() > floor:
            raise CutReachedError
        accrues, weights = measure.question in (questions.MEAN_REWARD, questions.LEVEL_DEVIATION), []
        for start, at in np.ndindex(held.T.shape):
            vector = (total if accrues else end)[at, :, start]
            misplaced = (held[at, start] + neglected[at]) * (times[at] if accrues else 1)
            weights.append(Weights(vector, ROUNDING * roundings[at] * vector, float(misplaced)))
        return weights

    def _of_a_customer(self, truncated: Truncated, measure: Measure, floor: float) -> Answer:
        assert measure.question
        graph, kind = truncated.graph, self.queue.class_index(measure.customer_class)
        if numbers := getattr(measure, "customers", None):
            found = [
                before_customers(graph, kind, row, numbers, self.budget, floor) for row in truncated.starts
            ]
            weights = [one for row in found for one in row]
        else:
            weights = [truncated.stationary]
        sojourn = measure.question.quantity == questions.SOJOURN_TIME
        build = partial(tagged_chain, graph, kind, self.budget, sojourn=sojourn, by_member=bool(numbers))
        chain = self._search.kept((truncated, bool(numbers), kind, sojourn), build)
        if among_served(self.queue, measure):
            chain = chain.given_served(self.budget)
        return chain.answers(measure, weights, self.budget, HELD_BACK * floor)

    def _busy_period(self, truncated: Truncated, measure: Measure, floor: float) -> Answer:
        space = truncated.space
        busy = truncated.states(self.queue.class_index(measure.customer_class)).busy > 0
        entering = Sparse(diagonal(~busy) @ space.transitions)
        time = time_within(space, busy, np.zeros(len(busy)), entering, self.budget, floor)
        return statistic(Observed(time, truncated.stationary, HELD_BACK * floor), measure)

    def _passage_time(self, truncated: Truncated, measure: Measure, floor: float) -> Answer:
        levels = truncated.states(self.queue.class_index(measure.customer_class)).level
        started, found = truncated.starts.sum(axis=0) > 0, []
        for target in _targets(measure):
            there = levels == target
            time = time_within(
                truncated.space, ~there, 1.0 * (there & started), diagonal(started), self.budget, floor
            )
            starts = (Weights(row, ROUNDING * row) for row in truncated.starts)
            found.append([statistic(Observed(time, one, HELD_BACK * floor), measure) for one in starts])
        by_target_start_part_x = np.array(found)
        return Answer(*by_target_start_part_x.transpose(2, 1, 0, 3).reshape(2, -1))


def _targets(measure: Measure) -> tuple[int, ...]:
    """The levels that a passage leads to."""
    if not measure.question or measure.question.quantity != questions.PASSAGE_TIME:
        return ()
    return getattr(measure, "levels", None) or (getattr(measure, "to", 0),)
