"""The solver `absorbing-chain`: the distribution of any quantity of a Markov, RAP or slotted model.

A count is a function of the state, and a time is that until a chain is absorbed. Both are taken on a
truncation, which doubles until the model all but never reaches its cut.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...scenarios import (
    Array,
    Banded,
    BlockModel,
    DeclinedError,
    Feature,
    Measure,
    QuantityMeasure,
    Queue,
    Scenario,
    Serves,
    questions,
)
from ..cost import QUICK, Cost
from ..scope import CLASSIC_QUESTIONS, EVERY_STATISTIC, MATRIX_MODELS
from ..solver import Answer, Solver
from ..truncation.budget import Budget
from ..truncation.evolution import Evolved, Steps, through_time
from ..truncation.inverse import inverse_of
from ..truncation.matrices import ROUNDING, Sparse, diagonal
from ..truncation.regeneration import Truncations
from ..truncation.space import Space, start_levels
from ..truncation.tails import resolves_tail
from .escape import require_reached
from .observation import CutReachedError, Observed, Weights
from .statistics import statistic
from .variables import SIGNED_MARGIN, Count, Variable, sojourn_time, time_within, waiting_time

FLOORS = (1e-20, 1e-50, 1e-130, 1e-270)
"""The probability that may be neglected. The next is tried while a small value lacks digits."""
ACCURACY = 1e-9
"""The relative error at which no lower floor is tried."""
FIRST_SPAN = 32
"""The levels that the first truncation has beyond those that matter."""
WORST_ERROR = 1e-4
"""Relative above 1. A rougher probability or moment is not given."""


class AbsorbingChainSolver(Solver):
    """Every statistic of the counts, the customers' times, the busy period and passage times."""

    name = "absorbing-chain"
    serves = Serves(MATRIX_MODELS | {Feature.BANDED, Feature.PER_LEVEL}, EVERY_STATISTIC - CLASSIC_QUESTIONS)

    def cost(self, measure: Measure) -> Cost:
        """The size of the job shows only on the way. Each stage is priced, and declined, before it begins."""
        return Cost(QUICK)

    def evaluate(self, measure: Measure) -> Answer:
        assert isinstance(measure, QuantityMeasure)
        assert measure.question
        budget, is_quantile = self._truncations.budget, measure.question.statistic == questions.QUANTILE
        budget.renew(self.allowance)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if is_quantile and measure.to is not None:
                require_reached(self._truncations, measure, _last_threshold(self.scenario, measure))
            answer = self._with_floor(measure, FLOORS[0])
            for floor in () if is_quantile or self.scenario.model.signed else FLOORS[1:]:
                if not (wanting := answer.errors > ACCURACY * np.abs(answer.values)).any():
                    break
                before = answer
                with suppress(DeclinedError):  # then the last answer stands, with its error
                    answer = self._with_floor(measure, floor)
                if not (answer.errors < before.errors / 2)[wanting].any():
                    break
        if not (is_quantile or (answer.errors <= WORST_ERROR * np.maximum(1, np.abs(answer.values))).all()):
            raise DeclinedError("rounding leaves too few digits in the truncated system")
        return answer

    def _with_floor(self, measure: QuantityMeasure, floor: float) -> Answer:
        base, span = _last_threshold(self.scenario, measure), FIRST_SPAN
        while True:
            try:
                space, weights = self._weights(measure, base + span, span, floor)
                variable = _VARIABLES[measure.quantity](self, space, measure, floor)
                found = [statistic(Observed(variable, one, floor), measure) for one in weights]
                return Answer(*np.stack(found, axis=1).reshape(2, *self.scenario.shape(measure)))
            except CutReachedError:
                span *= 2

    def _weights(
        self, measure: QuantityMeasure, top: int, span: int, floor: float
    ) -> tuple[Space, list[Weights]]:
        """The model up to level `top`, and its weights for each start and each of the measure's `ats`."""
        if not measure.from_starts:
            space, weights = self._stationary(top, span, floor)
            return space, [weights]
        space, budget = self._truncations.space(top), self._truncations.budget
        budget.allocate(len(space.levels) * len(self.scenario.starts) * len(measure.ats) / 10)
        evolved = (_before_arrivals if measure.customers else _at_times)(space, measure, budget, floor)
        overflows = np.abs(space.overflow) @ np.abs(evolved.total)
        if overflows.max() > floor:
            raise CutReachedError
        rounding, neglected = ROUNDING * np.asarray(evolved.roundings), np.asarray(evolved.neglected)
        weights = []
        for start, at in np.ndindex(overflows.T.shape):
            vector, misplaced = evolved.end[at, :, start], overflows[at, start] + neglected[at]
            errors = rounding[at] * np.abs(vector) * (SIGNED_MARGIN if space.signed else 1)
            weights.append(Weights(vector, errors, float(misplaced)))
        return space, weights

    def _stationary(self, top: int, span: int, floor: float) -> tuple[Space, Weights]:
        model = self.scenario.model
        assert isinstance(model, Queue | BlockModel | Banded)
        if (model.top is None or top < model.top) and not resolves_tail(model, top, span):
            self._truncations.budget.allocate(top)
            raise CutReachedError
        space, balance = self._truncations.balanced(top)
        beyond = balance.edge * span * space.overflow.any()
        if beyond > floor and not (balance.iterates and balance.edge < ROUNDING):
            raise CutReachedError
        return space, Weights(balance.pi, 0 * balance.pi, beyond, balance)

    @cached_property
    def _truncations(self) -> Truncations:
        return Truncations(self.scenario, Budget(self.allowance))

    def _level(self, space: Space, *_: Any) -> Variable:
        return Count(space.levels.astype(float), self._top)

    def _queue_length(self, space: Space, *_: Any) -> Variable:
        return Count(space.levels - _busy(space), self._top)

    def _busy_servers(self, space: Space, *_: Any) -> Variable:
        assert space.service
        return Count(_busy(space), min(space.service.queue.servers, self._top))

    def _waiting_time(self, space: Space, _: Any, floor: float) -> Variable:
        assert space.service
        return waiting_time(space.service, self._truncations.budget, floor)

    def _sojourn_time(self, space: Space, _: Any, floor: float) -> Variable:
        assert space.service
        return sojourn_time(space.service, self._truncations.budget, floor)

    def _busy_period(self, space: Space, _: Any, floor: float) -> Variable:
        busy = (_busy(space) if space.service else space.levels) > 0
        entering = Sparse(diagonal(~busy) @ space.transitions)
        return time_within(space, busy, np.zeros(len(busy)), entering, self._truncations.budget, floor)

    def _passage_time(self, space: Space, measure: QuantityMeasure, floor: float) -> Variable:
        there, started = space.levels == measure.to, abs(space.starts).sum(axis=0) > 0
        entering = diagonal(started)
        return time_within(space, ~there, 1.0 * (there & started), entering, self._truncations.budget, floor)

    @property
    def _top(self) -> float:
        return math.inf if self.scenario.model.top is None else self.scenario.model.top


