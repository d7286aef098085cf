"""Measures at a time or at a marking.

Until a path leaves the truncation, that is the true model. So the chance that it does bounds the error.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Banded, InputError, Measure, Queue, Scenario, questions
from ..solver import Answer
from .budget import Budget
from .evolution import Evolved, Steps, through_time
from .integrands import RATIOS, finish, integrand
from .inverse import ACCURACY, inverse_of
from .long_run import FIRST_SPAN, stationary_answer
from .matrices import ROUNDING, Sparse, height, norm, reachable, with_sinks
from .refinement import Estimate, refined
from .regeneration import Truncations
from .space import Space, start_levels, truncate

ACCRUING = {questions.MEAN_REWARD, questions.LEVEL_DEVIATION}
"""The questions about a total up to the horizon."""
FEW_STARTS = 2
"""Moving this many distributions costs no more than moving the indicators of the two sinks."""


class Expected(NamedTuple):
    """Expected values by start, `at` and column, with their relative rounding and neglected probability."""

    values: Array
    rounding: Array
    neglected: Array


def transient_answer(truncations: Truncations, measure: Measure) -> Answer:
    """The value of `measure` from each start, at each of its times, markings or customers."""
    scenario = truncations.scenario
    transient = _Transient(scenario, measure, truncations.budget)
    deviates = measure.question == questions.LEVEL_DEVIATION
    values, errors = refined(transient.estimate, relative=not (scenario.model.signed or deviates))
    if deviates:
        limit, elapsed = stationary_answer(truncations, measure), np.array(measure.ats, float)[:, None]
        values, errors = values - elapsed * limit.values, errors + elapsed * limit.errors
    return finish(measure, Answer(values, errors))


class _Transient:
    """Widens the truncation around the starts. It keeps its width from one floor to the next."""

    def __init__(self, scenario: Scenario, measure: Measure, budget: Budget) -> None:
        self.scenario, self.measure, self.budget = scenario, measure, budget
        self.at_times = getattr(measure, "at", None) is not None and not getattr(measure, "stages", None)
        self.margins = np.array([FIRST_SPAN, FIRST_SPAN])
        """The levels below the lowest start, and above the highest."""

    def estimate(self, floor: float) -> Estimate:
        horizon, model = self._wide_enough(floor), self.scenario.model
        space, accrues = horizon.space, self.measure.question in ACCRUING
        columns, bounds, rounding, neglected = integrand(space, self.measure, self.budget, floor)
        per_marking = 1.0
        if not self.at_times and self.measure.question in RATIOS:
            per_marking = horizon.elapsed  # these columns are rates, which count for as long as that takes
        elif not self.at_times:
            columns = columns * horizon.marked.sum(axis=1)[:, None]

        # In a Markov chain rounding is relative to E|f|, and in a signed model to the entries that cancel.
        mixed = np.ones(columns.shape[1], bool) if model.signed else (columns < 0).any(axis=0)
        sizes = space.envelope(columns)[:, None] if model.signed else np.abs(columns[:, mixed])
        expected = horizon.expect(np.hstack([columns, sizes]))
        values, sizes = np.split(expected.values, [columns.shape[1]], axis=-1)
        magnitude = np.abs(values)
        magnitude[..., mixed] += np.abs(sizes)
        if model.signed:
            magnitude *= abs(space.starts).sum(axis=1)[:, None, None] * _skew(space)

        # A path that has left can climb a level with each arrival, and twice their mean is ample.
        highest = space.levels[-1] + 2 * np.abs(space.overflow).max() * horizon.elapsed.max() + FIRST_SPAN
        highest *= model.width if isinstance(model, Banded) else 1
        lost = horizon.escapes.sum(axis=-1, keepdims=True) + expected.neglected
        cut = (lost * bounds(min(highest, model.top or np.inf)) + neglected) * per_marking
        return Estimate(
            values, magnitude * (rounding + expected.rounding), cut * (horizon.elapsed if accrues else 1)
        )

    def _wide_enough(self, floor: float) -> "AtTimes | AtMarkings":
        """The first truncation that paths leave with a chance below `floor`."""
        model, starts = self.scenario.model, start_levels(self.scenario)
        # A customer who finds the servers off waits for the level at which they go on.
        highest = max(*starts, model.n_policy if isinstance(model, Queue) and not self.at_times else 0)
        while True:
            space = truncate(self.scenario, highest + int(self.margins[1]), self.budget)
            if self.at_times:
                horizon = AtTimes(space, min(starts) - self.margins[0], self.measure, self.budget, floor)
            else:
                horizon = AtMarkings(space, self.measure, self.budget, floor)
            leaking = ~(horizon.escapes.max(axis=(0, 1)) <= floor)
            if not leaking.any():
                return horizon
            self.margins[leaking] *= 2


class AtTimes:
    """The times of a measure, on the levels from `lowest` to the cut. Two sinks catch what leaves them."""

    def __init__(self, space: Space, lowest: int, measure: Measure, budget: Budget, floor: float) -> None:
        self.space, self.budget, self.floor, self.marked = space, budget, floor, space.marked
        self.times, self.accrues = [float(at or 0) for at in measure.ats], measure.question in ACCRUING
        self.elapsed = np.array(self.times)[:, None]
        below, above = space.levels < lowest, (space.levels == space.levels[-1]) & space.overflow.any()
        self.kept = slice(np.count_nonzero(below), len(above) - np.count_nonzero(above))
        rows = space.transitions[self.kept]
        self.exits = rows @ np.column_stack([below, above])
        self.chain = with_sinks(rows[:, self.kept], self.exits, space.discrete)
        self.starts = space.starts[:, self.kept]

    @cached_property
    def escapes(self) -> Array:
        """By start and time, the chances of having left downward and upward."""
        chances, open_ = np.zeros((height(self.starts), len(self.times), 2)), self.exits.any(axis=0)
        if open_.any() and height(self.starts) <= FEW_STARTS:
            chances = self._distributions.end[:, -2:].transpose(2, 0, 1)
        elif open_.any():
            sinks = np.eye(height(self.chain), 2, k=2 - height(self.chain))[:, open_]
            evolution = through_time(self.chain, self.space.discrete, self.budget, self.floor)
            chances[..., open_] = _from(self.starts, evolution.over(sinks, self.times).end[:, :-2])
        return np.abs(chances)

    def expect(self, columns: Array) -> Expected:
        """The expected value of each column at each time, or its total up to then if the measure accrues."""
        columns = columns[self.kept]
        forward = height(self.starts) <= max(FEW_STARTS, columns.shape[1])
        if forward:
            evolved = self._distributions
        else:
            evolution = through_time(self.chain, self.space.discrete, self.budget, self.floor)
            evolved = evolution.over(np.pad(columns, ((0, 2), (0, 0))), self.times, totals=self.accrues)
        moved = (evolved.total if self.accrues else evolved.end)[:, :-2]
        return Expected(
            moved.transpose(2, 0, 1) @ columns if forward else _from(self.starts, moved),
            ROUNDING * (4 + np.reshape(evolved.roundings, (-1, 1))),
            np.reshape(evolved.neglected, (-1, 1)),
        )

    @cached_property
    def _distributions(self) -> Evolved:
        self.budget.allocate(height(self.chain) * height(self.starts) * len(self.times) / 10)
        evolution = through_time(self.chain, self.space.discrete, self.budget, self.floor, forward=True)
        starts = np.pad(self.starts.T.toarray(), ((0, 2), (0, 0)))
        return evolution.over(starts, self.times, totals=self.accrues)


class AtMarkings:
    """The markings or customers of a measure, or its slots if these are random.

    With N the time spent in each state between markings and M the marked transitions, the expected value of
    f at marking n is (N M)^(n-1) N f, where f carries the rate of marking.
    """

    def __init__(self, space: Space, measure: Measure, budget: Budget, floor: float) -> None:
        self.space, self.budget, self.floor = space, budget, floor
        self.markings = [int(at or 0) for at in measure.ats]
        self.marked, self.unmarked = space.marked, space.unmarked
        if getattr(measure, "at", None) is not None:
            self.marked, self.unmarked = space.transitions, 0 * space.transitions
            self.markings = [slots + 1 for slots in self.markings]
        # With k stages for n markings, each marking ends a stage with chance k / n.
        self.stages = [min(getattr(measure, "stages", None) or n, n) for n in self.markings]

        self.rates = self.marked.sum(axis=1)
        self.dead = ~reachable(Sparse(self.unmarked.T), self.rates != 0)
        """The states from which no marking comes. The chain is stopped in them, at rate 1."""
        columns = np.column_stack([space.overflow, np.ones(len(self.dead)), self.dead.astype(float)])
        totals = np.abs(self._evolve(columns, totals=True).values)
        self.escapes, self.elapsed = totals[..., :1] * [0, 1], totals[..., 1:2]
        if self.escapes.max() <= floor and (never := totals[..., 2].max()) > floor:
            raise InputError(
                f"measure {measure.name!r}: with probability {never:.3g} its marking never comes"
            )

    def expect(self, columns: Array) -> Expected:
        """The expected value of each column at each marking."""
        return self._evolve(columns, totals=False)

    def _evolve(self, columns: Array, *, totals: bool) -> Expected:
        """With `totals`, what accrues at the rates in `columns` up to each marking."""
        values = np.empty((len(self.stages), *columns.shape))
        rounding, neglected = np.empty((2, len(self.stages), 1))
        chances = np.divide(self.stages, self.markings)
        for chance in np.unique(chances):
            which, ending = np.flatnonzero(chances == chance), chance * self.marked
            counts = [self.stages[at] - 1 for at in which]
            passing, exits = self.unmarked + (1 - chance) * self.marked, chance * self.rates + self.dead
            self.budget.spend(self.space.factorisation_cost())
            between = inverse_of(passing, exits, self.budget, ACCURACY / (1 + max(counts)))
            steps = Steps(
                lambda X, between=between, ending=ending: between.times(ending @ X),
                between.cost + ending.nnz,
                self.budget,
                self.floor,
                signed=self.space.signed,
            )
            steps.conserves = not self.dead.any()
            evolved = steps.over(between.times(columns), counts, totals=totals)
            values[which] = evolved.total + evolved.end if totals else chance * evolved.end
            rounding[which, 0] = (between.rounding + 4 * ROUNDING) * (1 + np.asarray(evolved.roundings))
            neglected[which, 0] = evolved.neglected
        return Expected(_from(self.space.starts, values), rounding, neglected)


def _from(starts: Sparse, functions: Array) -> Array:
    """From the axes (`at`, state, column) to (start, `at`, column)."""
    return np.stack([starts @ at for at in functions], axis=1)


def _skew(space: Space) -> float:
    """How far the generator's entries exceed those of a Markov chain with the same diagonal."""
    return max(1.0, norm(space.generator) / np.abs(space.generator.diagonal()).max())
