"""The stationary density of the age in each mode, from one sparse system of balance equations."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...scenarios import Array, DeclinedError, Renewal
from ..general.panels import Panels, sides
from ..truncation.budget import Budget
from ..truncation.matrices import ROUNDING, Sparse, diagonal, generator_of, identity, kron
from .drift import Drift, OneWayChain
from .modes import Modes

NUDGE = 4 * ROUNDING
"""Of each term of an equation. It is some thirty times what rounding does to it."""
PIVOTING = (0.0, 0.01, 1.0)
"""SuperLU's thresholds, in the order in which they are tried. Pivots off the diagonal multiply the fill."""
WORST_RESIDUAL, REFINEMENTS = 1e-12, 2
"""Of a first solution, relative to the terms of its equations. Refinement then takes it to their rounding."""
OPERATIONS_PER_PAIR = 10
"""What the factors cost for two unknowns of one panel, and for each phase of service beyond the first."""


def factorisation_cost(modes: Modes, panels: Panels) -> float:
    """About the operations for the `Equations` on these panels."""
    count, points = panels.nodes.shape
    phases = sum(law.phase_count() for law in modes.queue.services)
    return OPERATIONS_PER_PAIR * max(phases - 1, 1) * count * float(points * modes.with_line.sum()) ** 2


class Equations:
    """The balance of a queue whose age is held on `panels`.

    The states are the modes at age 0, and then the places ⊗ the modes `with_line`. A search is given unit
    speed, and any other state that takes no real time is left at the rate `modes.pace`.

    Attributes:
        stays: At each node, the chance that a customer of that age is still there.
        leaves: The chance that it is not.
    """

    def __init__(self, modes: Modes, panels: Panels, budget: Budget) -> None:
        budget.allocate(panels.nodes.size * panels.nodes.shape[1] * int(modes.with_line.sum()))

        self.modes, self.panels, self.drift = modes, panels, Drift(panels, modes.pace)
        patience, ages = modes.queue.patience, panels.nodes
        self.leaves, self.stays = sides(patience, ages) if patience else (0 * ages, np.ones(ages.shape))

        line, is_node = modes.with_line, self.drift.at_nodes(1)
        is_used = np.logical_or.outer(is_node, ~modes.calling[line])  # nobody is called at an edge
        self._used = np.append(~modes.blocked, is_used)
        real_time = np.append(modes.resting, np.outer(is_node, modes.blocked[line]))[self._used]
        generator = generator_of(self._transitions()[self._used][:, self._used])
        # The unknowns are flows, so that all are of one size. The first equation gives way to the total.
        self._holding = 1 / abs(generator).max(axis=1).toarray().ravel()
        system = sparse.hstack([Sparse(real_time[:, None]), generator[:, 1:]])
        self._system = sparse.csc_array(diagonal(self._holding) @ system)
        self._total = np.eye(1, len(self._holding))[0]
        for threshold in PIVOTING:
            budget.spend(factorisation_cost(modes, panels))
            self._factors = splu(self._system, "MMD_AT_PLUS_A", threshold, options={"SymmetricMode": True})
            first = self._factors.solve(self._total, trans="T")
            self._terms = np.abs(first) @ abs(self._system)
            if np.abs(self._total - first @ self._system).sum() <= WORST_RESIDUAL * self._terms.sum():
                self._first = first
                return
        raise DeclinedError("rounding leaves too few digits in the density of the age")

    def solved(self, nudge: int | None = None) -> "Density":
        """The solution. With a `nudge`, each equation is first disturbed by draws from that seed."""
        right, flows = self._total, self._first
        if nudge is not None:
            right = right + NUDGE * self._terms * np.random.default_rng(nudge).normal(size=len(right))
        for _ in range(REFINEMENTS):
            flows = flows + self._factors.solve(right - flows @ self._system, trans="T")
        found = np.zeros(len(self._used))
        found[self._used] = self._holding * flows
        at_zero, above = np.split(found, [len(self.modes.with_line)])
        return Density(self, at_zero, above.reshape(self.drift.places, -1)[: self.drift.nodes])

    def _transitions(self) -> Sparse:
        modes, drift, line = self.modes, self.drift, self.modes.with_line

        def at_nodes(factors: Array | float, moves: Sparse) -> Sparse:
            return kron(diagonal(drift.at_nodes(factors)), moves[line][:, line])

        above = (
            kron(drift.rising, diagonal(modes.blocked[line]))
            + kron(drift.falling, diagonal(modes.searching[line]))
            + at_nodes(1, diagonal(modes.blocked) @ modes.services + modes.arrivals)
            + at_nodes(modes.pace * self.stays, modes.seated)
            + at_nodes(modes.pace * self.leaves, modes.gone)
        )
        at_zero = diagonal(modes.resting) @ (modes.services + modes.arrivals)
        at_zero += modes.pace * (modes.seated + modes.vacation_begins)
        line_forms = kron(drift.zero, (at_zero @ diagonal(modes.blocked))[:, line])
        line_ends = kron(drift.zero.T, modes.pace * diagonal(modes.searching)[line])
        return Sparse(sparse.block_array([[at_zero, line_forms], [line_ends, above]]))


class Density:
    """A solution of `equations`, in which the states of real time have probabilities that sum to 1.

    Attributes:
        at_zero: The probability of each mode at age 0.
        masses: That of each node, and each mode `with_line`.
    """

    def __init__(self, equations: Equations, at_zero: Array, masses: Array) -> None:
        self.modes, self.panels, self.drift = equations.modes, equations.panels, equations.drift
        self.stays, self.leaves = equations.stays, equations.leaves
        self.at_zero, self.masses = at_zero, masses

    def as_function(self, masses: Array) -> Array:
        """The density on the panels that has these masses at the nodes."""
        return masses.reshape(self.panels.nodes.shape) / self.panels.weights

    @cached_property
    def calls(self) -> list[tuple[float, Array]]:
        """For each class, the rate at which its customers are called at age 0, and its density above 0.

        All are called, if they have left or not. The age is then the wait that they were offered.
        """
        modes, kinds = self.modes, self.modes.column(lambda head: head.kind)
        rates = (modes.pace * modes.calling * (kinds == kind) for kind in range(len(modes.queue.services)))
        return [(self.at_zero @ own, self.as_function(self.masses @ own[modes.with_line])) for own in rates]

    @cached_property
    def completions(self) -> list[Array]:
        """For each class, the rate of completed services, as a density of the time since the arrival."""
        found, drift = [], self.drift
        for law, (at_once, called) in zip(self.modes.queue.services, self.calls, strict=True):
            assert isinstance(law, Renewal)
            alpha, T = law.representation()
            ageing = kron(drift.rising, identity(len(T))) + kron(diagonal(drift.at_nodes(1)), T)
            seated = drift.at_nodes(called * self.stays * self.panels.weights) + at_once * drift.zero[0]
            in_service = OneWayChain(-ageing, drift.by_age(len(T))[::-1]).occupancy(np.kron(seated, alpha))
            found.append(self.as_function(in_service.reshape(-1, len(T))[: drift.nodes] @ law.exit()))
        return found
