"""Stationary measures, deviations and passage times: one sparse linear system each."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from ...scenarios import (
    Array,
    DeclinedError,
    Deviation,
    FirstPassage,
    Measure,
    Queue,
    Reward,
    Scenario,
    SolverError,
    StateMeasure,
)
from ..solver import Answer
from .integrands import finish, integrand
from .space import Space, start_levels, truncate
from .work import ROUNDING, Budget, Inverse, Sparse, diagonal, identity, norm

SETTLED = 1e-11
"""The change, relative above 1, at which a doubling of the truncation is the last."""
EDGE = 1e-13
"""The largest accepted share of the time at the cut."""


def stationary_answer(scenario: Scenario, measure: Measure, budget: Budget) -> Answer:
    """The stationary value of the measure's integrand."""

    def attempt(space: Space) -> tuple[Answer, float]:
        balance, (columns, rounding) = _Balance(space), integrand(space, measure, budget)
        values, errors = balance.expect(columns)
        return Answer(values, errors + rounding * np.abs(values)), balance.edge

    return finish(measure, _settle(scenario, measure, attempt, budget))


def deviation_answer(scenario: Scenario, measure: Deviation, budget: Budget) -> Answer:
    """The solution h of Q h = π f - f with π h = 0, at each start."""

    def attempt(space: Space) -> tuple[Answer, float]:
        balance, columns = _Balance(space), integrand(space, measure, budget).columns
        limit = balance.expect(columns)
        excess = balance.until_hub(columns - limit.values)
        slack = np.abs(balance.until_hub(balance.noise(excess) + limit.errors))
        centre = balance.expect(excess)
        errors = abs(space.starts) @ slack + np.abs(balance.pi) @ slack + centre.errors
        return Answer((space.starts @ excess - centre.values)[:, None], errors[:, None]), balance.edge

    return _settle(scenario, measure, attempt, budget)


def passage_answer(scenario: Scenario, measure: FirstPassage, budget: Budget) -> Answer:
    """The mean time to each target."""

    def attempt(space: Space) -> tuple[Answer, float]:
        budget.allocate(len(measure.levels) * space.generator.nnz)
        found = [_passage(space, space.tabulate(target) != 0) for target in measure.functions()]
        values, errors, edge = np.stack(found, axis=-1)[:, :, None]
        return Answer(values, errors), float(edge.max())

    return _settle(scenario, measure, attempt, budget)


def _settle(
    scenario: Scenario, measure: Measure, attempt: Callable[[Space], tuple[Answer, float]], budget: Budget
) -> Answer:
    """Double the levels above the last threshold until the answer stays and the time at the cut vanishes."""
    floor, previous = _last_threshold(scenario, measure), None
    for doublings in count(5):
        space = truncate(scenario, floor + 2**doublings, budget)
        (values, errors), edge = attempt(space)
        if not space.overflow.any():
            return Answer(values, errors)
        if previous is not None:
            change, earlier_edge = np.abs(values - previous[0]), previous[1]
            # A small share proves nothing unless it falls: the model may drift upwards out there.
            vanishes = edge <= min(EDGE, earlier_edge / 4 + 1e-290)
            if vanishes and (change <= errors + SETTLED * np.maximum(1, np.abs(values))).all():
                return Answer(values, errors + change + edge)
        previous = values, edge
    raise AssertionError("the budget ends the search")


def _last_threshold(scenario: Scenario, measure: Measure) -> int:
    """The highest level at which anything changes, a capacity aside."""
    model = scenario.model
    if isinstance(model, Queue):
        levels = [model.n_policy, model.servers]
    else:
        levels = [entry.first for entry in getattr(model, "levels", ()) if entry.first != model.top]
    if isinstance(measure, Reward):
        levels += [piece.first for piece in measure.function]
    elif isinstance(measure, StateMeasure | Deviation | FirstPassage):
        levels += [piece.first for function in measure.functions() for piece in function]
    return max(0, *levels, *(start_levels(scenario) if measure.from_starts else ()))