_VARIABLES: dict[questions.Quantity, Callable[..., Variable]] = {
    questions.LEVEL: AbsorbingChainSolver._level,
    questions.QUEUE_LENGTH: AbsorbingChainSolver._queue_length,
    questions.BUSY_SERVERS: AbsorbingChainSolver._busy_servers,
    questions.WAITING_TIME: AbsorbingChainSolver._waiting_time,
    questions.SOJOURN_TIME: AbsorbingChainSolver._sojourn_time,
    questions.BUSY_PERIOD: AbsorbingChainSolver._busy_period,
    questions.PASSAGE_TIME: AbsorbingChainSolver._passage_time,
}


def _busy(space: Space) -> Array:
    """The number of busy servers in each state of a queue."""
    assert space.service
    service = space.service
    busy = np.where(service.idle, 0, np.minimum(service.levels, service.queue.servers))
    return np.repeat(busy, len(space.levels) // len(busy))


def _at_times(space: Space, measure: QuantityMeasure, budget: Budget, floor: float) -> Evolved:
    """The distribution from each start at each time, or at time 0, and the time in each state up to then."""
    evolution = through_time(space.transitions, space.discrete, budget, floor, forward=True)
    return evolution.over(space.starts.toarray().T, measure.at or [0], totals=True)


def _before_arrivals(space: Space, measure: QuantityMeasure, budget: Budget, floor: float) -> Evolved:
    """The time in each state between arrivals n - 1 and n, and the same from time 0."""
    assert measure.customers
    budget.spend(space.factorisation_cost())
    gap = inverse_of(space.unmarked, space.marked.sum(axis=1), budget, accuracy=1e-12)
    arrive = Sparse(space.marked.T)
    steps = Steps(lambda after: arrive @ gap.occupancy(after), gap.cost, budget, floor, space.signed, True)
    after = steps.over(space.starts.toarray().T, [n - 1 for n in measure.customers], totals=True)
    last, earlier = (np.array([gap.occupancy(one) for one in part]) for part in (after.end, after.total))
    roundings = (np.asarray(after.roundings) + 1) * (1 + gap.rounding / ROUNDING)
    return Evolved(last, last + earlier, roundings, after.neglected)


def _last_threshold(scenario: Scenario, measure: QuantityMeasure) -> int:
    """The highest level that a truncation must hold."""
    model = scenario.model
    if isinstance(model, Queue):
        levels = [model.n_policy]
    else:
        levels = [entry.first for entry in getattr(model, "levels", ()) if entry.first != model.top]
    return max(measure.to or 0, *levels, *(start_levels(scenario) if measure.from_starts else ()))
