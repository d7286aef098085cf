"""A bound on the stationary probability above a level, for blocks that grow linearly with the level.

Take the Lyapunov function V(n, i) = z^n v[i], with z > 1 and v > 0. Its drift at level n is z^n M(n) v, where
M(n) = down(n) / z + local(n) + z up(n). If M(n) v ≤ -1 at all levels above N, then the integral of z^n over
an excursion above N is at most the V at which it begins. So

    sum over k of z^k P(level = N + 1 + k)  ≤  π(N) up(N) v.

M(n) is linear in n, so two inequalities cover all those levels: one at N + 1, and one for the slope.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from ..chain import Blocks

DECAYS = 2.0 ** -np.arange(0, 40)
"""The values of log z that are tried, from the sharpest bound on."""
MOST_POLICIES = 100
"""Policy iteration settles in a few steps. More mean that rounding makes it cycle."""


class LinearGrowth(NamedTuple):
    """From level `first` on, the blocks are square: `base` plus (level - `first`) times `per_level`."""

    first: int
    base: Blocks
    per_level: Blocks

    def at(self, level: int) -> Blocks:
        """The blocks of a level from `first` on."""
        base, slope, steps = self.base, self.per_level, level - self.first
        return Blocks(
            down=base.down + steps * slope.down,
            local=base.local + steps * slope.local,
            up=base.up + steps * slope.up,
        )

    @property
    def is_constant(self) -> bool:
        """Whether the blocks repeat."""
        return not (
            self.per_level.down.any() or _off_diagonal(self.per_level.local).any() or self.per_level.up.any()
        )


class Lyapunov(NamedTuple):
    """The function exp(`decay` × level) × `vector`[phase], whose drift is negative above some level."""

    decay: float
    vector: Array


def lyapunov_above(growth: LinearGrowth, level: int) -> Lyapunov | None:
    """A Lyapunov function for all levels above `level`, or None if none of this form is found.

    One that is found proves the chain positive recurrent. None is found while the level still tends to rise,
    nor ever if the rates that grow with the level, taken alone, can keep it from falling.
    """
    blocks = growth.at(level + 1)
    for decay in DECAYS:
        vector = _least_vector(_Tilted.of(blocks, decay), _Tilted.of(growth.per_level, decay), level + 1)
        if vector is not None:
            return Lyapunov(float(decay), vector)
    return None


class _Tilted(NamedTuple):
    """down / z + local + z up, as its entries off the diagonal and its row sums, so that nothing cancels."""

    moves: Array
    sums: Array

    @classmethod
    def of(cls, blocks: Blocks, decay: float) -> "_Tilted":
        moves = _off_diagonal(blocks.down * math.exp(-decay) + blocks.local + blocks.up * math.exp(decay))
        sums = blocks.down.sum(axis=1) * math.expm1(-decay) + blocks.up.sum(axis=1) * math.expm1(decay)
        return cls(moves, sums)

    def matrix(self) -> Array:
        return self.moves + np.diag(self.sums - self.moves.sum(axis=1))

    def times(self, vector: Array) -> Array:
        return (self.moves * (vector - vector[:, None])).sum(axis=1) + self.sums * vector


def _least_vector(at_level: _Tilted, slope: _Tilted, level: int) -> Array | None:
    """A v > 0 with `at_level` v ≤ -1 and `slope` v ≤ 0, by policy iteration: each row obeys the harder."""
    grows = slope.moves.any(axis=1) | (slope.sums != 0)
    by_slope = np.zeros(len(grows), dtype=bool)
    for _ in range(MOST_POLICIES):
        matrix = np.where(by_slope[:, None], level * slope.matrix(), at_level.matrix())
        try:
            vector = np.linalg.solve(
                matrix, np.full(len(grows), -2.0)
            )  # twice as much, to spare for rounding
        except np.linalg.LinAlgError:
            return None
        if not (np.isfinite(vector) & (vector > 0)).all():
            return None
        fails_here, fails_above = at_level.times(vector) > -1, grows & (slope.times(vector) > 0)
        if not (fails_here | fails_above).any():
            return vector
        by_slope = np.where(by_slope, ~fails_here, fails_above)
    return None


def _off_diagonal(matrix: Array) -> Array:
    return matrix - np.diag(matrix.diagonal())
