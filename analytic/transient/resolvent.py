"""The resolvent (sI - Q)⁻¹ of a chain: Sections 5 to 7 of Almousa, Horváth and Telek.

Only a few levels are kept: the thresholds, and those that a question names. The closed forms of a `Gap`
eliminate the levels between them, which leaves a block tridiagonal system.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import InputError
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from .expectation import LevelElimination, Occupancy, Term
from .homogeneous import Homogeneous
from .polynomials import phases_at
from .powers import affine_moments
from .tridiagonal import Tridiagonal

SHORTEST_GAP = 16
"""Fewer levels than this cost less one by one than through G."""


class Resolvent(LevelElimination):
    """The Laplace transform of a chain's transition probabilities, at a batch of complex `s`.

    Results have one leading axis over `s`. Time and memory grow with the number of regimes and of levels
    asked for, and only as a logarithm with the length of a regime. The closed forms subtract, so they lose
    about as many digits as the fastest rate over |s| has.

    Args:
        chain: Finite or not, stable or not, signed or not conservative. Its blocks may have a leading axis
            that broadcasts with `s`.
        s: A number or a vector at which the transform converges, as it does for a generator where Re s > 0.

    Raises:
        InputError: `s` has more than one axis.

    Examples:
        An empty M/M/1 queue with rates 1 and 2 is empty for a time 1/√2 before it is killed at rate 1.

        >>> from qbdlab.analytic import chain_of
        >>> from qbdlab.scenarios import Exponential, Poisson, Queue
        >>> chain = chain_of(Queue(arrival=Poisson(rate=1), service=Exponential(rate=2)))
        >>> Resolvent(chain, 1.0).V(0, 0).round(4)
        array([[[0.7071]]])
    """

    def __init__(self, chain: Chain, s: ArrayLike) -> None:
        blocks = [block for one in chain.regimes for block in (one.down, one.local, one.up)]
        batch = np.broadcast_shapes((1,), np.shape(s), *(block.shape[:-2] for block in blocks))
        if len(batch) > 1:
            raise InputError(f"s must be a number or a vector, but the batch has shape {batch}")
        self.chain, self.s = chain, np.broadcast_to(s, batch)
        self._regimes: dict[int, Homogeneous] = {}

    def regime(self, level: int) -> Homogeneous:
        """The transforms of one regime, which are computed once.

        Args:
            level: Any level of the regime.

        Returns:
            G(s), R(s), Z, H, W and their reversed forms.

        Raises:
            InputError: The chain has no such level.
        """
        phases_at(self.chain, level)
        return self._regime(level)

    def Y(self, n: int) -> Stack:
        """(30): the transform of the first passage from level n + 1 down to n.

        Args:
            n: The level reached.

        Returns:
            An array of shape (s, phases of n + 1, phases of n).

        Raises:
            InputError: The chain lacks one of the two levels.
        """
        return self._censored((n, n + 1)).descent_to(n)

    def Y_hat(self, n: int) -> Stack:
        """(31): the transform of the first passage from level n - 1 up to n.

        Args:
            n: The level reached.

        Returns:
            An array of shape (s, phases of n - 1, phases of n).

        Raises:
            InputError: The chain lacks one of the two levels.
        """
        return self._censored((n - 1, n)).ascent_to(n)

    def V(self, n: int, m: int) -> Stack:
        """Block (n, m): the transform of P(level m and phase j at t | level n and phase i at 0).

        Args:
            n: The level at time 0.
            m: The level at time t.

        Returns:
            An array of shape (s, phases of n, phases of m).

        Raises:
            InputError: The chain lacks one of the two levels.
        """
        censored = self._censored((n, m)).between(min(n, m), max(n, m))
        times = censored.occupancy([(n, np.eye(phases_at(self.chain, n)))], censored.stays())
        return times[censored.levels.index(m)]

    def S(self, n: int) -> Stack:
        """Σ m V(n, m), the transform of the mean level, as in Theorem 8.

        Args:
            n: The level at time 0.

        Returns:
            An array of shape (s, phases of n, phases). Where levels differ in size, column j gathers their
            phases j.

        Raises:
            InputError: The chain has no such level.
        """
        sizes = {first: phases_at(self.chain, first) for first in self.chain.thresholds}
        functions: list[Polynomial] = [
            [(first, np.outer([0.0, 1.0, 0.0], np.arange(size) == phase)) for first, size in sizes.items()]
            for phase in range(max(sizes.values()))
        ]
        return self.apply([(n, np.eye(phases_at(self.chain, n)))], functions)

    def _occupancy(self, named: set[int], origins: list[tuple[int, Stack]], terms: list[Term]) -> Occupancy:
        censored = self._censored(named)
        endless = any(term.last is None for term in terms)
        censored = censored.between(min(named), censored.levels[-1] if endless else max(named))
        times = censored.occupancy(origins, censored.stays())
        degree = max((len(term.coefficients) - 1 for term in terms), default=0)
        return Occupancy(censored.levels, times, partial(self._moments_above, censored.levels, times, degree))

    def _moments_above(self, levels: list[int], times: list[Stack], degree: int, index: int) -> Stack | None:
        low, regime = levels[index], self._regime(levels[index])
        if index + 1 == len(levels):
            return affine_moments(regime.R_powers.moments(times[index] @ regime.R, None, degree), low + 1)
        if (high := levels[index + 1]) == low + 1:
            return None
        entries = times[index] @ regime.up, times[index + 1] @ self.chain.regime(high).down
        return affine_moments(regime.gap(high - low - 1).moments(*entries, degree), low + 1)

    def _kept_levels(self, named: Collection[int]) -> list[int]:
        for level in named:
            phases_at(self.chain, level)
        levels = sorted({*map(int, named), *self.chain.thresholds})
        short_gaps = (range(low + 1, high) for low, high in pairwise(levels) if high - low <= SHORTEST_GAP)
        return sorted(set(levels).union(*short_gaps))

    def _censored(self, named: Collection[int]) -> Tridiagonal:
        levels = self._kept_levels(named)
        local, rising, falling = [self._regime(level).local for level in levels], [], []
        for index, (low, high) in enumerate(pairwise(levels)):
            up, down = self.chain.regime(low).up, self.chain.regime(high).down
            if high > low + 1:
                gap = self._regime(low).gap(high - low - 1)
                local[index] = local[index] + up @ gap.bottom_to_bottom
                local[index + 1] = local[index + 1] + down @ gap.top_to_top
                up, down = up @ gap.bottom_to_top, down @ gap.top_to_bottom
            rising.append(up)
            falling.append(down)
        if self.chain.top is None:
            last = self._regime(levels[-1])
            local[-1] = local[-1] + last.up @ last.G
        return Tridiagonal(levels, local, rising, falling)

    def _regime(self, level: int) -> Homogeneous:
        blocks = self.chain.regime(level)
        if blocks.first not in self._regimes:
            local = blocks.local - self.s[:, None, None] * np.eye(blocks.local.shape[-1])
            self._regimes[blocks.first] = Homogeneous(down=blocks.down, local=local, up=blocks.up)
        return self._regimes[blocks.first]

    def _part(self, part: slice) -> Self:
        def cut(block: Stack) -> Stack:
            return block[part] if block.ndim == 3 and len(block) > 1 else block

        regimes = tuple(
            replace(one, down=cut(one.down), local=cut(one.local), up=cut(one.up))
            for one in self.chain.regimes
        )
        return type(self)(replace(self.chain, regimes=regimes), self.s[part])