class _Hub:
    """Excursions from one much visited state. They are short, so their equations are well conditioned."""

    def __init__(self, generator: Sparse, entering: Array, discrete: bool) -> None:
        self.generator, self.discrete, states = generator, discrete, identity(len(entering))
        leak = 1e-12 * (norm(generator) or 1)
        self.hub = int(np.abs(Inverse(generator - leak * states).transposed_times(entering)).argmax())
        self.away = np.arange(len(entering)) != self.hub
        others = diagonal(self.away)
        self.inverse = Inverse(others @ generator @ others - (states - others))
        self.leaving = generator[[self.hub]].toarray()[0] * self.away
        self.visits = self.inverse.transposed_times(self.leaving) + ~self.away
        """The time in each state for each unit of time at the hub."""

    def until_hub(self, rates: Array) -> Array:
        """What accrues at `rates` before the hub is reached, from each state."""
        return self.inverse.times(rates * self.away[:, None])

    def noise(self, columns: Array) -> Array:
        """How far rounding can move the product of the generator and `columns`."""
        return ROUNDING * (abs(self.generator) @ np.abs(columns) + self.discrete * np.abs(columns))


class _Balance(_Hub):
    """The stationary vector `pi`."""

    def __init__(self, space: Space) -> None:
        classes, member = connected_components(space.generator != 0, connection="strong")
        source, target = space.generator.nonzero()
        if classes - len(np.unique(member[source[member[source] != member[target]]])) > 1:
            raise DeclinedError("the truncated model has several closed classes of states")
        super().__init__(space.generator, np.ones(len(member)), space.discrete)
        self.pi = self.visits / self.visits.sum()
        self.edge = float(np.abs(self.pi[space.levels == space.levels[-1]]).sum())

    def expect(self, columns: Array) -> Answer:
        """π f. A change dQ moves it by π dQ h, where h is what f - π f accrues until the hub."""
        values = self.pi @ columns
        slack = self.noise(self.until_hub(columns - values)) + 4 * ROUNDING * np.abs(columns)
        return Answer(values, np.abs(self.pi) @ slack)


def _passage(space: Space, target: Array) -> Array:
    """For each start: the mean time to `target`, its error, and the share of it spent at the cut."""
    moves = Sparse(diagonal(~target) @ (space.generator != 0))
    sources = np.unique(space.starts.nonzero()[1])
    before = _reachable(moves, sources) & ~target
    if not before.any():
        return np.zeros((3, space.starts.shape[0]))
    if not target.any() or (before & ~_reachable(Sparse(moves.T), np.flatnonzero(target))).any():
        raise SolverError("a target may never be reached, so the mean time to it is infinite")

    # The chance to finish within an excursion is a sum of positive terms, so a huge mean keeps its digits.
    rows, starts = space.generator[before], space.starts[:, before]
    walk = _Hub(rows[:, before], abs(starts).sum(axis=0), space.discrete)
    finishing, returning = rows[:, target].sum(axis=1), walk.generator[:, [walk.hub]].toarray()[:, 0]
    success, returns = walk.until_hub(np.column_stack([finishing, returning])).T
    returns[walk.hub] = 1
    rate = walk.visits @ finishing

    def accrued(rates: Array) -> Array:
        return walk.until_hub(rates[:, None])[:, 0] + returns * (walk.visits @ rates) / rate

    excursion = walk.until_hub(np.ones((len(returns), 1)))[:, 0]
    times = accrued(np.ones(len(returns)))
    slack = accrued(walk.noise(np.abs(excursion) + np.abs(success * times[walk.hub])))
    slack = np.abs(slack) + np.abs(times) * (
        4 * ROUNDING + np.abs(walk.until_hub(walk.noise(returns[:, None]))[:, 0])
    )
    at_cut = np.abs(starts @ accrued(1.0 * (space.overflow[before] != 0)))
    values = starts @ times
    return np.array([values, abs(starts) @ slack, at_cut / np.maximum(np.abs(values), 1e-300)])


def _reachable(moves: Sparse, sources: Array) -> Array:
    return np.isfinite(dijkstra(moves, indices=sources, unweighted=True, min_only=True))
