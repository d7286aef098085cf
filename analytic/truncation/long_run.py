"""Stationary measures, deviations and passage times: one sparse linear system each."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy import sparse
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
from .work import ROUNDING, Budget, Indices, Inverse, Mask, Sparse, diagonal, height, identity, norm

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
        self._stopped = others @ generator @ others - (states - others)
        self._inverse = Inverse(self._stopped)
        leaving = generator[[self.hub]].toarray()[0] * self.away
        self.visits = _refined(self._inverse.transposed_times, self._stopped.T, leaving) + ~self.away
        """The time in each state for each unit of time at the hub."""

    def until_hub(self, rates: Array) -> Array:
        """What accrues at `rates` before the hub is reached, from each state."""
        return _refined(self._inverse.times, self._stopped, rates * self.away[:, None])

    def noise(self, columns: Array) -> Array:
        """How far rounding can move the product of the generator and `columns`."""
        return ROUNDING * (abs(self.generator) @ np.abs(columns) + self.discrete * np.abs(columns))


def _refined(solve: Callable[[Array], Array], generator: Sparse | sparse.csc_array, rates: Array) -> Array:
    """Solve -`generator` x = `rates` so that each equation holds to its own rounding, as `noise` assumes.

    Elimination alone ensures that only for the largest, once pivots leave the diagonal (Skeel, 1980).
    """
    first = solve(rates)
    return first + solve(rates + generator @ first)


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


def _passage(space: Space, target: Mask) -> Array:
    """For each start: the mean time to `target`, its error, and the share of it spent at the cut."""
    moves = Sparse(diagonal(~target) @ (space.generator != 0))
    sources = np.unique(space.starts.nonzero()[1])
    before = _reachable(moves, sources) & ~target
    if not before.any():
        return np.zeros((3, height(space.starts)))
    if not target.any() or (before & ~_reachable(Sparse(moves.T), np.flatnonzero(target))).any():
        raise SolverError("a target may never be reached, so the mean time to it is infinite")

    # The chance to finish within an excursion is a sum of positive terms, so a huge mean keeps its digits.
    rows, starts = space.generator[before], space.starts[:, before]
    walk = _Hub(rows[:, before], abs(starts).sum(axis=0), space.discrete)
    finishing, returning = rows[:, target].sum(axis=1), walk.generator[:, [walk.hub]].toarray()[:, 0]
    time, at_cut = np.ones(len(finishing)), 1.0 * (space.overflow[before] != 0)
    excursion = walk.until_hub(np.column_stack([finishing, returning, time, at_cut]))
    success, returns = excursion[:, :1], excursion[:, 1:2]
    returns[walk.hub] = 1
    rate = walk.visits @ finishing
    from_hub = np.array([walk.visits @ time, walk.visits @ at_cut]) / rate
    totals = excursion[:, 2:] + returns * from_hub

    first_leg, onward = np.abs(excursion[:, 2:3]), abs(from_hub[0])
    hub_error = np.abs(walk.visits) @ walk.noise(first_leg + onward * np.abs(success)) / abs(rate)
    slack = np.abs(walk.until_hub(walk.noise(first_leg + onward * np.abs(returns))))
    slack += np.abs(returns) * hub_error + 4 * ROUNDING * np.abs(totals[:, :1])
    values, cut_times = (starts @ totals).T
    share = np.abs(cut_times) / np.maximum(np.abs(values), np.finfo(float).tiny)
    return np.array([values, abs(starts) @ slack[:, 0], share])


def _reachable(moves: Sparse, sources: Indices) -> Mask:
    return np.isfinite(dijkstra(moves, indices=sources, unweighted=True, min_only=True))
