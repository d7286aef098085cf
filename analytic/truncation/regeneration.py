"""Long-run quantities from the excursions between visits to one state, the regeneration state.

It is a much visited one, so the excursions are short and their equations well conditioned.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...scenarios import Array, ConvergenceError, DeclinedError, InputError, Scenario, SolverError
from ..solver import Answer
from .budget import Budget
from .inverse import Iterated, SparseLU, inverse_of
from .matrices import ROUNDING, Mask, Sparse, diagonal, height, norm, off_diagonal, reachable
from .space import Space, truncate

LEAK = 1e-12
"""The share of the highest rate at which a trial run ends. It is long, and still well above rounding."""
SHORT_LEAK = 1e-5
"""The same for a run by iteration."""
CHEAP_FACTORS = 5e8
"""The operations of an LU that is not worth avoiding."""
COSTLY_FACTORS = 2e9
"""Beyond this, iteration gives the stationary vector too, though only to absolute accuracy."""
KEPT = 8
"""How many truncations are kept. Each is twice the one before, and a measure seldom needs more."""
WORST_IMBALANCE = 1e-9
"""The largest accepted gap between the flows into the states and out of them, as a share of all flow."""


class Excursions:
    """The excursions of a chain that may also end, at the rates `exits`.

    Attributes:
        state: The regeneration state: the one in which a run from `entering` spends most time.
        visits: The time in each state for each unit of time in that one.
        rounding: The relative error of what is a sum of positive terms.
    """

    def __init__(
        self,
        transitions: Sparse,
        exits: Array,
        entering: Array,
        budget: Budget,
        factorising: float,
        top_down: bool = False,
    ) -> None:
        """`factorising` is the cost of an LU. If that is too high, iteration takes its place.

        `top_down` is as for `SparseLU`.
        """
        moves = off_diagonal(transitions)
        self.generator = moves - diagonal(moves.sum(axis=1) + exits)
        self.state = _busiest_state(moves, exits, entering, budget, factorising, top_down)
        self.away = np.arange(len(entering)) != self.state
        others = diagonal(self.away)
        self.returning, leaving = moves @ ~self.away, moves.T @ ~self.away
        ending = np.where(self.away, exits + self.returning, 1)
        among = others @ moves @ others
        self.iterates = False
        if factorising > min(np.inf if top_down else COSTLY_FACTORS, budget.left) and not exits.any():
            with suppress(ConvergenceError):
                self._inverse = Iterated(among, ending, budget)
                self.visits, self.iterates = self._inverse.occupancy(leaving) + ~self.away, True
        if not self.iterates:
            budget.spend(factorising)
            self._inverse = inverse_of(among, ending, budget, top_down=top_down)
            self.visits = self._inverse.occupancy(leaving, refine=True) + ~self.away
        markovian = (moves.data >= 0).all() and (exits >= 0).all()
        self.rounding = 4 * self._inverse.rounding if markovian else np.inf

    def until_return(self, rates: Array) -> Array:
        """What accrues at `rates` before the regeneration state is reached, from each state."""
        return self._inverse.times(rates * self.away[:, None], refine=True)

    def noise(self, columns: Array) -> Array:
        """How far rounding can move the product of the generator and `columns`."""
        return ROUNDING * (abs(self.generator) @ np.abs(columns))


class Balance(Excursions):
    """The stationary vector `pi` of a truncation, and the share of it at the `edge`."""

    def __init__(self, space: Space, budget: Budget) -> None:
        classes, member = connected_components(space.generator != 0, connection="strong")
        source, target = space.generator.nonzero()
        open_classes = np.unique(member[source[member[source] != member[target]]])
        if classes - len(open_classes) > 1:
            raise DeclinedError("the truncated model has several closed classes of states")
        recurrent = ~np.isin(member, open_classes)
        exits, factorising = np.zeros(len(member)), space.factorisation_cost()
        super().__init__(space.transitions, exits, 1.0 * recurrent, budget, factorising, space.top_down)
        self.pi = self.visits / self.visits.sum()
        self.edge = float(np.abs(self.pi[space.levels == space.levels[-1]]).sum())
        imbalance = np.abs(self.pi @ self.generator).sum()
        flow = (np.abs(self.pi) @ abs(self.generator)).sum()
        if not imbalance <= WORST_IMBALANCE * flow:
            raise SolverError("the flows between the states do not balance")

    def expect(self, columns: Array) -> Answer:
        """π f. A change dQ moves it by π dQ h, where h is what f - π f accrues until the return."""
        values, sizes = self.pi @ columns, np.abs(self.pi) @ np.abs(columns)
        excess = self.until_return(columns - values)
        errors = np.abs(self.pi) @ self.noise(excess)
        if self.iterates:
            errors += 2 * np.abs(self.pi @ self.generator) @ np.abs(excess)
        return Answer(values, np.fmin(errors, self.rounding * sizes) + 4 * ROUNDING * sizes)


class Truncations:
    """The truncations of one scenario. Its measures share their stationary vectors."""

    def __init__(self, scenario: Scenario, budget: Budget) -> None:
        self.scenario, self.budget = scenario, budget
        self._balances: dict[float, tuple[Space, Balance]] = {}

    def space(self, top: int) -> Space:
        """The model up to level `top`."""
        return truncate(self.scenario, top, self.budget)

    def balanced(self, top: int) -> tuple[Space, Balance]:
        """The same, with its stationary vector."""
        key = min(top, self.scenario.model.top or top)
        if key not in self._balances:
            space = self.space(top)
            self._balances = dict(list(self._balances.items())[1 - KEPT :])
            self._balances[key] = space, Balance(space, self.budget)
        return self._balances[key]


def _busiest_state(
    moves: Sparse, exits: Array, entering: Array, budget: Budget, factorising: float, top_down: bool
) -> int:
    """Where a long run from `entering` spends most time."""
    exits = exits + LEAK * (norm(moves) + np.abs(exits).max() or 1)
    if factorising > min(np.inf if top_down else CHEAP_FACTORS, budget.left / 2):
        # Any well visited state will do, so a shorter run serves, on which the iteration is quick.
        with suppress(ConvergenceError):
            shorter = exits + SHORT_LEAK * norm(moves)
            return int(np.abs(Iterated(moves, shorter, budget).occupancy(entering)).argmax())
    budget.spend(factorising)
    return int(np.abs(SparseLU(moves, exits, top_down).occupancy(entering)).argmax())


def passage_times(space: Space, target: Mask, budget: Budget) -> Array:
    """For each start: the mean time to `target`, its error, and the share of it spent at the cut."""
    moves = diagonal(~target) @ space.transitions
    before = reachable(moves, abs(space.starts).sum(axis=0) > 0) & ~target
    if not before.any():
        return np.zeros((3, height(space.starts)))
    if (before & ~reachable(Sparse(moves.T), target)).any():
        if (before & ~reachable(Sparse(moves.T), target | (space.overflow != 0))).any():
            raise InputError("a target may never be reached, so the mean time to it is infinite")
        raise SolverError("in the truncated model a target may never be reached")

    # The chance to finish within an excursion is a sum of positive terms, so a huge mean keeps its digits.
    rows, starts = space.transitions[before], space.starts[:, before]
    finishing = rows @ target
    walk = Excursions(
        rows[:, before], finishing, abs(starts).sum(axis=0), budget, space.factorisation_cost(before)
    )
    time, at_cut = np.ones(len(finishing)), 1.0 * (space.overflow[before] != 0)
    first_leg = walk.until_return(np.column_stack([finishing, walk.returning, time, at_cut]))
    finishes, returns, spent = first_leg[:, :1], first_leg[:, 1:2], first_leg[:, 2:]
    returns[walk.state] = 1
    rate = walk.visits @ finishing
    onward = np.array([walk.visits @ time, walk.visits @ at_cut]) / rate
    totals = spent + returns * onward

    own_time, later_time, sizes = np.abs(spent[:, :1]), abs(onward[0]), np.abs(totals[:, :1])
    onward_error = np.abs(walk.visits) @ walk.noise(own_time + later_time * np.abs(finishes)) / abs(rate)
    slack = np.abs(walk.until_return(walk.noise(own_time + later_time * np.abs(returns))))
    slack = np.fmin(slack + np.abs(returns) * onward_error, walk.rounding * sizes) + 4 * ROUNDING * sizes
    values, cut_times = (starts @ totals).T
    share = np.abs(cut_times) / np.maximum(np.abs(values), np.finfo(float).tiny)
    return np.array([values, abs(starts) @ slack[:, 0], share])
