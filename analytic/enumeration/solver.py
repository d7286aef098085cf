"""The solver `truncation`, extended to Markov queues with batches, patience, classes and the like."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from ...scenarios import DeclinedError, Feature, FirstPassage, Measure, Scenario, Serves, features, questions
from ..cost import SHORT, AllowanceError, Cost
from ..distributions.observation import CutReachedError, Observed, Weights
from ..distributions.statistics import statistic
from ..distributions.variables import time_within
from ..queues.loads import EXTENSIONS, batch_chances, is_extended, is_stable
from ..queues.states import STATE_QUESTIONS, CutSolver, among_served, needs_a_tagged_customer, state_answer
from ..solver import Answer
from ..truncation import TruncationSolver
from ..truncation.evolution import through_time
from ..truncation.matrices import ROUNDING, Sparse, diagonal
from .customers import before_customers, tagged_chain
from .graph import MOST_CONFIGURATIONS, OPERATIONS_PER_MOVE
from .truncated import EMPTY, Truncated

FIRST_SPAN = 12
"""The customers that the first cut allows beyond those that matter."""
GROWTH = (1.3, 3.0)
"""The least and the most by which a cut is multiplied."""
HELD_BACK = 1000
"""A time may meet the cut so many times as often as the long run does. Its error counts each meeting."""
LONGEST = 20.0
"""The seconds that an enumeration may take even where nothing else answers, since simulation then can."""
KEPT = 6
"""How many chains are kept for the measures that follow."""

_MARKOV = Serves(
    features.BOTH_TIMES | features.MATRIX_QUEUES | (EXTENSIONS - {Feature.SJF, Feature.SRPT}),
    STATE_QUESTIONS | questions.every_statistic_of(*questions.QUANTITIES.values()),
)
Cuts = tuple[int | None, ...]
Built = TypeVar("Built")


class QueueTruncationSolver(TruncationSolver):
    """`truncation` for all models. Queues with further features have their states enumerated."""

    serves = Serves(
        TruncationSolver.serves.features | _MARKOV.features,
        TruncationSolver.serves.questions | _MARKOV.questions,
    )

    def why_not(self, measure: Measure) -> str | None:
        if is_extended(self.scenario.model):
            return self._enumeration.declines(measure)
        return TruncationSolver.serves.why_not(self.scenario.model, measure) or super().why_not(measure)

    def cost(self, measure: Measure) -> Cost:
        """An enumeration is slow, so a method that is made for the queue goes first."""
        return Cost(SHORT) if is_extended(self.scenario.model) else super().cost(measure)

    def evaluate(self, measure: Measure) -> Answer:
        if not is_extended(self.scenario.model):
            return super().evaluate(measure)
        self._enumeration.allowance = min(self.allowance, LONGEST)
        return self._enumeration.evaluate(measure)

    @cached_property
    def _enumeration(self) -> "_Enumeration":
        return _Enumeration(self.scenario)


class _Enumeration(CutSolver):
    """Cuts grow, class by class, until the queue all but never reaches them."""

    name = "truncation"
    serves = _MARKOV
    floors = (1e-13, 1e-22, 1e-50, 1e-130, 1e-270)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._built: dict[Hashable, Any] = {}
        self._failed_with: dict[Hashable, float] = {}
        self._last_cuts: dict[Hashable, Cuts] = {}

    def why_not(self, measure: Measure) -> str | None:
        queue = self.queue
        if getattr(measure, "stages", None) or (isinstance(measure, FirstPassage) and measure.phase):
            return "with these features it does not take stages, or the phase of a passage"
        if measure.long_run and not is_stable(queue, self._last_class(measure)):
            return "another class is unstable"
        kinds = len(queue.services) if queue.discipline in ("fcfs", "lcfs") else 1
        kinds *= queue.patience.phase_count() if queue.patience else 1
        in_order = queue.discipline not in ("random", "sharing") and not queue.retrial_rate
        room = 0 if queue.servers == math.inf else (queue.top or math.inf) - queue.servers
        if in_order and kinds > 1 and room > math.log(MOST_CONFIGURATIONS, kinds):
            return "the line can stand in too many orders, unless a capacity keeps it short"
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

    def with_floor(self, measure: Measure, floor: float) -> Answer:
        job = measure.from_starts, self._last_class(measure), floor
        cuts = self._first_cuts(measure, self._last_cuts.get(job))
        while True:
            truncated, self._last_cuts[job] = self._truncated(cuts, measure.from_starts), cuts
            if not measure.from_starts and (truncated.beyond > floor).any():
                factors = [
                    _growth(cut, beyond, floor) for cut, beyond in zip(cuts, truncated.beyond, strict=True)
                ]
            else:
                try:
                    return self._method(measure)(truncated, measure, floor)
                except CutReachedError:
                    factors = [GROWTH[0] if cut else 1 for cut in cuts]
            self.budget.require(OPERATIONS_PER_MOVE * truncated.graph.moves * math.prod(factors))
            cuts = tuple(cut and math.ceil(cut * factor) for cut, factor in zip(cuts, factors, strict=True))

    def _first_cuts(self, measure: Measure, earlier: Cuts | None) -> Cuts:
        queue, starts = self.queue, self.scenario.starts if measure.from_starts else [EMPTY]
        largest = max(len(getattr(law, "D", ())) for law in queue.arrivals) + len(batch_chances(queue))
        needed = queue.n_policy + largest + (queue.bulk[1] if queue.bulk else 0) + FIRST_SPAN
        targets = (
            _targets(measure)
            if measure.question and measure.question.quantity == questions.PASSAGE_TIME
            else ()
        )
        cuts = (
            np.max([start.class_levels(queue) for start in starts], axis=0).clip(max(targets, default=0))
            + needed
        )
        cuts = np.maximum(cuts, [cut or 0 for cut in earlier or [0]])
        return tuple(int(cut) if kind <= self._last_class(measure) else None for kind, cut in enumerate(cuts))

    def _truncated(self, cuts: Cuts, from_starts: bool) -> Truncated:
        starts = self.scenario.starts if from_starts else (EMPTY,)
        return self._kept((cuts, from_starts), lambda: Truncated(self.queue, cuts, starts, self.budget))

    def _kept(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """What `build` gives. Measures share it, and do not repeat an attempt that was too much."""
        if self.budget.left <= self._failed_with.get(key, -1):
            raise AllowanceError("the job needs too many states for a truncation")
        if key not in self._built:
            left = self.budget.left
            try:
                self._built[key] = build()
            except DeclinedError:
                self._failed_with[key] = 2 * left
                raise
        self._built[key] = self._built.pop(key)  # the latest used goes last
        for stale in list(self._built)[:-KEPT]:
            del self._built[stale]
        return self._built[key]

    def _method(self, measure: Measure) -> Callable[[Truncated, Measure, float], Answer]:
        assert measure.question
        if needs_a_tagged_customer(self.queue, measure):
            return self._of_a_customer
        if measure.question in STATE_QUESTIONS:
            return self._of_the_state
        return {questions.BUSY_PERIOD: self._busy_period, questions.PASSAGE_TIME: self._passage_time}[
            measure.question.quantity
        ]

    def _of_the_state(self, truncated: Truncated, measure: Measure, floor: float) -> Answer:
        states = truncated.states(self.queue.class_index(measure.customer_class))
        weights = self._at_times(truncated, measure, floor) if measure.from_starts else [truncated.stationary]
        return Answer(*np.hstack([state_answer(self.queue, states, one, measure) for one in weights]))

    def _at_times(self, truncated: Truncated, measure: Measure, floor: float) -> list[Weights]:
        """For each start and time, the distribution then. For a reward, the time in each state so far."""
        space, times = truncated.space, [float(at or 0) for at in measure.ats]
        self.budget.allocate(truncated.starts.size * len(times) / 10)
        evolution = through_time(space.transitions, space.discrete, self.budget, floor, forward=True)
        end, total, roundings, neglected = map(
            np.asarray, evolution.over(truncated.starts.T, times, totals=True)
        )
        held = space.overflow @ total
        if held.max() > floor:
            raise CutReachedError
        accrues, weights = measure.question == questions.MEAN_REWARD, []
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
        chain = self._kept((truncated.cuts, bool(numbers), kind, sojourn), build)
        if among_served(self.queue, measure):
            chain = chain.given_served(self.budget)
        return chain.answers(measure, weights, self.budget, HELD_BACK * floor)

    def _busy_period(self, truncated: Truncated, measure: Measure, floor: float) -> Answer:
        space, busy = (
            truncated.space,
            truncated.states(self.queue.class_index(measure.customer_class)).busy > 0,
        )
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
    return getattr(measure, "levels", None) or (getattr(measure, "to", 0),)


def _growth(cut: int | None, beyond: float, floor: float) -> float:
    """The factor on a cut that takes what lies `beyond` it down to `floor`, if the tail is geometric."""
    if cut is None or beyond <= floor:
        return 1
    factor = 1.05 * math.log(floor / cut) / math.log(min(beyond / cut, 0.5))
    return min(max(factor, GROWTH[0]), GROWTH[1])
