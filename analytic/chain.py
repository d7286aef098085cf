"""A model of one dimension as blocks: what the matrix-analytic solvers work on."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..scenarios import Array, Function, InputError, Reward, piece_at

Polynomial = list[tuple[int, Array]]
"""A function of a chain's state, as pairs (first level, coefficients of shape (3, phases)).

The pairs start at level 0 and include every regime's first level. Row k multiplies level**k.
"""


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """The transitions out of a level. A block into a level that does not exist has no columns.

    Attributes:
        down: From the phases of the level to those of the level below.
        local: Within the level, with the diagonal.
        up: To the level above.
    """

    down: Array
    local: Array
    up: Array

    def by_move(self) -> dict[int, Array]:
        """The block of each move of the level. A move to a level that does not exist is left out."""
        moves = {-1: self.down, 0: self.local, 1: self.up}
        return {move: block for move, block in moves.items() if block.shape[-1]}

    def row_sums(self) -> Array:
        """For each phase, the sum of its rows in all three blocks."""
        return self.down.sum(axis=1) + self.local.sum(axis=1) + self.up.sum(axis=1)

    def balanced(self) -> dict[str, Array]:
        """The blocks as keyword arguments, with the rounding of the row sums taken off the diagonal."""
        return {"down": self.down, "local": self.local - np.diag(self.row_sums()), "up": self.up}


@dataclass(frozen=True, kw_only=True)
class Regime(Blocks):
    """The blocks of each level from `first` up to the next regime's. They are square if it has several."""

    first: int
    marked: Blocks
    """The marked part of each block. A queue marks its arrivals, the lost ones included."""
    admitted: Array
    """The rate of admitted arrivals in each phase; for a block model, of steps up."""
    lost: Array
    """The rate of lost arrivals in each phase."""
    labels: NDArray[np.intp]
    """For each phase, the phase that measures see, from 0. For a queue it is the arrival phase."""

    @property
    def phases(self) -> int:
        """How many phases each of its levels has."""
        return len(self.local)


@dataclass(frozen=True)
class Chain:
    """A piecewise homogeneous QBD in generator form: rows sum to 0.

    A discrete chain is held as P - I. That has the same stationary vector, G, R, deviation matrix and mean
    passage times as P, so only transient methods look at `discrete`. Level 0 is a regime of its own, and so
    is the top level of a finite chain.

    Attributes:
        regimes: The runs of levels with the same blocks, from level 0 up.
        discrete: Whether time is in slots.
        signed: Whether the blocks have RAP or ME components, and so entries of any sign.
    """

    regimes: tuple[Regime, ...]
    discrete: bool = False
    signed: bool = False

    @cached_property
    def thresholds(self) -> list[int]:
        """The first level of each regime."""
        return [regime.first for regime in self.regimes]

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        last = self.regimes[-1]
        return None if last.up.size else last.first

    def regime(self, level: int) -> Regime:
        """The blocks at a level, with all else that the chain knows of it.

        Args:
            level: A level of the chain.

        Returns:
            The regime that holds there.
        """
        return self.regimes[bisect_right(self.thresholds, level) - 1]

    def blocks(self, level: int) -> dict[int, Array]:
        """The level process: what can happen at a level.

        Args:
            level: A level of the chain.

        Returns:
            For each move, the rates from the phases of `level` to those of `level + move`. A QBD has the
            moves -1, 0 and 1, and the block of move 0 holds the diagonal.

        Raises:
            InputError: The chain has no such level.
        """
        if level < 0 or (self.top is not None and level > self.top):
            raise InputError(f"the model has no level {level}")
        return self.regime(level).by_move()

    def polynomial(self, *functions: Function) -> Polynomial:
        """Put functions of the state on this chain's phases.

        Args:
            *functions: Of the level and of the phase that measures see.

        Returns:
            Their sum.
        """
        cuts = {piece.first for function in functions for piece in function}.union(self.thresholds)
        pieces = []
        for level in sorted(cut for cut in cuts if self.top is None or cut <= self.top):
            labels = self.regime(level).labels
            total = np.zeros((3, labels.max() + 1))
            for function in functions:
                total += piece_at(function, level).coefficients(total.shape[1])
            pieces.append((level, total[:, labels]))
        return pieces

    def constant(self, values: Callable[[Regime], Array]) -> Polynomial:
        """A function that depends only on the regime and the phase.

        Args:
            values: Gives a regime's value in each of its phases.

        Returns:
            The function that takes those on every level of the regime.
        """
        return [(regime.first, np.outer([1.0, 0.0, 0.0], values(regime))) for regime in self.regimes]

    def reward_rate(self, reward: Reward) -> Polynomial:
        """A reward as a function of the state.

        Args:
            reward: Its prices for levels, arrivals and losses.

        Returns:
            What it earns per unit of time, or per slot, in each state.
        """
        pieces = self.polynomial(*reward.rates())
        for level, coefficients in pieces:
            regime = self.regime(level)
            coefficients[0] += reward.per_arrival * regime.admitted + reward.per_loss * regime.lost
        return pieces
