"""Stationary measures, observed on long runs that are cut into segments."""

import math
from typing import NamedTuple

import numpy as np

from ...scenarios import (
    Array,
    Deviation,
    LossProbability,
    Measure,
    Model,
    Queue,
    Reward,
    Scenario,
    StateMeasure,
    WaitingTime,
    WaitMeasure,
)
from ..engines.engine import Walker
from ..engines.mixing import origins, slowest_time
from ..engines.trace import Integers
from ..observers.state_functions import (
    Table,
    Term,
    Terms,
    constant_term,
    function_terms,
    measure_terms,
    reach,
)
from ..observers.tallies import ARRIVALS, LOSSES, SERVED, TIME, WAITED, Tallies
from .regeneration import Anchor

WARM_UP = 2
SEGMENTS = 16
"""A run is `WARM_UP` segments, which enter no estimate, and then `SEGMENTS` that do."""


def point_numbers(scenario: Scenario) -> list[Integers]:
    """For each measure, the place in `scenario.points()` of each cell of its grid."""
    shapes = [scenario.shape(measure) for measure in scenario.measures]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [
        np.arange(end - math.prod(shape), end).reshape(shape) for shape, end in zip(shapes, ends, strict=True)
    ]


def reward_terms(reward: Reward) -> Terms:
    return [term for function in reward.rates() for term in function_terms(function)]


def reward_lump(model: Model, reward: Reward) -> float:
    """The most that one event can earn or cost."""
    can_lose = isinstance(model, Queue) and model.capacity is not None
    return max(abs(reward.per_arrival), abs(reward.per_loss) * can_lose)


class Column(NamedTuple):
    """A ratio of two sums over a run. The numerator adds the integral of `terms` to some of the tallies."""

    terms: Terms
    tallies: dict[int, float]
    denominator: int = TIME
    reach: float = 0.0
    """How much the ratio could plausibly differ in a stretch unlike any seen, with `lump` more each step."""
    lump: float = 0.0
    aged: bool = False
    """Whether time is weighted by the age: the time since the hit that came `anchor.hits` hits ago."""


class Observations(NamedTuple):
    """Sums over each segment of several runs."""

    numerators: Array
    """Shape (runs, segments, columns)."""
    denominators: Array
    """Shape (runs, segments, tallies)."""


class LongRun:
    """An experiment: independent long runs, from origins that are spread over the model."""

    def __init__(self, scenario: Scenario) -> None:
        self.model, self.origins, self.slowest = (
            scenario.model,
            origins(scenario),
            slowest_time(scenario.model),
        )
        self.columns: list[Column] = []
        self.column_of: dict[int, int] = {}
        """The column of each stationary point, and of π(x) for each point of a deviation."""
        self.aged_column_of: dict[int, int] = {}
        """For each point of a deviation to infinity, the column of its indicator times the age."""
        self._limits: list[float] = []
        for measure, grid in zip(scenario.measures, point_numbers(scenario), strict=True):
            if not measure.long_run:
                continue
            for column, points in zip(self._columns(measure), grid.T, strict=True):
                self.column_of |= dict.fromkeys(points.flat, self._add(column))
                if isinstance(measure, Deviation) and measure.at is None:
                    self.aged_column_of |= dict.fromkeys(points.flat, self._add(column._replace(aged=True)))
        self.age_column = (
            self._add(Column([constant_term(1)], {}, aged=True)) if self.aged_column_of else None
        )
        # The level is watched whatever is asked, since it is what mixes slowly in a heavy load.
        dimensions = len(np.atleast_1d(self.origins[0].level))
        for feature in np.eye(dimensions + 2)[1:-1, :, None]:
            self._add(Column([Term((0,) * dimensions, (None,) * dimensions, feature)], {}))

    def _add(self, column: Column) -> int:
        self.columns.append(column)
        return len(self.columns) - 1

    def _columns(self, measure: Measure) -> list[Column]:
        model = self.model
        if isinstance(measure, StateMeasure):
            return [Column(terms, {}, TIME, reach(terms)) for terms in measure_terms(model, measure)]
        if isinstance(measure, Deviation):
            return [Column(function_terms(function), {}, TIME, 1.0) for function in measure.functions()]
        if isinstance(measure, Reward):
            tallies = {ARRIVALS: measure.per_arrival, LOSSES: measure.per_loss - measure.per_arrival}
            terms = reward_terms(measure)
            return [Column(terms, tallies, TIME, reach(terms), reward_lump(model, measure))]
        assert isinstance(model, Queue)
        if isinstance(measure, LossProbability):
            return [Column([], {LOSSES: 1.0}, ARRIVALS, float(model.capacity is not None))]
        assert isinstance(measure, WaitMeasure)
        can_wait = (model.capacity or math.inf) > model.servers or model.n_policy > 1
        if not isinstance(measure, WaitingTime):
            return [Column([], {WAITED: 1.0}, SERVED, self.slowest * can_wait)]
        first = WAITED + 1 + len(self._limits)
        self._limits += measure.x
        return [Column([], {first + k: 1.0}, SERVED, float(can_wait)) for k in range(len(measure.x))]

    def run(
        self, walker: Walker, runs: range, length: int, anchor: Anchor | None, rng: np.random.Generator
    ) -> Observations:
        """Observe the runs with these numbers, in segments of `length` steps."""
        table = Table(self.model, walker.phase_of, [column.terms for column in self.columns])
        used = {tally for column in self.columns for tally in (*column.tallies, column.denominator)}
        weights = np.zeros((WAITED + 1 + len(self._limits), len(self.columns)))
        for index, column in enumerate(self.columns):
            weights[list(column.tallies), index] = list(column.tallies.values())
        aged = np.array([column.aged for column in self.columns])
        memory = (walker.hit(anchor.mask, anchor.level, state=anchor.state), anchor.hits) if anchor else None

        numerators, denominators = [], []
        for number in runs:
            # A warm-up of random length keeps a periodic chain's runs from all ending alike.
            edges = length * np.arange(WARM_UP + SEGMENTS + 1)
            edges[1:] -= rng.integers(length // 2 + 1)
            tallies = Tallies(
                table, edges, ARRIVALS in used, self._limits if SERVED in used else None, memory
            )
            origin = self.origins[number % len(self.origins)]
            for trace in walker.run(
                origin, int(edges[-1]), rng, sampled=SERVED in used or anchor is not None
            ):
                tallies.add(trace)
            counts, integrals = tallies.counts(), tallies.integrals()
            if anchor:
                integrals = np.where(aged, tallies.integrals(aged=True), integrals)
            numerators.append(integrals + counts @ weights)
            denominators.append(counts[:, : SERVED + 1])
        return Observations(np.array(numerators), np.array(denominators))
