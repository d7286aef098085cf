"""Measures at a time or at a marking."""

from itertools import count

import numpy as np

from ...scenarios import Array, Deviation, Measure, Queue, Reward, Scenario, StateMeasure, WaitMeasure
from ..solver import Answer
from .evolution import Moved, over_markings, over_time
from .integrands import finish, integrand
from .long_run import stationary_answer
from .space import Space, start_levels, truncate
from .work import ROUNDING, Budget, Inverse, height, identity, norm

ESCAPE = 1e-16
"""The largest accepted chance that the truncation holds back a step before the horizon."""


def transient_answer(scenario: Scenario, measure: Measure, budget: Budget) -> Answer:
    """Until a step is held back the truncated model is the true one, so that chance bounds the error."""
    horizon, escape, elapsed = _wide_enough(scenario, measure, budget)
    space = horizon.space
    columns, rounding = integrand(space, measure, budget)
    accrues = isinstance(measure, Reward | Deviation)
    if horizon.counts_markings and not isinstance(measure, WaitMeasure):
        largest, weight = np.abs(columns).max(), horizon.marked.sum(axis=1)[:, None]
        columns = columns * weight
    else:
        largest = np.abs(columns).max() / (space.admitted.max() if horizon.counts_markings else 1)

    # In a Markov chain rounding is relative to E|f|, and in a signed model to the entries that cancel.
    signed = scenario.model.signed
    sizes = space.envelope(columns)[:, None] if signed else np.abs(columns[:, (columns < 0).any(axis=0)])
    moved = horizon.expect(np.hstack([columns, sizes]))
    values, sizes = np.split(moved.total if accrues else moved.end, [columns.shape[1]], axis=-1)
    magnitude = np.abs(values) + np.abs(sizes).max(axis=-1, keepdims=True, initial=0)
    if signed:
        magnitude *= abs(space.starts).sum(axis=1)[:, None, None] * _skew(space)
    steps = (norm(space.generator) + space.discrete) * elapsed
    errors = magnitude * (rounding + ROUNDING * (4 + steps))
    # Beyond the cut a quadratic may still grow: allow for twice the level.
    errors += (escape + ESCAPE / 100) * 4 * max(1, largest) * (elapsed if accrues else 1)

    if isinstance(measure, Deviation):
        limit = stationary_answer(scenario, measure, budget)
        values, errors = values - elapsed * limit.values, errors + elapsed * limit.errors
    return finish(measure, Answer(values, errors))


class Horizon:
    """The column `at` of a measure, on one truncation."""

    def __init__(self, space: Space, measure: Measure, budget: Budget) -> None:
        self.space, self.budget = space, budget
        self.ats = [at for at in measure.ats if at is not None]
        self.stages = measure.stages if isinstance(measure, StateMeasure | WaitMeasure) else None
        timed = getattr(measure, "at", None) is not None
        self.counts_markings = not timed or self.stages is not None
        self.marked = space.marked
        if timed and self.counts_markings:
            self.marked = space.generator + identity(len(space.levels))
            self.ats = [at + 1 for at in self.ats]

    def expect(self, columns: Array) -> Moved:
        """Expected values by start, `at` and column. At markings a column must carry the marking rate."""
        if self.counts_markings:
            return self._from_starts(self._at_markings(columns))
        space = self.space
        if columns.shape[1] <= height(space.starts):
            return self._from_starts(
                over_time(space.generator, columns, self.ats, space.discrete, self.budget)
            )
        rows = over_time(
            space.generator.T.tocsr(), space.starts.T.toarray(), self.ats, space.discrete, self.budget
        )
        return Moved(*(part.transpose(2, 0, 1) @ columns for part in rows))

    def _from_starts(self, moved: Moved) -> Moved:
        return Moved(*(np.stack([self.space.starts @ at for at in part], axis=1) for part in moved))

    def _at_markings(self, columns: Array) -> Moved:
        # With k stages for n markings, each marking ends a stage with chance k / n.
        stages = [int(min(self.stages or n, n)) for n in self.ats]
        chances = np.divide(stages, self.ats)
        end, total = np.empty((2, len(stages), *columns.shape))
        for chance in np.unique(chances):
            which, ending = np.flatnonzero(chances == chance), chance * self.marked
            between = Inverse(self.space.generator - ending)
            moved = over_markings(between, ending, columns, [stages[i] - 1 for i in which], self.budget)
            end[which], total[which] = chance * moved.end, moved.total
        return Moved(end, total)


def _wide_enough(scenario: Scenario, measure: Measure, budget: Budget) -> tuple[Horizon, Array, Array]:
    """The first truncation that paths all but never leave, the chance that they do, and the time elapsed."""
    model = scenario.model
    floor = max(*start_levels(scenario), model.n_policy if isinstance(model, Queue) else 0)
    for doublings in count(5):
        horizon = Horizon(truncate(scenario, floor + 2**doublings, budget), measure, budget)
        overflow = horizon.space.overflow
        if horizon.counts_markings:
            totals = np.abs(horizon.expect(np.column_stack([overflow, np.ones(len(overflow))])).total)
            escape, elapsed = totals[..., :1], totals[..., 1:]
        else:
            escape = np.abs(horizon.expect(overflow[:, None]).total) if overflow.any() else np.zeros(1)
            elapsed = np.array(horizon.ats, float)[:, None]
        if escape.max() <= ESCAPE:
            return horizon, escape, elapsed
    raise AssertionError("the budget ends the search")


def _skew(space: Space) -> float:
    """How far the generator's entries exceed those of a Markov chain with the same diagonal."""
    return max(1.0, norm(space.generator) / np.abs(space.generator.diagonal()).max())
