"""The numbers in service and in the line. Those who wait are found by going from the age down to 0."""

import numpy as np

from ...scenarios import Array
from ..distributions.observation import Weights
from ..enumeration.configurations import customers
from ..queues.loads import arrival_rates
from ..queues.states import States
from ..truncation.budget import CALL, Budget
from ..truncation.matrices import Sparse, diagonal, generator_of, identity, kron
from .density import Density
from .drift import OneWayChain
from .mesh import FLOOR, Solutions, with_error


def counted(solutions: Solutions, kind: int | None, budget: Budget) -> tuple[States, Weights]:
    """For one class or for all: each number waiting, number in service and arrival phase, with its chance."""
    descents = [_Descent(density, kind) for density in solutions.densities]
    budget.require(sum(one.cost * one.longest_line() for one in descents))
    found = [one.chances(budget) for one in descents]
    longest = max(map(len, found))
    chances, errors = with_error([np.pad(one, ((0, longest - len(one)), (0, 0), (0, 0))) for one in found])
    occurs = chances != 0
    waiting, busy, phase = np.nonzero(occurs)

    process = solutions.densities[0].modes.process
    arriving = (size * D.sum(axis=1) for (own, size), D in process.batches.items() if kind in (None, own))
    states = States(
        level=1.0 * (waiting + busy),
        waiting=1.0 * waiting,
        unstarted=1.0 * waiting,
        busy=1.0 * busy,
        phase=1.0 * phase,
        admitted=sum(arriving, np.zeros(process.phases))[phase],
        lost=np.zeros(len(phase)),
        abandoning=np.full(len(phase), np.nan),  # these states do not tell it
    )
    return states, Weights(chances[occurs], errors[occurs], solutions.neglected + FLOOR)


class _Descent:
    """A chain that passes the arrivals from the age down to 0, and counts those who are still there.

    Its states are the places ⊗ the customers of a batch that are yet to be passed ⊗ the arrival phases.

    Attributes:
        cost: The operations for each customer that it counts.
    """

    def __init__(self, density: Density, kind: int | None) -> None:
        self._density, self._kind = density, kind
        modes, drift, process = density.modes, density.drift, density.modes.process
        pending = np.eye(1 + max(size for _, size in process.batches))
        between_batches, same_phase = np.diag(pending[0]), identity(process.phases)

        arriving = kron(between_batches, process.quiet)
        for (own, size), block in process.batches.items():
            arriving += kron(np.outer(pending[0], pending[size if kind in (None, own) else 0]), block)
        passing = modes.pace * kron(np.eye(len(pending), k=-1), same_phase)
        moves = (
            kron(drift.falling, kron(between_batches, same_phase))
            + kron(diagonal(drift.at_nodes(1)), arriving)
            + kron(identity(drift.places), passing)
        )
        self._counting = kron(diagonal(drift.at_nodes(density.stays)), passing)
        self._ending = kron(drift.zero, kron(pending[:1], same_phase))
        until_counted = self._counting + Sparse(self._ending.T @ self._ending) - generator_of(moves)
        self._chain = OneWayChain(until_counted, drift.by_age(len(pending) * process.phases))

        self._busy = modes.column(lambda head: customers(head.servers.serving, kind)).astype(int)
        self._phase = np.arange(len(self._busy)) % process.phases
        self._numbers_busy = np.unique(self._busy[modes.blocked])
        self._entering = self._first_states(len(pending))[:, self._numbers_busy]
        self.cost = self._chain.cost * len(self._numbers_busy) + 10 * CALL

    def longest_line(self) -> float:
        """About how many it will count."""
        density, rates = self._density, arrival_rates(self._density.modes.queue)
        passed = np.cumsum(np.abs(density.masses[::-1]).sum(axis=1))[::-1]
        occurs = passed > FLOOR * passed[0]
        rate = rates.sum() if self._kind is None else rates[self._kind]
        return float(rate * (density.stays * density.panels.weights).ravel() @ occurs)

    def chances(self, budget: Budget) -> Array:
        """In the shape (waiting, in service, phase)."""
        density, entering, found = self._density, self._entering, []
        negligible = FLOOR * np.abs(entering).sum()
        while not found or np.abs(entering).sum() > negligible:
            budget.spend(self.cost)
            spent = self._chain.occupancy(entering)
            found.append((self._ending @ spent).T)
            entering = self._counting.T @ spent
        chances = np.zeros((len(found), self._busy.max() + 1, density.modes.process.phases))
        chances[:, self._numbers_busy] = found
        np.add.at(chances[0], (self._busy, self._phase), density.at_zero * density.modes.resting)
        return chances

    def _first_states(self, sizes: int) -> Array:
        """The probability that it begins in each state, with a column for each number in service."""
        density, modes, blocked = self._density, self._density.modes, self._density.modes.blocked
        pending = modes.column(lambda head: head.pending * (self._kind in (None, head.kind))).astype(int)
        chances = np.zeros((density.drift.places, sizes, modes.process.phases, self._busy.max() + 1))
        nodes = np.arange(density.drift.nodes)[:, None]
        states = nodes, pending[blocked], self._phase[blocked], self._busy[blocked]
        np.add.at(chances, states, density.masses[:, blocked[modes.with_line]])
        return chances.reshape(-1, chances.shape[-1])
