"""One level at a time: Section 4 of Dendievel, Hautphenne, Latouche and Taylor.

The generator of capacity C is T + EΔ. Here T joins level C to the chain of capacity C - 1 as a level that is
left downwards and never entered, and Δ = [local - top, up] mends the row of level C - 1, which E picks.
`top` is the local block of a full system. Level 1 may step down at other rates than the levels above it, so
as the highest level it gets a diagonal of its own. No step needs G, so load 1 is no special case.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ....scenarios import Array
from ...chain import Chain, Polynomial
from ...fundamental.equation import EPS, Stack
from ..curves import fastest_rate
from ..polynomials import values_at
from .difference_equations import Target


class Perturbation:
    """The second approach, for a finite chain that is homogeneous between its boundaries."""

    def __init__(self, chain: Chain, s: Stack | float = 0.0) -> None:
        assert chain.top is not None
        self.chain, self._capacity, self._s = chain, chain.top, np.asarray(s)[..., None, None]
        self._top = chain.regime(chain.top).local
        bottom = chain.regime(0)
        smallest = np.block([[bottom.local, bottom.up], [chain.regime(1).down, self._top]])
        self._smallest = smallest - np.diag(smallest.sum(axis=1))

    def apply(self, starts: Sequence[tuple[int, Array]], functions: Sequence[Polynomial]) -> Stack:
        """Corollary 4.3: start (sI - Q)⁻¹ f, with shape (s, starts, functions).

        Only what is asked and what the next step needs is carried along: the rows of the starts and the
        columns of the functions, and both for the highest level. So the cost is linear in the capacity.
        """
        size, start_rows, function_columns = len(self._top), slice(len(starts)), slice(len(functions))
        old, new = slice(-2 * size, -size), slice(-size, None)  # the last two levels

        def weights(level: int) -> Array:
            nothing = np.zeros(self.chain.regime(level).phases)
            return np.array([phase if at == level else nothing for at, phase in starts])

        last = np.eye(len(self._smallest))[new]
        rows = np.vstack((np.hstack((weights(0), weights(1))), last))
        columns = np.vstack((np.hstack((values_at(functions, 0), values_at(functions, 1))), last)).T
        X = rows @ np.linalg.solve(self._s * np.eye(len(self._smallest)) - self._smallest, columns)
        stay = np.linalg.inv(self._s * np.eye(size) - self._top)
        for level in range(2, self._capacity + 1):
            # X is the resolvent: first of T, then of T + EΔ, and then without the level that is done.
            joined = np.concatenate((stay @ self.chain.regime(level).down @ X[..., new, :], stay), axis=-1)
            joined[..., function_columns] += stay @ values_at(functions, level).T
            X = _bordered(X, joined)
            X[..., start_rows, :] += weights(level) @ joined
            X += X[..., old] @ self._correction(X, level)
            X = np.delete(np.delete(X, old, axis=-1), old, axis=-2)
        return X[..., start_rows, function_columns]

    def stationary(self) -> list[Array]:
        """Lemma 4.2: π on each level."""
        return [self._long_run[0][self._states(level)] for level in range(self._capacity + 1)]

    def deviation(self, levels: Iterable[int], functions: Sequence[Polynomial]) -> dict[int, Array]:
        """D f on `levels`, with shape (phases, functions)."""
        columns = np.hstack([values_at(functions, level) for level in range(self._capacity + 1)]).T
        return {level: self._long_run[1][self._states(level)] @ columns for level in levels}

    def passage(self, levels: Iterable[int], target: Target) -> dict[int, Array]:
        """The mean time to `target` from each phase of `levels`: (38) reversed, and for a set of states."""
        states = self._states(target[0])[target[1]]
        times = self._earned_before(states, None)
        # A rare state has few digits in π, and they can be wrong alike in every unit of time. One step of
        # iterative refinement removes that error, unless the rounding of the times swamps their residual.
        if EPS * np.abs(times).max() * fastest_rate(self.chain) < 1:
            residual = 1 + self._generator_times(times)
            residual[states] = 0
            times += self._earned_before(states, residual)
        return {level: times[self._states(level)] for level in levels}

    def _earned_before(self, states: np.ndarray, rates: Array | None) -> Array:
        """The reward g, by default 1, that each state earns until one of `states` is met.

        It is D g + c - D y, where y lives on those states, πy = πg, and the reward is 0 there.
        """
        pi, D = self._long_run
        free, mean = (np.zeros(len(pi)), 1) if rates is None else (D @ rates, pi @ rates)
        system = np.block([[-D[np.ix_(states, states)], np.ones((len(states), 1))], [pi[states], 0]])
        *y, c = np.linalg.solve(system, np.append(-free[states], mean))
        earned = free + c - D[:, states] @ y
        earned[states] = 0
        return earned

    def _generator_times(self, values: Array) -> Array:
        """Q `values`, as rates times differences, which leaves out the rounding of the diagonal."""
        rows = []
        for level in range(self._capacity + 1):
            regime, own = self.chain.regime(level), self._states(level)
            rates = np.hstack((regime.down, regime.local, regime.up))
            first = own[0] - regime.down.shape[1]
            rows.append((rates * (values[first : first + rates.shape[1]] - values[own, None])).sum(axis=1))
        return np.concatenate(rows)

    @cached_property
    def _long_run(self) -> tuple[Array, Array]:
        """Proposition 4.7: π and the whole of D."""
        Q, size = self._smallest, len(self._top)
        rate = np.abs(Q).max()
        pi = np.linalg.solve((Q + rate).T, np.full(len(Q), rate))
        D = np.linalg.inv(rate * pi - Q) - pi / rate
        stay, old = np.linalg.inv(-self._top), slice(-2 * size, -size)
        for level in range(2, self._capacity + 1):
            # -T^#, whose lower left block corrects (53).
            D = _bordered(D, np.hstack((stay @ (self.chain.regime(level).down @ D[-size:] - pi), stay)))
            correction = self._correction(D, level)
            pi = np.concatenate((pi, np.zeros(size))) + pi[-size:] @ correction
            D += D[:, old] @ correction
            D -= pi @ D
        return pi, D

    def _correction(self, X: Stack, level: int) -> Stack:
        """(I - ΔXE)⁻¹ ΔX, where the last two blocks of X are those of `level` - 1 and `level`."""
        size, below = len(self._top), self.chain.regime(level - 1)
        full = self._top if level > 2 else self._smallest[-size:, -size:]
        change = np.hstack((below.local - full, below.up)) @ X[..., -2 * size :, :]
        return np.linalg.solve(np.eye(size) - change[..., -2 * size : -size], change)

    def _states(self, level: int) -> np.ndarray:
        first = self.chain.regime(0).phases + (level - 1) * len(self._top) if level else 0
        return first + np.arange(self.chain.regime(level).phases)


def _bordered(X: Stack, rows: Stack) -> Stack:
    """X with `rows` below it, and zeros to its right."""
    result = np.zeros((*rows.shape[:-2], X.shape[-2] + rows.shape[-2], rows.shape[-1]), rows.dtype)
    result[..., : X.shape[-2], : X.shape[-1]] = X
    result[..., X.shape[-2] :, :] = rows
    return result
