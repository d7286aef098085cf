"""The solver `erlang-loss`: Poisson arrivals that never wait."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...scenarios import Array, Feature, Function, Measure, Queue, Reward, Serves, StateMeasure, questions
from ..cost import Cost
from ..fundamental.equation import EPS
from ..scope import STATIONARY_QUESTIONS
from ..solver import Answer, Solver
from .occupation import occupation_times

SELDOM_FULL = 1e-20
"""Servers are ample if the model departs from a loss system for less than this share of the time."""
UNDERFLOW = 1e-290
"""What underflow can take from any value."""
VISITS = 32
"""The roundings of the mean service time, for each phase: see `occupation.MOST_VISITS`."""


class ErlangLossSolver(Solver):
    """M/G/c/c, whose level is Poisson cut at c whatever the law of service, and M/G/c with ample servers.

    Only the mean service time enters, so the cost does not grow with the phases of the servers.
    """

    name = "erlang-loss"
    serves = Serves(
        {Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.SEVERAL_SERVERS, Feature.CAPACITY},
        STATIONARY_QUESTIONS,
    )

    def why_not(self, measure: Measure) -> str | None:
        if measure.from_starts:
            return "the measure is not stationary"
        if self._queue.phases(0) > 1:
            return "arrivals are not Poisson"
        return None if self._share_in_doubt <= SELDOM_FULL else "customers may wait"

    def cost(self, measure: Measure) -> Cost:
        return Cost()

    def evaluate(self, measure: Measure) -> Answer:
        columns = self._COLUMNS[measure.question](self, measure)
        values, sizes = self._masses @ columns, self._masses @ np.abs(columns)
        # A change in the offered load moves each mass by its level's distance from the mean.
        distance = np.abs(self._levels - self._masses @ self._levels)
        roundings = 4 + VISITS * (len(self._mean_residuals) - 1) ** 0.5
        errors = EPS * (roundings * (self._masses * distance) @ np.abs(columns) + 16 * sizes)
        largest = np.abs(columns).max(axis=0) + max(1, self._mean_residuals.max())
        return Answer(values, errors + self._share_in_doubt * largest + UNDERFLOW)

    @cached_property
    def _queue(self) -> Queue:
        assert isinstance(self.scenario.model, Queue)
        return self.scenario.model

    @cached_property
    def _rate(self) -> float:
        return self._queue.arrival.matrices()[1].item()

    @cached_property
    def _mean_residuals(self) -> Array:
        """The mean time to the end of a service, from each phase."""
        quiet, event = self._queue.service.matrices()
        return occupation_times(quiet, event.sum(axis=1)).sum(axis=1)

    @cached_property
    def _levels(self) -> Array:
        return np.arange(1.0 + min(self._queue.servers, self._queue.capacity or np.inf))

    @cached_property
    def _masses(self) -> Array:
        """Poisson probabilities, from the mode outward so that none overflows."""
        offered = self._rate * (self._queue.service.initial() @ self._mean_residuals)
        counts, mode = self._levels[1:], int(min(offered, self._levels[-1]))
        below, above = np.cumprod(counts[:mode][::-1] / offered)[::-1], np.cumprod(offered / counts[mode:])
        weights = np.concatenate([below, [1], above])
        return weights / weights.sum()

    @cached_property
    def _share_in_doubt(self) -> float:
        """How much of the time a queue differs from the loss system.

        They part when an arrival finds all servers busy, and are together again once those in service and
        those who come meanwhile have left. One factor of `spell` is that time, and one the line it builds.
        """
        if self._queue.capacity == self._levels[-1]:
            return 0.0
        spell = len(self._levels) + self._rate * self._mean_residuals.max() * len(self._levels)
        return float(self._masses[-1] * spell**2)

    @cached_property
    def _lost(self) -> Array:
        """Poisson arrivals see the time average, so those that find the system full are lost."""
        return 1.0 * (self._levels == self._queue.capacity)

    def _table(self, function: Function) -> Array:
        values = np.zeros(len(self._levels))
        for piece in function:
            values[piece.first :] = np.polyval(piece.coefficients(1)[::-1, 0], self._levels[piece.first :])
        return values

    def _of_the_state(self, measure: StateMeasure) -> Array:
        return np.column_stack([self._table(function) for function in measure.functions()])

    def _reward(self, measure: Reward) -> Array:
        events = self._rate * (measure.per_arrival * (1 - self._lost) + measure.per_loss * self._lost)
        return sum(map(self._table, measure.rates()), events)[:, None]

    _COLUMNS: ClassVar[dict[object, Callable[[Any, Any], Array]]] = {
        **dict.fromkeys(questions.OF_THE_STATE, _of_the_state),
        questions.MEAN_REWARD: _reward,
        questions.LOSS_PROBABILITY: lambda self, measure: self._lost[:, None],
        questions.WAIT_DISTRIBUTION: lambda self, measure: np.ones((len(self._levels), 1)),
        questions.MEAN_WAIT: lambda self, measure: np.zeros((len(self._levels), 1)),
    }
    """For each question, the functions of the level whose means answer it."""
