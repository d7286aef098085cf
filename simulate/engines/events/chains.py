"""The Markov chains of a queue's processes, as one table of jumps, and the surprise that each jump brings."""

from typing import NamedTuple

import numpy as np

from ....scenarios import Array, Law
from ...kernels.jumps import Jumps, tabulate
from .state.system import OUTCOME
from .traffic import arrival_blocks


class _Jump(NamedTuple):
    rate: float
    state: int
    customers: int
    kind: int


class Chains:
    """Collects the chains.

    A jump's *gain* is the work that it brings, plus the change in the work that the phase has in store. Its
    surprise is the gain less what the time before it would bring on average.
    """

    def __init__(self, discrete: bool) -> None:
        self._discrete = discrete
        self._rows: list[list[_Jump]] = []
        self._outcomes: list[list[tuple[float, ...]]] = []

    def add(self, law: Law, kind: int, initial: Array, work: Array) -> int:
        """Add a state for each phase, and return one more, whose jump chooses the phase at time 0.

        Args:
            law: The process.
            kind: The class of its customers, unless it marks them.
            initial: The chance of each phase at time 0.
            work: What a customer of each class counts for in a surprise.
        """
        first, quiet = len(self._rows), law.matrices(self._discrete)[0]
        blocks = [(quiet - np.diag(quiet.diagonal()), 0, kind), *arrival_blocks(law, kind, self._discrete)]
        moves = np.sum([block for block, _, _ in blocks], axis=0)
        inflow = np.sum([block.sum(axis=1) * size * work[own] for block, size, own in blocks], axis=0)
        in_store, mean_inflow = _poisson_equation(moves, inflow)
        for source in range(len(quiet)):
            row = [
                _Jump(float(block[source, target]), first + int(target), size, own)
                for block, size, own in blocks
                for target in np.flatnonzero(block[source] > 0)
            ]
            gains = [jump.customers * work[jump.kind] + in_store[jump.state - first] for jump in row]
            self._add_state(row, np.array(gains), mean_inflow)
        row = [_Jump(float(initial[j]), first + int(j), 0, kind) for j in np.flatnonzero(initial > 0)]
        self._add_state(row, np.zeros(len(row)), 0.0)
        return len(self._rows) - 1

    def tables(self) -> tuple[Jumps, np.ndarray]:
        """The jumps, and the `OUTCOME` of each."""
        jumps = tabulate([[jump.rate for jump in row] for row in self._rows] or [[1.0]], self._discrete)
        outcomes = np.zeros(len(jumps.cells), OUTCOME)
        for state, row in enumerate(self._outcomes):
            outcomes[state << jumps.shift :][: len(row)] = row
        return jumps, outcomes

    def _add_state(self, row: list[_Jump], gains: Array, inflow: float) -> None:
        """The gains are centred here, so a surprise has mean 0 however roughly they were worked out."""
        rates = np.array([jump.rate for jump in row])
        holding, gains = 1 / rates.sum(), gains - np.average(gains, weights=rates)
        variance = np.average(gains**2, weights=rates) + inflow**2 * holding * (holding - self._discrete)
        self._rows.append(row)
        self._outcomes.append(
            [
                (gain + inflow * holding, inflow, variance, *jump[1:])
                for gain, jump in zip(gains, row, strict=True)
            ]
        )


def _poisson_equation(moves: Array, inflow: Array) -> tuple[Array, float]:
    """How much more than the mean each phase will bring in all, and that mean for a unit of time."""
    generator = moves - np.diag(moves.sum(axis=1))
    solution = np.linalg.lstsq(np.column_stack([-generator[:, 1:], np.ones(len(moves))]), inflow)[0]
    return np.append(0.0, solution[:-1]), float(solution[-1])
