"""Splitting for measures at a time, at a marking, or of the n-th customer."""

import math
from typing import Any

import numpy as np

from ....scenarios import Array, Scenario, Start, questions
from ...engines.engine import CompiledEngine
from ...engines.trace import ARRIVAL, MARKED
from ...experiments.ratios import reward_terms
from ...kernels import Integers
from ...observers.state_cells import Terms, measure_terms
from ...observers.tallies import ARRIVALS, LOSSES, SERVED, TIME, WAITED
from ..experiment import Design, Survey
from ..screening import Screening, screen_paths
from .experiment import SplittingExperiment, course_of
from .population import Population
from .workspace import Course

_BARRIERS = 16
"""Up to each time that is asked for. Between them, a path that is unusually fast gains on the others."""
_MOST_HALVINGS = 40


def _levels(start: Start) -> Array:
    return np.array(start.level, float, ndmin=2).reshape(1, -1)


class AtTimes(SplittingExperiment):
    """Functions of the state at fixed times, and rewards up to them, from one start."""

    def __init__(
        self,
        scenario: Scenario,
        engine: CompiledEngine,
        start: Start,
        measures: list[tuple[Any, Integers]],
        audit_only: bool = False,
    ) -> None:
        """`measures` come with their points, in the shape (ats, xs)."""
        self._audit_only = audit_only
        self.starts, self._engine, self._discrete = [start], engine, scenario.model.discrete
        self._times = np.unique([at for measure, _ in measures for at in measure.ats])
        self.points = np.concatenate([points.ravel() for _, points in measures])
        columns: list[Terms] = []
        described = []
        for measure, _ in measures:
            accrues = measure.question == questions.MEAN_REWARD
            functions = [reward_terms(measure)] if accrues else measure_terms(scenario.model, measure)
            lump_sums = (measure.per_arrival, measure.per_loss - measure.per_arrival) if accrues else (0, 0)
            for time in np.searchsorted(self._times, measure.ats):
                described += [(time, len(columns) + x, accrues, *lump_sums) for x in range(len(functions))]
            columns += functions
        self._time, self._column, self._accrues, self._per_arrival, self._per_loss = map(
            np.array, zip(*described, strict=True)
        )
        self.population = Population(scenario.model, engine, columns, _levels(start), stationary=False)

    def screen(self, planned: float, rng: np.random.Generator) -> Screening:
        if self._audit_only:
            return super().screen(planned, rng)
        earliest = self._times[self._times > 0].min(initial=self._times[-1])
        return screen_paths(self._engine, self.starts[0], earliest, planned, rng)

    def survey(self, most_events: int, rng: np.random.Generator) -> Survey:
        survey = super().survey(most_events, rng)
        return survey._replace(design=None, sample=None) if self._audit_only else survey

    def course(self, design: Design) -> Course:
        barriers = np.unique(np.concatenate([self._barriers(k) for k in range(len(self._times))]))
        rows, count = np.searchsorted(self._times, barriers), len(self._times)
        snapshots = np.where(barriers == self._times[rows], count + rows, -1)
        return course_of(barriers, rows, self._engine.hit(0), snapshot_rows=snapshots)

    def _barriers(self, k: int) -> Array:
        time, before = self._times[k], self._times[k - 1] if k else 0.0
        count = math.ceil(_BARRIERS * (time - before) / time) if time else 1
        barriers = np.linspace(before, time, count + 1)[1:]
        if not self._accrues[self._time == k].all():
            # A state that is left quickly counts at this time only if it is entered just before.
            gaps = (time - before) / count * 0.5 ** np.arange(1, _MOST_HALVINGS)
            barriers = np.append(barriers, time - gaps[gaps > self._engine.shortest_holding])
        return np.ceil(barriers) if self._discrete else barriers

    def sums(self, design: Design, functions: Array, counts: Array) -> tuple[Array, Array]:
        count, time = len(self._times), self._time
        integrals, events = (np.cumsum(part[..., :count, :], axis=-2) for part in (functions, counts))
        total = integrals[..., time, self._column] + self._per_arrival * events[..., time, ARRIVALS]
        total += self._per_loss * events[..., time, LOSSES]
        share_of_time = events[..., time, TIME] / self._times[time]
        numerators = np.where(self._accrues, total, functions[..., count + time, self._column])
        mass = counts[..., count + time, TIME]
        return numerators, np.where(self._accrues & (self._times[time] > 0), share_of_time, mass)


class _AtCount(SplittingExperiment):
    """What ends with the n-th event of a kind, or with a negative binomial number of them."""

    def __init__(
        self,
        scenario: Scenario,
        engine: CompiledEngine,
        start: Start,
        measure: Any,
        number: int,
        points: Integers,
    ) -> None:
        self.starts, self.points, self._engine = [start], points, engine
        self._hits = min(measure.stages or number, number)
        self._hit_chance = self._hits / number
        columns = measure_terms(scenario.model, measure) if measure.question in questions.OF_THE_STATE else []
        self.population = Population(scenario.model, engine, columns, _levels(start), stationary=False)

    def _course(self, mask: int, **changes: object) -> Course:
        counting = {"hits": self._hits, "hit_chance": self._hit_chance}
        return course_of([np.inf], [0], self._engine.hit(mask), **counting, **changes)


class AtMarking(_AtCount):
    """Functions of the state that one marking leaves."""

    def course(self, design: Design) -> Course:
        return self._course(MARKED, snapshot_rows=np.ones(1, np.int64))

    def sums(self, design: Design, functions: Array, counts: Array) -> tuple[Array, Array]:
        return functions[..., 1, :], counts[..., 1, [TIME]]


class MeanWaitOfCustomer(_AtCount):
    """The mean wait of one arrival, given that it is admitted."""

    def course(self, design: Design) -> Course:
        return self._course(ARRIVAL, drain=True)

    def sums(self, design: Design, functions: Array, counts: Array) -> tuple[Array, Array]:
        return counts[..., 0, [WAITED]], counts[..., 0, [SERVED]]
