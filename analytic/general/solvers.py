"""The solvers `embedded-departures`, `embedded-arrivals` and `crommelin`."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...scenarios import (
    DeclinedError,
    Deterministic,
    Feature,
    Measure,
    Quantile,
    Queue,
    Reward,
    Serves,
    StateMeasure,
    questions,
)
from ..cost import QUICK, Cost
from ..distributions.levels import LevelCount
from ..distributions.spread import Spread, spread_of
from ..distributions.statistics import Distribution, statistic
from ..servers import Servers
from ..solver import Answer, Solver
from .crommelin import FixedService
from .finite_room import FiniteRoom
from .general_arrivals import GeneralArrivals
from .lattice import OnGrids, Sojourn, Wait
from .long_run import LongRun
from .quadrature import POINTS, is_integrable
from .single_server import SingleServer

MOST_STATES = 3200
"""Of an embedded chain that is held as a dense matrix."""
MOST_PHASES = 150
"""Of the blocks of G or R."""
WORST_ERROR = 1e-4
"""Relative above 1. A rougher probability or moment is not given."""

_QUEUES = {Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.GENERAL_LAW}


def _of_the_state(run: LongRun, measure: StateMeasure) -> Answer:
    return Answer(*np.array([run.levels.expectation(function) for function in measure.functions()]).T)


def _reward(run: LongRun, measure: Reward) -> Answer:
    value, error = np.sum([run.levels.expectation(function) for function in measure.rates()], axis=0)
    events = np.array([measure.per_arrival * run.admitted, measure.per_loss * run.lost])
    return Answer(value + events.sum(), error + 8 * np.spacing(np.abs(events).sum()))


def _mean_busy_period(run: LongRun, _: Any) -> Answer:
    return Answer(*(part / run.busy_periods for part in run.levels.excess(1, 0, np.ones(run.levels.phases))))


_EXPECTED_VALUES: dict[Any, Callable[[LongRun, Any], Answer]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _of_the_state),
    questions.MEAN_REWARD: _reward,
    questions.LOSS_PROBABILITY: lambda run, _: Answer(
        np.array(run.lost / (run.lost + run.admitted)), np.zeros(1)
    ),
    questions.Question(questions.MEAN, questions.BUSY_PERIOD): _mean_busy_period,
}
_DISTRIBUTIONS: dict[questions.Quantity, Callable[[LongRun], Distribution]] = {
    questions.LEVEL: lambda run: LevelCount(run.levels),
    questions.QUEUE_LENGTH: lambda run: LevelCount(run.levels, skipped=run.queue.servers),
    questions.BUSY_SERVERS: lambda run: LevelCount(run.levels, cap=run.queue.servers),
    questions.WAITING_TIME: lambda run: run.wait(),
    questions.SOJOURN_TIME: lambda run: run.sojourn(),
}
_QUESTIONS = questions.every_statistic_of(*_DISTRIBUTIONS) | set(_EXPECTED_VALUES)


class _EmbeddedSolver(Solver):
    """Each answer is found three times: with other quadratures and clocks, and with the rates nudged."""

    general: ClassVar[str]
    """The key of the law that has no matrix form."""

    def why_not(self, measure: Measure) -> str | None:
        for key, law in self.queue.laws.items():
            if key == self.general and not is_integrable(law):
                return f'does not serve the {key} law "{law.kind}"'
            if key != self.general and not law.has_matrix_form:
                return f'does not serve the {key} law "{law.kind}", which has no matrix form'
        if measure.from_starts:
            return "the measure is not stationary"
        states, phases = self._sizes()
        if states > MOST_STATES or phases > MOST_PHASES:
            return (
                f"the embedded chain is too large: it may have {MOST_STATES:,} states or {MOST_PHASES} phases"
            )
        return None

    def cost(self, measure: Measure) -> Cost:
        return Cost(QUICK)

    def evaluate(self, measure: Measure) -> Answer:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            values, errors = self._answer(measure)
        if not isinstance(measure, Quantile) and (errors > WORST_ERROR * np.maximum(1, np.abs(values))).any():
            raise DeclinedError("rounding leaves too few digits")
        return Answer(values, errors)

    def _answer(self, measure: Measure) -> Answer:
        assert measure.question
        if expected := _EXPECTED_VALUES.get(measure.question):
            return spread_of([expected(run, measure) for run in self._runs])
        trials = [_DISTRIBUTIONS[measure.question.quantity](run) for run in self._runs]
        if isinstance(trials[0], Wait | Sojourn):
            return statistic(OnGrids(trials, [run.wait() for run in self._runs]), measure)
        return statistic(Spread(trials), measure)

    @property
    def queue(self) -> Queue:
        """The model."""
        assert isinstance(self.scenario.model, Queue)
        return self.scenario.model

    @cached_property
    def _runs(self) -> list[LongRun]:
        return [self._run(trial) for trial in range(len(POINTS))]

    @abstractmethod
    def _run(self, trial: int) -> LongRun:
        """One trial of the method."""

    @abstractmethod
    def _sizes(self) -> tuple[int, int]:
        """The states of its dense matrix, and the phases of its G or R."""


class GeneralServiceSolver(_EmbeddedSolver):
    """MAP/G/1 and MAP/G/1/K."""

    name = "embedded-departures"
    serves = Serves({*_QUEUES, Feature.CAPACITY, Feature.CORRELATED_ARRIVALS}, _QUESTIONS)
    general = "service"

    def _run(self, trial: int) -> LongRun:
        return (FiniteRoom if self.queue.capacity else SingleServer)(self.queue, trial)

    def _sizes(self) -> tuple[int, int]:
        return (self.queue.capacity or 1) * self.queue.phases(0), self.queue.phases(0)


class GeneralArrivalsSolver(_EmbeddedSolver):
    """G/PH/c and G/PH/c/K, and so G/M/c and G/PH/1."""

    name = "embedded-arrivals"
    serves = Serves({*_QUEUES, Feature.CAPACITY, Feature.SEVERAL_SERVERS}, _QUESTIONS)
    general = "arrival"

    def _run(self, trial: int) -> LongRun:
        return GeneralArrivals(self.queue, trial)

    def _sizes(self) -> tuple[int, int]:
        servers, last = Servers(self.queue), min(self.queue.capacity or self.queue.servers, MOST_STATES)
        return sum(map(servers.phases, range(last + 1))), 0 if self.queue.capacity else servers.phases(last)


class CrommelinSolver(_EmbeddedSolver):
    """MAP/D/c."""

    name = "crommelin"
    serves = Serves({*_QUEUES, Feature.SEVERAL_SERVERS, Feature.CORRELATED_ARRIVALS}, _QUESTIONS)
    general = "service"

    def why_not(self, measure: Measure) -> str | None:
        if not isinstance(self.queue.service, Deterministic):
            return "does not serve a queue whose service is not deterministic"
        return super().why_not(measure)

    def _run(self, trial: int) -> LongRun:
        return FixedService(self.queue, trial)

    def _sizes(self) -> tuple[int, int]:
        return 0, self.queue.servers * self.queue.phases(0)
